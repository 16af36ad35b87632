"""Converts errors to responses: an HTML page for the console, and RFC 9457 problem details for the HTTP API."""

from dataclasses import asdict
from http import HTTPStatus
from urllib.parse import urlencode

import structlog
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, RedirectResponse, Response

from lotwise_console.rendering import render_html
from lotwise_model.issues import InputError
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_transport.errors import ConflictError, LimitError, ServiceError, UnauthenticatedError
from lotwise_transport.telemetry import tracing

log = structlog.get_logger()

PROBLEM_MEDIA_TYPE = "application/problem+json"
STALE_PAGE_MESSAGE = "the plant has changed since this page was shown; check the new values and try again"
EXPECTED_ERRORS = (InputError, NotApplicableError, ServiceError, HTTPException, ClientDisconnect)


class TooLargeError(LimitError):
    """The request body exceeds the size limit."""

    http_status = 413


def build_error_response(request: Request, error: Exception) -> Response:
    """Return the response for `error`: problem details under /v1/, else a sign-in redirect or an HTML error page."""
    status, detail = _get_status_and_detail(error)
    issues = error.faults if isinstance(error, InputError) else ()
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    if request.scope["path"].startswith("/v1/"):
        if isinstance(error, UnauthenticatedError):
            headers["www-authenticate"] = "Bearer"
        problem_details = {
            "title": status.phrase,
            "status": status,
            "detail": detail,
            "faults": list(map(asdict, issues)),
        }
        return JSONResponse(problem_details, status, headers, PROBLEM_MEDIA_TYPE)
    if isinstance(error, UnauthenticatedError):
        current_url = f"{request.scope['path']}?{request.scope['query_string'].decode('latin-1')}".rstrip("?")
        return RedirectResponse("/sign-in?" + urlencode({"next": current_url if request.method == "GET" else "/"}), 303)
    if isinstance(error, ConflictError):
        detail = STALE_PAGE_MESSAGE
    return render_html(request, "failure.html", status, code=status, detail=detail, issues=issues)


def _get_status_and_detail(error: Exception) -> tuple[HTTPStatus, str]:
    match error:
        case InputError():
            return HTTPStatus.BAD_REQUEST, str(error.faults[0]) if error.faults else "bad input"
        case NotApplicableError():
            return HTTPStatus.CONFLICT, str(error)
        case ServiceError():
            return HTTPStatus(error.http_status), str(error)
        case HTTPException():
            return HTTPStatus(error.status_code), error.detail
        case ClientDisconnect():
            return HTTPStatus.BAD_REQUEST, "the client disconnected during the request"
    log.error("request failed", exc_info=error)
    correlation_id = tracing.get_trace_carrier().get("correlationid")
    return (
        HTTPStatus.INTERNAL_SERVER_ERROR,
        f"internal error; see the console's log for correlation id {correlation_id}",
    )
