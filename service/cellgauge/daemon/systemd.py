"""systemd's notification protocol: a datagram to the socket that $NOTIFY_SOCKET names."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Does nothing outside systemd, and never blocks."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            abstract = address.startswith("@")
            sock.sendto(
                message.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if abstract else address
            )
