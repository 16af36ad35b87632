"""Renders templates as responses, with the variables that the base template needs, and serves assets."""

import hashlib
from functools import cache
from importlib.metadata import version

from starlette.requests import Request
from starlette.responses import HTMLResponse

from lotwise_console.templating import STATIC_DIRECTORY, get_environment
from lotwise_reporting.rendering.markup.environment import BASE_STYLESHEET

ASSETS = {
    "console.css": (
        "text/css",
        (
            BASE_STYLESHEET,
            STATIC_DIRECTORY / "plan.css",
            STATIC_DIRECTORY / "console.css",
            STATIC_DIRECTORY / "work.css",
        ),
    ),
    "console.js": (
        "text/javascript",
        (STATIC_DIRECTORY / "console.js", STATIC_DIRECTORY / "sheet.js", STATIC_DIRECTORY / "board.js"),
    ),
    "icon.svg": ("image/svg+xml", (STATIC_DIRECTORY / "icon.svg",)),
}
VERSION = version("lotwise")


def render_html(request: Request, template_name: str, status: int = 200, /, **variables: object) -> HTMLResponse:
    """Render a template as an HTML response.

    Args:
        request: The current request, which supplies the theme cookie and the HTTP method.
        template_name: The template's file name.
        status: The HTTP status code.
        **variables: The template's variables, which override the defaults for base.html.
    """
    theme = request.cookies.get("lotwise_theme")
    base_variables = {
        "theme": theme if theme in ("light", "dark") else "",
        "build_asset_url": _build_asset_url,
        "context": None,
    }
    variables["is_posted"] = request.method == "POST"
    return HTMLResponse(get_environment().get_template(template_name).render(base_variables | variables), status)


@cache
def load_asset(asset_name: str) -> bytes:
    return b"\n".join(file.read_bytes() for file in ASSETS[asset_name][1])


@cache
def _build_asset_url(asset_name: str) -> str:
    """Return the URL of `asset_name`. The URL contains a content hash, so browsers can cache it indefinitely."""
    return f"/static/{asset_name}?v={hashlib.sha256(load_asset(asset_name)).hexdigest()[:10]}"
