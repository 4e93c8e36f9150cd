"""Reports the daemon's state to systemd, as sd_notify(3) describes."""

import math
import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Sends notifications, if systemd started the process. One that would block is dropped."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):
            self._address = f"\0{self._address[1:]}"
        period_us, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
        watched = period_us.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid
        self._feed_s = int(period_us) / 4e6 if watched else None
        self._fed_at_s = -math.inf
        self._status = ""

    def ready(self) -> None:
        """Report that the start is complete."""
        self._send("READY=1")

    def stopping(self) -> None:
        """Report that the stop has begun."""
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        """Set the line that `systemctl status` shows, if the text has changed."""
        if text != self._status:
            self._status = text
            self._send(f"STATUS={text}")

    def feed_watchdog(self) -> None:
        """Report that the daemon is alive, at most four times in each watchdog period."""
        if self._feed_s is not None and time.monotonic() - self._fed_at_s >= self._feed_s:
            self._fed_at_s = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
