"""Authentication by bearer token or certificate, and the requirements for listening beyond loopback."""

import hmac
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.callers import Caller
from lotwise_transport.config.credentials import get_flag_name
from lotwise_transport.config.settings import Settings, is_loopback
from lotwise_transport.errors import ForbiddenError, UnauthenticatedError


class Access(Enum):
    READ = auto()
    WRITE = auto()


@dataclass(frozen=True)
class TokenRegistry:
    """The accepted bearer tokens, each mapped to the caller that it identifies."""

    read_tokens: Mapping[str, Caller] = field(repr=False)
    write_tokens: Mapping[str, Caller] = field(repr=False)
    service_token: str | None = field(repr=False)  # Accepted by `authorize_call`, but not by `authorize_token`.

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(settings.load_tokens("read_token"), settings.load_tokens("write_token"), settings.service_token)

    @property
    def is_enabled(self) -> bool:
        return bool(self.read_tokens or self.write_tokens)

    def authorize_token(self, token: str | None, access: Access) -> Caller:
        """Return the caller that `token` identifies, or an anonymous caller if no tokens are configured.

        Raises:
            UnauthenticatedError: If `token` is missing or unknown.
            ForbiddenError: If `access` is WRITE and `token` is read-only.
        """
        if not self.is_enabled:
            return Caller()
        if writer := _find_caller(token, self.write_tokens):
            return writer
        if not (reader := _find_caller(token, self.read_tokens)):
            raise UnauthenticatedError("the token is not known" if token else "a bearer token is required")
        if access is Access.WRITE:
            raise ForbiddenError("this token is read-only")
        return reader

    def authorize_call(self, metadata: Mapping[str, str], access: Access) -> Caller:
        """Return the caller of a gRPC call with `metadata`.

        If the call has the service token, or no tokens are configured, the caller is the one that `metadata` names.
        Otherwise the token identifies the caller.

        Raises:
            UnauthenticatedError: If the token is missing or unknown.
            ForbiddenError: If `access` is WRITE and the token is read-only.
        """
        token = parse_bearer_token(metadata.get("authorization"))
        if not self.is_enabled or (self.service_token and _is_same_token(token, self.service_token)):
            return Caller().apply_delegation(metadata, is_service=True)
        return self.authorize_token(token, access).apply_delegation(metadata, is_service=False)


def parse_bearer_token(authorization: str | None) -> str | None:
    """Return the bearer token in an Authorization header, or None if there is none."""
    scheme, _, token = (authorization or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def check_listener_security(settings: Settings) -> None:
    """Raise InputError if a non-loopback listener lacks authentication or TLS, or a TLS file cannot be loaded."""
    risks = []
    if not settings.requires_authentication:
        risks.append("anyone on the network could call; set --write-token-file or --tls-client-ca")
    if not settings.tls_cert:
        risks.append("tokens and data would cross the network unencrypted; set --tls-cert and --tls-key")
    if risks and settings.requires_tls:
        raise InputError(
            [ValidationIssue(f"{risk}, or else --allow-insecure", "--host", value=settings.host) for risk in risks]
        )
    create_client_tls_context(settings.tls_ca, settings.tls_cert, settings.tls_key, "tls")
    create_client_tls_context(settings.tls_client_ca, None, None, "tls_client")


def check_host_header(host_header: str, settings: Settings, tokens: TokenRegistry, *, is_encrypted: bool) -> None:
    """Protect against DNS rebinding by requiring a loopback Host header.

    The check is skipped with tokens or TLS, because a rebinding site has neither a token nor the server's certificate.
    It is also skipped with --allow-insecure.

    Args:
        host_header: The request's Host header.
        settings: The service's settings.
        tokens: The accepted tokens.
        is_encrypted: Whether the request arrived over TLS.

    Raises:
        ForbiddenError: If the check applies and `host_header` is not a loopback host.
    """
    if tokens.is_enabled or is_encrypted or settings.allow_insecure:
        return
    with suppress(ValueError):
        if is_loopback(urlsplit(f"//{host_header}").hostname or ""):
            return
    raise ForbiddenError("without tokens, lotwise accepts only requests for localhost or 127.0.0.1")


def create_client_tls_context(
    ca_path: Path | None, cert_path: Path | None, key_path: Path | None, setting_prefix: str
) -> ssl.SSLContext | None:
    """Return a client TLS context, or None if neither `ca_path` nor `cert_path` is given.

    Args:
        ca_path: The PEM file of trusted certificate authorities, or None for the system's.
        cert_path: The PEM file of the client certificate, if any.
        key_path: The PEM file of the certificate's unencrypted key, if any.
        setting_prefix: The common prefix of the three settings, such as "nats_tls", for error messages.

    Raises:
        InputError: If a file cannot be loaded.
    """
    if not (ca_path or cert_path):
        return None
    try:
        context = ssl.create_default_context(cafile=ca_path)
    except OSError:
        raise InputError(
            [
                ValidationIssue(
                    f"expected a PEM file of certificates at {ca_path}", get_flag_name(f"{setting_prefix}_ca")
                )
            ]
        ) from None
    try:
        if cert_path:
            context.load_cert_chain(cert_path, key_path, password="")
    except OSError:
        reason = (
            f"cannot load the certificate {cert_path}: expected a PEM file, "
            f"with the matching unencrypted key in {get_flag_name(f'{setting_prefix}_key')}"
        )
        raise InputError([ValidationIssue(reason, get_flag_name(f"{setting_prefix}_cert"))]) from None
    return context


def _find_caller(token: str | None, caller_by_token: Mapping[str, Caller]) -> Caller | None:
    return next(
        (caller for accepted_token, caller in caller_by_token.items() if _is_same_token(token, accepted_token)), None
    )


def _is_same_token(candidate_token: str | None, expected_token: str) -> bool:
    return hmac.compare_digest((candidate_token or "").encode(errors="replace"), expected_token.encode())
