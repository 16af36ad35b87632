"""NATS authentication: the requirements on a server, and the credentials to send."""

from typing import Any

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.credentials import get_flag_name, read_setting_bytes, read_setting_text
from lotwise_transport.config.security import create_client_tls_context
from lotwise_transport.config.settings import Settings, is_loopback
from lotwise_transport.errors import StartError
from lotwise_transport.nats.client import ServerInfo

# An older server acknowledges and then drops an event that repeats a recent Nats-Msg-Id.
MIN_SERVER_VERSION = (2, 14)


class ServerPolicy:
    """The requirements on a NATS server. The settings' files are read at construction, not at each reconnection."""

    def __init__(self, settings: Settings) -> None:
        self._can_log_in = _has_credentials(settings) or settings.nats_tls_cert is not None
        self._requires_login = settings.requires_authentication and not settings.allow_insecure
        self._requires_tls = _has_credentials(settings) and not settings.allow_insecure

    def check_server(self, server_info: ServerInfo) -> None:
        """Check a NATS server before logging in.

        Raises:
            StartError: If the server is older than MIN_SERVER_VERSION, requires a login that is not configured, accepts
                anonymous clients although lotwise requires authentication, or would receive the credentials
                unencrypted.
        """
        if server_info.version < MIN_SERVER_VERSION:
            actual_version, min_version = (
                "{}.{}".format(*version) for version in (server_info.version, MIN_SERVER_VERSION)
            )
            raise StartError(
                f"the server has version {actual_version}, which can drop an acknowledged event; "
                f"lotwise needs {min_version} or later"
            )
        if server_info.requires_login and not self._can_log_in:
            raise StartError(
                "the server requires a login; set --nats-token-file (for `lotwise up`, to nats-token in its "
                "data directory) or another NATS credential"
            )
        if self._requires_login and not server_info.requires_login:
            raise StartError(
                "the server requires no login, so anyone who reaches it could read and change every plant; "
                "configure a login on it, or else set --allow-insecure"
            )
        if self._requires_tls and not (server_info.is_encrypted or is_loopback(server_info.host)):
            raise StartError(
                "the server does not use TLS, so the login would cross the network unencrypted; "
                "configure TLS on it and set --nats-tls-ca, or else set --allow-insecure"
            )


def build_login_options(settings: Settings) -> dict[str, Any]:
    """Return the credentials and the TLS context, as keyword arguments of nats-py's `connect`."""
    options: dict[str, Any] = {
        "token": next(iter(settings.load_tokens("nats_token")), None),
        "tls": create_client_tls_context(
            settings.nats_tls_ca, settings.nats_tls_cert, settings.nats_tls_key, "nats_tls"
        ),
    }
    if settings.nats_creds:
        # nats-py loops forever on a file that lacks these markers.
        content = read_setting_bytes("nats_creds", settings.nats_creds)
        if b"BEGIN NATS USER JWT" not in content or b"BEGIN USER NKEY SEED" not in content:
            raise InputError(
                [ValidationIssue("expected a credentials file with a user's JWT and seed", get_flag_name("nats_creds"))]
            )
        options["user_credentials"] = str(settings.nats_creds)
    if settings.nats_nkey:
        seed = read_setting_text("nats_nkey", settings.nats_nkey).strip()
        if not (seed.startswith("SU") and len(seed) == 58 and seed.isalnum()):
            raise InputError(
                [
                    ValidationIssue(
                        "expected a user's seed: 58 characters that start with SU", get_flag_name("nats_nkey")
                    )
                ]
            )
        options["nkeys_seed_str"] = seed
    return options


def _has_credentials(settings: Settings) -> bool:
    has_credentials_in_url = any("@" in url for url in settings.nats_urls)
    return has_credentials_in_url or bool(
        settings.load_tokens("nats_token") or settings.nats_creds or settings.nats_nkey
    )
