"""Errors of service calls. A client raises the same exception class that the server raised."""

from typing import ClassVar


class ServiceError(Exception):
    """A service failed to handle a request. The message is safe to show to the caller."""

    code: ClassVar[str] = "INTERNAL"  # The name of the gRPC status code.
    http_status: ClassVar[int] = 500


class NotFoundError(ServiceError):
    """The plant, plan or report does not exist."""

    code, http_status = "NOT_FOUND", 404


class PreconditionError(ServiceError):
    """The request is valid, but the current state does not allow it."""

    code, http_status = "FAILED_PRECONDITION", 409


class ConflictError(ServiceError):
    """A concurrent write changed the data. Read it again, then retry."""

    code, http_status = "ABORTED", 409


class LimitError(ServiceError):
    """A configured limit was reached."""

    code, http_status = "RESOURCE_EXHAUSTED", 429


class BusyError(LimitError):
    """The queue is full. The same call may succeed later."""


class StoreFullError(LimitError):
    """The broker's storage is full."""

    http_status = 507


class UnavailableError(ServiceError):
    """A service or the broker is unreachable. The same call may succeed later."""

    code, http_status = "UNAVAILABLE", 503


class DeadlineError(ServiceError):
    """The call's deadline expired before a response arrived."""

    code, http_status = "DEADLINE_EXCEEDED", 504


class UnauthenticatedError(ServiceError):
    """The token is missing or unknown."""

    code, http_status = "UNAUTHENTICATED", 401


class ForbiddenError(ServiceError):
    """The token is read-only, or is restricted to other plants."""

    code, http_status = "PERMISSION_DENIED", 403


ERROR_BY_CODE = {error_type.code: error_type for error_type in ServiceError.__subclasses__()}


class StartError(Exception):
    """A service cannot start. The message says how to fix the cause."""
