PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test test-fast kernels browser lint format constraints check-bounds

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q services shared
	touch $@

demo: install
	$(BIN)/lotwise demo

# Uses three workers on two cores, because many tests block on server I/O.
test:
	$(MAKE) --jobs 3 --output-sync --no-print-directory browser lint kernels
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

test-fast: kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not integration and not slow'

# Precompiles the Numba kernels, so that the tests' subprocesses load them from the cache.
kernels: install
	$(BIN)/python -c 'from lotwise_smoothing.search.precompile import load_all_kernels; load_all_kernels()'

browser:
	@command -v chromium chromium-browser > /dev/null \
		|| { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium > /dev/null; } \
		|| echo 'Chromium could not be installed: the browser tests will be skipped, or fail in CI.'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Pins the currently installed versions. To upgrade, upgrade .venv first.
constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

# Installs the lowest and then the highest versions that pyproject.toml allows, and runs a smoke test on each.
check-bounds: check-bounds-lowest-direct check-bounds-highest

check-bounds-%: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/bounds/$*
	$(BIN)/uv pip install --python .venv/bounds/$* --resolution $* --editable .
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/bounds/$*-kernels .venv/bounds/$*/bin/python -m tests.smoke

include $(wildcard proto/rules.mk deploy/rules.mk benchmarks/rules.mk)
