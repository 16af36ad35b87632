# One image for every service and for NATS itself. From the root of the checkout:
#   docker build --file deploy/Dockerfile --tag lotwise:0.3.0 .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/lotwise \
    && /opt/lotwise/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/lotwise /opt/lotwise
RUN useradd --uid 10001 --no-create-home lotwise \
    && install --directory --owner lotwise /var/cache/lotwise /var/lib/lotwise
# Numba compiles the kernels for the host CPU, so they are cached at run time instead of at build time.
ENV PATH=/opt/lotwise/bin:$PATH NUMBA_CACHE_DIR=/var/cache/lotwise
USER 10001
WORKDIR /var/lib/lotwise
ENTRYPOINT ["lotwise"]
CMD ["--help"]
