"""Keeps the operating system from sending for a connection that has ended."""

import socket
import struct
from contextlib import suppress
from typing import Any


def reset_on_close(end: Any, reset: bool = True) -> None:
    """Let the socket's close discard its unsent bytes, also when a kill closes it.

    The kernel would otherwise deliver an old write once the cable is back.
    """
    with suppress(OSError):  # it may be closed already
        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
