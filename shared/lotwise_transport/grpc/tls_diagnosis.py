"""Diagnosis of TLS connection failures, all of which gRPC reports as UNAVAILABLE."""

import re

from lotwise_transport.config.credentials import Credentials
from lotwise_transport.grpc.channels import parse_replica_addresses, uses_tls
from lotwise_transport.telemetry.probes import is_listening

_CLOSED_PATTERN = r"socket closed|connection reset|end of tcp stream|broken pipe|handshake read failed"
_OTHER_TLS_ERROR_PATTERN = r"ssl|tls"
# Hints by a pattern in gRPC's error text. The first match is used.
_TLS_HINTS = {
    r"wrong_version_number": "the server does not use TLS; unset LOTWISE_TLS_* and omit tls://",
    r"hostname verification|not in peer certificate": "the server's certificate is not for this host name",
    r"certificate_verify_failed": "the server's certificate has expired, or LOTWISE_TLS_CA did not sign it",
    rf"alert|{_CLOSED_PATTERN}": (
        "the server closed the connection; it may require LOTWISE_TLS_CERT and LOTWISE_TLS_KEY"
    ),
    _OTHER_TLS_ERROR_PATTERN: "see LOTWISE_TLS_CA, LOTWISE_TLS_CERT and LOTWISE_TLS_KEY",
}
_PLAINTEXT_HINTS = {
    _CLOSED_PATTERN: "the server closed the connection, as it does if it uses TLS; set LOTWISE_TLS_CA, or use tls://",
}


def diagnose_tls_failure(target: str, credentials: Credentials, details: str) -> str | None:
    """Return a hint if a TLS misconfiguration explains a failed call, otherwise None.

    Args:
        target: The server address.
        credentials: The credentials that the channel used.
        details: The text of the call's status.
    """
    if "last error:" not in details:  # Without this text, the connection was established and failed later.
        return None
    is_tls = uses_tls(target, credentials)
    for pattern, hint in (_TLS_HINTS if is_tls else _PLAINTEXT_HINTS).items():
        if re.search(pattern, details, re.IGNORECASE):
            return hint
    # If a host such as localhost has several addresses, gRPC may report the one with no listener.
    host, port = parse_replica_addresses(target)[0]
    if "refused" in details and not _is_ip_address(host) and is_listening(host, int(port)):
        return _TLS_HINTS[_OTHER_TLS_ERROR_PATTERN] if is_tls else _PLAINTEXT_HINTS[_CLOSED_PATTERN]
    return None


def _is_ip_address(host: str) -> bool:
    return bool(re.fullmatch(r"[\d.]+|\[.*\]", host))
