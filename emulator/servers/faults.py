"""What a bad link does to requests and replies."""

import random
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from emulator.servers.quirks import NO_QUIRKS, Quirks

FATES = ("ignored", "lost", "late", "short", "garbled", "exception", "dropped")


class Endpoint(Protocol):
    """The emulator's end of one connection."""

    def send(self, data: bytes, after_s: float = 0) -> None: ...

    def drop(self) -> None:
        """Break the connection. A new one can be made."""


@dataclass
class Faults:
    """Any field but `quirks` may be changed while the link is in use."""

    shares: dict[str, float] = field(default_factory=dict)  # of all requests, by fate
    late_s: float = 0.3
    exception_code: int = 4
    echo: bool = False
    one_connection: bool = False
    seed: int | str = 0
    planned: deque[str | None] = field(default_factory=deque)  # the fates of the next requests
    counts: Counter[str] = field(default_factory=Counter)  # of the fates so far
    quirks: Quirks = NO_QUIRKS

    def __post_init__(self) -> None:
        self._luck = random.Random(self.seed)

    def _fate(self) -> str | None:
        if self.planned:
            return self.planned.popleft()
        left = self._luck.random()
        for fate, share in self.shares.items():
            if (left := left - share) < 0:
                return fate
        return None

    def serve(
        self,
        end: Endpoint,
        carry_out: Callable[[], bytes],
        refuse: Callable[[int], bytes],
        checked: slice = slice(None),
    ) -> None:
        """Answer one request. Only bytes that a client can check are garbled."""
        fate = self._fate()
        if fate:
            self.counts[fate] += 1
        if fate == "ignored":
            return
        reply = refuse(self.exception_code) if fate == "exception" else carry_out()
        match fate:
            case "lost":
                pass
            case "dropped":
                end.drop()
            case _ if not reply:  # a quirk keeps the device silent
                pass
            case "late":
                end.send(reply, self.late_s)
            case "short":
                end.send(reply[: self._luck.randrange(1, len(reply) - 1)])
            case "garbled":
                damaged = bytearray(reply)
                damaged[self._luck.choice(range(len(reply))[checked])] ^= 0x40
                end.send(bytes(damaged))
            case _:
                end.send(reply)
