"""Remembers the writes that got no answer, so that the handshake notices when one arrives late.

The controller cannot take such a write back. It waits `settle_ms` for it, and then goes on. For
`WATCH_S` more, it looks for the write's value in each read. A restart begins that time again.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from drivers.handshakes.tag import Value

WATCH_S = 900.0  # about the time for which a gateway with Linux repeats a TCP packet
MOST_WATCHED = 32  # writes of one machine; the oldest are forgotten


class LateWrites:
    """The writes that may still arrive, each as the name of an output and a value."""

    def __init__(self) -> None:
        self._until: dict[tuple[str, Value], float] = {}  # the oldest is first

    @property
    def stored(self) -> list[list[Any]]:
        """The writes, as the device's memory keeps them."""
        return [list(write) for write in self._until]

    @property
    def names(self) -> set[str]:
        """The outputs that such a write would change."""
        return {name for name, _ in self._until}

    def add(self, writes: Iterable[Iterable[Any]]) -> None:
        """Begin to watch for these writes."""
        for name, value in writes:
            self._until.pop((name, value), None)
            self._until[name, value] = math.inf  # the next read sets the time
        self._until = dict(list(self._until.items())[-MOST_WATCHED:])

    def take_arrived(
        self, has_arrived: Callable[[str, Value], bool], now: float
    ) -> list[tuple[str, Value]]:
        """Return the writes that have arrived. Forget them, and those whose time is over."""
        arrived = [write for write in self._until if has_arrived(*write)]
        self._until = {
            write: min(at, now + WATCH_S)
            for write, at in self._until.items()
            if at > now and write not in arrived
        }
        return arrived
