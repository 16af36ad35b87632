"""Middleware that checks each request's Host header, origin, token and size, and sets security headers."""

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lotwise_console.error_responses import EXPECTED_ERRORS, TooLargeError, build_error_response
from lotwise_model.limits import MAX_FILE_BYTES
from lotwise_transport.config.callers import Caller, bind_caller
from lotwise_transport.config.security import Access, TokenRegistry, check_host_header, parse_bearer_token
from lotwise_transport.config.settings import MIB, Settings
from lotwise_transport.errors import ForbiddenError

TOKEN_COOKIE = "lotwise_token"

_CONTENT_SECURITY_POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_SECURITY_HEADERS = {
    "content-security-policy": _CONTENT_SECURITY_POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}
_PUBLIC_PATHS = ("/static/", "/sign-in", "/sign-out", "/openapi.json")
_MAX_PUBLIC_BODY_BYTES = 16 * 1024  # For requests that need no token.


def get_token(request: Request) -> str | None:
    return parse_bearer_token(request.headers.get("authorization")) or request.cookies.get(TOKEN_COOKIE)


class SecurityMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings, tokens: TokenRegistry) -> None:
        self._app = app
        self._settings = settings
        self._token_registry = tokens
        self._max_body_bytes = min(MAX_FILE_BYTES, settings.max_message_bytes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request, is_public = Request(scope), scope["path"].startswith(_PUBLIC_PATHS)
        max_bytes = _MAX_PUBLIC_BODY_BYTES if is_public else self._max_body_bytes
        try:
            caller = self._authorize_request(request, is_public)
            _check_body_size(int(request.headers.get("content-length", 0)), max_bytes)
        except EXPECTED_ERRORS as error:
            return await build_error_response(request, error)(scope, receive, send_with_headers)
        # Calls to other services carry the caller's name and allowed plants, which those services check.
        with bind_caller(caller):
            return await self._app(scope, _limit_body_size(receive, max_bytes), send_with_headers)

    def _authorize_request(self, request: Request, is_public: bool) -> Caller:
        host_header, is_encrypted = request.headers.get("host", ""), bool(self._settings.tls_cert)
        check_host_header(host_header, self._settings, self._token_registry, is_encrypted=is_encrypted)
        is_write = request.method not in ("GET", "HEAD")
        if is_write and _is_cross_site(request):
            raise ForbiddenError("a change cannot be made from another site's page")
        if is_public:
            return Caller()
        return self._token_registry.authorize_token(get_token(request), Access.WRITE if is_write else Access.READ)


def _is_cross_site(request: Request) -> bool:
    """Return whether `request` came from another site, according to Sec-Fetch-Site or else Origin.

    Browsers send at least one of these headers, and pages cannot forge them. A request with neither is not cross-site.
    """
    if fetch_site := request.headers.get("sec-fetch-site"):
        return fetch_site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _limit_body_size(receive: Receive, max_bytes: int) -> Receive:
    """Wrap `receive` to reject a body larger than `max_bytes`. A chunked body has no Content-Length to check."""
    received_bytes = 0

    async def receive_with_limit() -> Message:
        nonlocal received_bytes
        message = await receive()
        received_bytes += len(message.get("body", b""))
        _check_body_size(received_bytes, max_bytes)
        return message

    return receive_with_limit


def _check_body_size(byte_count: int, max_bytes: int) -> None:
    if byte_count > max_bytes:
        raise TooLargeError(f"the request is larger than the limit of {max_bytes / MIB:.3g} MiB")
