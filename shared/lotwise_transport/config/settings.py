"""Service settings. Each field of Settings is a flag of `lotwise serve` and a LOTWISE_* environment variable."""

# ruff: noqa: RUF009

import ipaddress
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import Any

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.callers import Caller
from lotwise_transport.config.credentials import (
    Credentials,
    create_unreadable_file_issue,
    get_flag_name,
    get_variable_name,
    parse_tokens,
)

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8400
MIB = 1 << 20
_NATS_URL_PATTERN = re.compile(r"(nats|tls)://([^/@\s?#]+@)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}/?")
_URL_CREDENTIALS_PATTERN = re.compile(r"(?:^|(?<=://)|(?<=,))[^,/]+(?=@)")
_TOKEN_FILE_HELP = "A file of such tokens, one on each line. After a token may come name=NAME and plants=ID,ID."


class Service(StrEnum):
    CONSOLE = "console"
    PLANNER = "planner"
    MRP = "mrp"
    LOTSIZING = "lotsizing"
    SMOOTHING = "smoothing"
    REPORTING = "reporting"

    def get_port(self, base_port: int = DEFAULT_PORT) -> int:
        """Return the service's port under `lotwise up --port base_port`."""
        return base_port if self is Service.CONSOLE else get_nats_port(base_port) + list(Service).index(self)

    def get_metrics_port(self, base_port: int = DEFAULT_PORT) -> int:
        """Return the service's metrics port under `lotwise up --port base_port`."""
        return get_nats_port(base_port) + len(Service) + list(Service).index(self)

    @property
    def default_address(self) -> str:
        return f"{LOOPBACK}:{self.get_port()}"


def get_nats_port(base_port: int = DEFAULT_PORT) -> int:
    """Return the NATS port under `lotwise up --port base_port`."""
    return base_port + 1


STACK_PORT_COUNT = 2 * len(Service) + 1


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _define_setting(default: Any, topic: str, help_text: str, *, is_secret: bool = False, **bounds: float) -> Any:
    return field(default=default, repr=not is_secret, metadata={"topic": topic, "help": help_text, **bounds})


def _define_address_setting(service: Service) -> Any:
    help_text = f"The {service} service: a name that resolves to its replicas, or their comma-separated addresses."
    return _define_setting(service.default_address, "Other services", help_text)


