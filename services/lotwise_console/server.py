"""The console service: the pages and the HTTP API, behind the security middleware."""

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from lotwise_console import http_api, live, openapi
from lotwise_console.backend import Backend
from lotwise_console.error_responses import EXPECTED_ERRORS, build_error_response
from lotwise_console.middleware import SecurityMiddleware
from lotwise_console.pages import (
    capacity,
    closing,
    cycle,
    flows,
    grid,
    history,
    items,
    lines,
    overview,
    plants,
    reports,
    scenario_steps,
    shortages,
    sign_in,
    today,
    what_if,
)
from lotwise_console.rendering import ASSETS, load_asset
from lotwise_console.templating import get_environment
from lotwise_transport.errors import NotFoundError
from lotwise_transport.hosting.http import serve_http
from lotwise_transport.hosting.runtime import Runtime

_ROUTE_MODULES = (
    *(
        plants,
        overview,
        today,
        grid,
        lines,
        capacity,
        items,
        flows,
        shortages,
        reports,
        what_if,
        scenario_steps,
        cycle,
        closing,
    ),
    *(history, sign_in, live, http_api, openapi),
)


async def start_service(runtime: Runtime) -> None:
    """Build the Starlette app and serve it on the HTTP port of `runtime`."""
    app = Starlette(
        routes=[
            Route("/static/{name}", _serve_asset),
            *(route for module in _ROUTE_MODULES for route in module.ROUTES),
        ],
        middleware=[
            Middleware(SecurityMiddleware, runtime.settings, runtime.tokens),
            Middleware(GZipMiddleware, compresslevel=1),
        ],
        exception_handlers=dict.fromkeys((*EXPECTED_ERRORS, Exception), build_error_response),
    )
    app.state.backend, app.state.tokens = Backend(runtime), runtime.tokens
    for template_name in get_environment().list_templates():  # Precompile, so that the first request is fast.
        get_environment().get_template(template_name)
    await serve_http(runtime, app)


async def _serve_asset(request: Request) -> Response:
    if (asset_name := request.path_params["name"]) not in ASSETS:
        raise NotFoundError("there is no such file")
    return Response(
        load_asset(asset_name),
        media_type=ASSETS[asset_name][0],
        headers={"cache-control": "max-age=31536000, immutable"},
    )
