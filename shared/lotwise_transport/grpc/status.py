"""Conversion between exceptions and gRPC statuses with error details."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

import grpc
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_transport import errors
from lotwise_transport.v1 import fault_pb2

DETAILS_KEY = "grpc-status-details-bin"
# A gRPC client rejects trailers over 8 KiB by default. lotwise clients send their limit in bytes under this key.
DETAILS_LIMIT_KEY = "lotwise-details-bytes"
DEFAULT_DETAILS_BYTES = 4_000
MAX_DETAILS_BYTES = 2_000_000
_MAX_MESSAGE_BYTES = 600  # Percent-encoding can triple this size.
_ANY_OVERHEAD_BYTES = 48
_ERROR_DOMAIN = "lotwise"

_ERROR_BY_REASON: dict[str, type[Exception]] = {
    "METHOD_NOT_APPLICABLE": NotApplicableError,
    "QUEUE_FULL": errors.BusyError,
    "STORE_FULL": errors.StoreFullError,
}
_REASON_BY_ERROR = {error_type: reason for reason, error_type in _ERROR_BY_REASON.items()}

ClientVisibleError = InputError | NotApplicableError | errors.ServiceError


def to_status(
    error: ClientVisibleError, max_bytes: int = DEFAULT_DETAILS_BYTES
) -> tuple[grpc.StatusCode, status_pb2.Status]:
    """Return the gRPC code and status for `error`, with as many validation issues as fit in `max_bytes`."""
    details: list[Message] = []
    if isinstance(error, InputError):
        code = grpc.StatusCode.INVALID_ARGUMENT
        details += _encode_issues(_truncate_issues(error.faults, max_bytes))
    elif isinstance(error, NotApplicableError):
        code = grpc.StatusCode.FAILED_PRECONDITION
    else:
        code = grpc.StatusCode[error.code]
    if reason := _REASON_BY_ERROR.get(type(error)):
        details.append(error_details_pb2.ErrorInfo(reason=reason, domain=_ERROR_DOMAIN))

    status = status_pb2.Status(code=code.value[0], message=_truncate_message(str(error)))
    for detail in details:
        status.details.add().Pack(detail)
    return code, status


@contextmanager
def translate_rpc_errors() -> Iterator[None]:
    """Convert a grpc.RpcError from a blocking or asyncio call into the exception that the server raised."""
    try:
        yield
    except grpc.RpcError as rpc_error:
        raise _to_exception(rpc_error) from None


def _to_exception(rpc_error: grpc.RpcError) -> Exception:
    code, message = rpc_error.code(), rpc_error.details() or rpc_error.code().name
    trailers: dict[str, str | bytes] = dict(tuple(rpc_error.trailing_metadata() or ()))  # type: ignore[arg-type]
    serialized_status = trailers.get(DETAILS_KEY)
    issues = []
    for detail in (
        status_pb2.Status.FromString(serialized_status).details if isinstance(serialized_status, bytes) else ()
    ):
        if detail.Unpack(issue_message := fault_pb2.Fault()):
            issues.append(_decode_issue(issue_message))
        elif detail.Unpack(error_info := error_details_pb2.ErrorInfo()) and error_info.reason in _ERROR_BY_REASON:
            return _ERROR_BY_REASON[error_info.reason](message)
    if code is grpc.StatusCode.INVALID_ARGUMENT:
        return InputError(issues or [ValidationIssue(message)])
    if code is grpc.StatusCode.CANCELLED:  # A server that is shutting down cancels its remaining calls.
        return errors.UnavailableError(message)
    return errors.ERROR_BY_CODE.get(code.name, errors.ServiceError)(message)


def _encode_issues(issues: Sequence[ValidationIssue]) -> list[Message]:
    """Return `issues` in two forms: one standard BadRequest, and one structured Fault message per issue."""
    bad_request = error_details_pb2.BadRequest()
    for issue in issues:
        bad_request.field_violations.add(field=issue.source, description=str(issue))
    return [bad_request, *(fault_pb2.Fault(**asdict(issue)) for issue in issues)]


def _decode_issue(message: fault_pb2.Fault) -> ValidationIssue:
    row, value = message.row if message.HasField("row") else None, message.value if message.HasField("value") else None
    return ValidationIssue(message.message, message.source, row, message.column, value, message.repeats)


def _truncate_issues(issues: Sequence[ValidationIssue], max_bytes: int) -> Sequence[ValidationIssue]:
    """Return the leading `issues` that fit in `max_bytes`, plus one issue that counts the omitted ones, if any."""
    for retained_count, issue in enumerate(issues):
        max_bytes -= _ANY_OVERHEAD_BYTES + sum(detail.ByteSize() for detail in _encode_issues([issue]))
        if max_bytes < 0:
            return [
                *issues[:retained_count],
                ValidationIssue(f"{len(issues) - retained_count:,} more errors were omitted"),
            ]
    return issues


def _truncate_message(message: str) -> str:
    encoded_message = message.encode(errors="replace")
    return encoded_message[:_MAX_MESSAGE_BYTES].decode(errors="ignore") + (
        "…" if len(encoded_message) > _MAX_MESSAGE_BYTES else ""
    )
