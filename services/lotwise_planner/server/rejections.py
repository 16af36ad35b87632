"""Conversion between exceptions and `change.rejected` events."""

from collections.abc import Mapping
from dataclasses import replace

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport import errors
from lotwise_transport.conversion.messages import decode_dataclass, encode_dataclass, to_json, truncate_value
from lotwise_transport.nats.event_publishing import count_fitting_values
from lotwise_transport.nats.events import MAX_DATA_BYTES
from lotwise_transport.v1 import fault_pb2
from lotwise_transport.v1.events_pb2 import ChangeRejected

_INVALID_ARGUMENT = "INVALID_ARGUMENT"
_MAX_ATTRIBUTE_LENGTH = 256
_MAX_MESSAGE_LENGTH = 1000
_MAX_ISSUES = 1000


def encode_rejection(attributes: Mapping[str, str], error: InputError | errors.ServiceError) -> ChangeRejected:
    """Return the rejection of the event with `attributes`, with as many issues of `error` as fit in one event."""
    issues = error.faults if isinstance(error, InputError) else (ValidationIssue(str(error)),)
    event_attributes = {
        name: truncate_value(attributes.get(name, ""), _MAX_ATTRIBUTE_LENGTH) for name in ("id", "source", "type")
    }
    encoded_issues = [encode_dataclass(fault_pb2.Fault, _truncate_issue(issue)) for issue in issues[:_MAX_ISSUES]]
    encoded_issues = encoded_issues[
        : count_fitting_values(map(to_json, encoded_issues), MAX_DATA_BYTES - 12 * 3 * _MAX_ATTRIBUTE_LENGTH)
    ]
    return ChangeRejected(
        **event_attributes,
        code=_INVALID_ARGUMENT if isinstance(error, InputError) else error.code,
        faults=encoded_issues,
        omitted_faults=len(issues) - len(encoded_issues),
    )


def decode_rejection(rejection: ChangeRejected) -> Exception:
    """Return the exception that `rejection` describes, to raise to the caller of an RPC."""
    issues = [decode_dataclass(ValidationIssue, issue) for issue in rejection.faults]
    if rejection.omitted_faults:
        issues.append(ValidationIssue(f"and {rejection.omitted_faults:,} more errors"))
    if rejection.code == _INVALID_ARGUMENT:
        return InputError(issues)
    return errors.ERROR_BY_CODE.get(rejection.code, errors.ServiceError)(issues[0].message)


def _truncate_issue(issue: ValidationIssue) -> ValidationIssue:
    value = None if issue.value is None else truncate_value(issue.value)
    return replace(issue, message=truncate_value(issue.message, _MAX_MESSAGE_LENGTH), value=value)
