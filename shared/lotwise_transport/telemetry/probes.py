"""Opening a TCP port, and probing one."""

import socket
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from lotwise_transport.config.settings import format_address
from lotwise_transport.errors import StartError


def open_listener(host: str, port: int) -> socket.socket:
    """Return a listening TCP socket.

    Args:
        host: The local host name or IP address to bind.
        port: The port to bind.

    Raises:
        StartError: If the address cannot be bound.
    """
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (")[0]
        raise StartError(f"cannot listen on {format_address(host, port)}: {reason.lower()}") from None


def is_listening(host: str, port: int) -> bool:
    """Return whether a TCP connection succeeds within one second.

    Args:
        host: The host name or IP address.
        port: The port to connect to.
    """
    with suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False


def is_ready(host: str, metrics_port: int) -> bool:
    """Return whether a service's /readyz probe succeeds.

    Args:
        host: The service's host name or IP address.
        metrics_port: The service's metrics port.
    """
    with suppress(OSError, HTTPException), closing(HTTPConnection(host, metrics_port, timeout=5)) as connection:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == HTTPStatus.OK
    return False
