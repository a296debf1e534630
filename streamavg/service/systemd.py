"""Tells systemd that the daemon is ready and alive (sd_notify(3)). Elsewhere this does nothing."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Sends a message to systemd, if that has started this process."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address and hasattr(socket, "AF_UNIX"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_seconds() -> float | None:
    """Returns the time between two signs of life, which is half of systemd's limit."""
    limit = os.environ.get("WATCHDOG_USEC", "")
    return int(limit) / 2e6 if limit.isdigit() and int(limit) else None
