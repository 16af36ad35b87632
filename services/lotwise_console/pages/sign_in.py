"""Sign-in and sign-out. If tokens are enabled, the browser stores the token in an HttpOnly cookie."""

from starlette.responses import Response

from lotwise_console.links import sanitize_redirect_url
from lotwise_console.middleware import TOKEN_COOKIE
from lotwise_console.rendering import render_html
from lotwise_console.request_context import RequestContext, create_route, redirect_to
from lotwise_transport.config.security import Access
from lotwise_transport.errors import UnauthenticatedError


def show_sign_in_form(context: RequestContext) -> Response:
    return (
        render_html(context.request, "sign_in.html", next=context["next"], is_rejected=False)
        if context.tokens.is_enabled
        else redirect_to("/")
    )


def sign_in(context: RequestContext) -> Response:
    token = context["token"].strip()
    try:
        context.tokens.authorize_token(token, Access.READ)
    except UnauthenticatedError:
        return render_html(context.request, "sign_in.html", 401, next=context["next"], is_rejected=True)
    response = redirect_to(sanitize_redirect_url(context["next"], "/"))
    if context.tokens.is_enabled:
        response.set_cookie(TOKEN_COOKIE, token, httponly=True, secure=context.request.url.is_secure, samesite="lax")
    return response


def sign_out(context: RequestContext) -> Response:
    response = redirect_to("/sign-in")
    response.delete_cookie(TOKEN_COOKIE)
    return response


ROUTES = [
    create_route("/sign-in", show_sign_in_form),
    create_route("/sign-in", sign_in, "POST"),
    create_route("/sign-out", sign_out, "POST"),
]