@dataclass(frozen=True)
class Settings:
    host: str = _define_setting(LOOPBACK, "Listening", "The address to listen on.")
    port: int | None = _define_setting(
        None,
        "Listening",
        "The service's port; for `up`, the first of 13. Default: from 8400.",
        min=1,
        max=65535,
    )
    metrics_port: int | None = _define_setting(
        None, "Listening", "The port for /metrics, /healthz and /readyz.", min=1, max=65535
    )
    log_level: LogLevel = _define_setting(LogLevel.INFO, "Listening", "The minimum log level.")

    planner: str = _define_address_setting(Service.PLANNER)
    mrp: str = _define_address_setting(Service.MRP)
    lotsizing: str = _define_address_setting(Service.LOTSIZING)
    smoothing: str = _define_address_setting(Service.SMOOTHING)
    reporting: str = _define_address_setting(Service.REPORTING)

    nats: str | None = _define_setting(None, "NATS", "Comma-separated NATS server URLs.", is_secret=True)
    nats_replicas: int | None = _define_setting(
        None, "NATS", "Copies of each stream. Default: 3 on a cluster, otherwise 1.", min=1, max=5
    )
    nats_token: str | None = _define_setting(None, "NATS", "The NATS authentication token.", is_secret=True)
    nats_token_file: Path | None = _define_setting(None, "NATS", "A file that holds that token.")
    nats_creds: Path | None = _define_setting(None, "NATS", "A credentials file, with a user's JWT and seed.")
    nats_nkey: Path | None = _define_setting(None, "NATS", "A file that holds an NKey seed.")
    nats_tls_ca: Path | None = _define_setting(None, "NATS", "The authority that signed the NATS certificate.")
    nats_tls_cert: Path | None = _define_setting(None, "NATS", "The client certificate for NATS.")
    nats_tls_key: Path | None = _define_setting(None, "NATS", "That certificate's key.")

    write_token: str | None = _define_setting(
        None, "Security", "A bearer token that may read and write.", is_secret=True
    )
    write_token_file: Path | None = _define_setting(None, "Security", _TOKEN_FILE_HELP)
    read_token: str | None = _define_setting(None, "Security", "A bearer token that may only read.", is_secret=True)
    read_token_file: Path | None = _define_setting(None, "Security", _TOKEN_FILE_HELP)
    token: str | None = _define_setting(
        None, "Security", "The services' own token. Required once tokens have names.", is_secret=True
    )
    token_file: Path | None = _define_setting(None, "Security", "A file that holds that token.")
    tls_cert: Path | None = _define_setting(None, "Security", "This service's certificate. Turns TLS on.")
    tls_key: Path | None = _define_setting(None, "Security", "That certificate's key.")
    tls_ca: Path | None = _define_setting(
        None, "Security", "The authority that signed the other services' certificates."
    )
    tls_client_ca: Path | None = _define_setting(None, "Security", "Admit only callers that this authority signed.")
    allow_insecure: bool = _define_setting(
        False, "Security", "Allow no credentials or no TLS beyond loopback, and NATS without a login."
    )

    max_message_bytes: int = _define_setting(256 * MIB, "Limits", "The largest gRPC message.", min=1024, max=2047 * MIB)
    max_solve_seconds: float = _define_setting(
        600.0, "Limits", "The longest time limit that a call may ask for.", min=0.1
    )
    max_plants: int = _define_setting(1000, "Limits", "The maximum number of stored plants.", min=1)
    keep_history: int = _define_setting(100, "Limits", "Plans, and revisions, kept of each plant.", min=2, max=1000)
    workers: int = _define_setting(4, "Limits", "Calculations that one replica runs at once.", min=1)
    max_queue: int = _define_setting(64, "Limits", "Calculations that may wait for a worker.", min=0)
    solver_memory_bytes: int | None = _define_setting(None, "Limits", "The memory that one solver may take.", min=MIB)

    @property
    def nats_urls(self) -> list[str]:
        urls = map(str.strip, (self.nats or f"{LOOPBACK}:{get_nats_port()}").split(","))
        return [url if "://" in url else f"nats://{url}" for url in urls]

    @property
    def has_tokens(self) -> bool:
        return bool(self._caller_tokens)

    @property
    def requires_authentication(self) -> bool:
        """Whether callers need a token or a client certificate."""
        return self.has_tokens or self.tls_client_ca is not None

    @property
    def requires_tls(self) -> bool:
        """Whether the listeners must use TLS."""
        return not (is_loopback(self.host) or self.allow_insecure)

    @property
    def service_token(self) -> str | None:
        """The value of --token, or None if it is also a read or write token.

        Only the service token may act under another caller's name. The exception exists because clients also read
        LOTWISE_TOKEN, so that variable may hold the operator's personal token.
        """
        token = next(iter(self.load_tokens("token")), None)
        return None if token in self._caller_tokens else token

    @property
    def credentials(self) -> Credentials:
        """The credentials for calls to other services."""
        token = self._select_outgoing_token()
        return Credentials(token, self.tls_ca, self.tls_cert, self.tls_key, self.allow_insecure)

    @property
    def _caller_tokens(self) -> dict[str, Caller]:
        return self.load_tokens("read_token") | self.load_tokens("write_token")

    def _select_outgoing_token(self) -> str | None:
        """Return the token for calls to other services.

        This is the service token if there is one. Otherwise it is the first configured token that permits all plants.

        Raises:
            InputError: If there is no service token, and either a token has a name or no candidate permits all plants.
        """
        if self.service_token or not self.has_tokens:
            return self.service_token
        caller_by_token = self._caller_tokens
        candidate_tokens = (
            self.load_tokens("token") or self.load_tokens("write_token") or self.load_tokens("read_token")
        )
        unrestricted_tokens = [
            token for token in candidate_tokens if caller_by_token.get(token, Caller()).plant_ids is None
        ]
        if not unrestricted_tokens or any(caller.name for caller in caller_by_token.values()):
            reason = "the tokens have names or plant restrictions, so a separate service token is required"
            raise InputError([ValidationIssue(reason, "--token-file")])
        return unrestricted_tokens[0]

    def load_tokens(self, setting_name: str) -> dict[str, Caller]:
        """Return the caller of each token in the settings `setting_name` and `{setting_name}_file`, by token.

        Raises:
            InputError: If the file is unreadable or empty, or a token is malformed.
        """
        return parse_tokens(setting_name, getattr(self, setting_name), getattr(self, f"{setting_name}_file"))

    def iter_secrets(self) -> Iterator[str]:
        """Yield every token and NATS password, for redaction from logs."""
        for setting_name in ("token", "write_token", "read_token", "nats_token"):
            yield from self.load_tokens(setting_name)
        for user_info in _URL_CREDENTIALS_PATTERN.findall(self.nats or ""):
            yield user_info.partition(":")[2] or user_info

    def to_environment(self) -> dict[str, str]:
        """Return the environment variables that pass these settings to another process."""
        value_by_setting = {setting.name: getattr(self, setting.name) for setting in fields(self)}
        return {
            get_variable_name(setting_name): str(value)
            for setting_name, value in value_by_setting.items()
            if value is not None
        }

    def validate(self) -> None:
        """Raise InputError if a file cannot be read or the settings contradict each other."""
        if issues := list(self._iter_issues()):
            raise InputError(issues)
        tuple(self.iter_secrets())

    def _iter_issues(self) -> Iterator[ValidationIssue]:
        for setting in fields(self):
            path = getattr(self, setting.name)
            if isinstance(path, Path) and not (os.access(path, os.R_OK) and path.is_file()):
                yield create_unreadable_file_issue(setting.name)
        if not all(map(_NATS_URL_PATTERN.fullmatch, self.nats_urls)):
            # The issue omits the value, which may contain a password.
            yield ValidationIssue("expected nats://HOST:PORT or tls://HOST:PORT, or a comma-separated list", "--nats")
        for setting_name, required_setting_name in (
            ("tls_cert", "tls_key"),
            ("tls_key", "tls_cert"),
            ("tls_client_ca", "tls_cert"),
            ("nats_tls_cert", "nats_tls_key"),
            ("nats_tls_key", "nats_tls_cert"),
        ):
            if getattr(self, setting_name) and not getattr(self, required_setting_name):
                yield ValidationIssue(
                    f"needs {get_flag_name(required_setting_name)} as well", get_flag_name(setting_name)
                )


def format_address(host: str, port: int) -> str:
    """Return the address as HOST:PORT.

    Args:
        host: A host name or IP address. An IPv6 address is enclosed in brackets.
        port: The TCP port.
    """
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def redact_credentials(urls: str) -> str:
    """Return `urls` with the credentials in each URL replaced by asterisks."""
    return _URL_CREDENTIALS_PATTERN.sub("***", urls)
