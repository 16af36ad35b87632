"""The credentials that `lotwise up` creates, so that enabling token authentication protects every listener."""

import secrets
from dataclasses import replace
from pathlib import Path
from tempfile import NamedTemporaryFile

from lotwise_transport.config.settings import Settings


def add_credentials(settings: Settings, data_directory: Path) -> Settings:
    """Return `settings` with any missing credentials that its security options require.

    These are the service token and, for the embedded NATS server, a token and a CA. With the embedded server, the
    tokens are stored in `data_directory`, so that clients' tokens and the author signatures of pending events stay
    valid after a restart. The caller must hold the lock on `data_directory`.
    """
    is_embedded = settings.nats is None
    if settings.has_tokens and not settings.service_token:
        token = _ensure_token_file(data_directory / "service-token").read_text() if is_embedded else None
        settings = replace(settings, token=token or secrets.token_hex())
    if is_embedded and settings.requires_authentication and not settings.load_tokens("nats_token"):
        settings = replace(settings, nats_token_file=_ensure_token_file(data_directory / "nats-token"))
    if is_embedded and settings.requires_tls:
        settings = replace(settings, nats_tls_ca=settings.nats_tls_ca or settings.tls_ca)
    return settings


def _ensure_token_file(path: Path) -> Path:
    """Create `path` atomically if it is missing, with a random token that only its owner can read."""
    if not path.exists():
        with NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(secrets.token_hex())
        Path(file.name).replace(path)
    return path.resolve()
