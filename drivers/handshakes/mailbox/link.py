"""What the mailbox handshake needs of a link: the fields of one mailbox, however they travel."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

TICKS_A_POLL = 4


class MailboxLink(ABC):
    """Reads and writes raise `LinkError` with the likely cause, and the next call tries again.

    A write is sent at most once. It may be lost or arrive late, and the PLC never takes half of a
    command for a whole one. A read never gives a word an older value than an earlier read gave.
    """

    @property
    def adaptations(self) -> list[str]:
        """Say in plain sentences what the link has learned about its device."""
        return []

    @abstractmethod
    async def read(self) -> Sequence[int]:
        """The PLC's part: words 16 to 31. They may be torn, which the handshake notices."""

    @abstractmethod
    async def write_command(self, block: Sequence[int]) -> None:
        """Words 0 to 10, or 0 to 14 in version 2."""

    @abstractmethod
    async def write_abort(self, sequence: int) -> None:
        """Word 10."""

    @abstractmethod
    async def write_heartbeat(self, beat: int) -> None:
        """Word 11."""

    async def pause(self, poll_s: float, limit_s: float) -> None:
        """Wait until a read is worthwhile, and never for longer than `limit_s`.

        A link that is told of changes waits for one, and ignores `poll_s`. May be cancelled.
        """
        # To the nearest of a few ticks a period, so that one waking serves many devices.
        now, tick_s = asyncio.get_running_loop().time(), poll_s / TICKS_A_POLL
        off_tick_s = math.remainder(now, tick_s) if tick_s else 0
        await asyncio.sleep(min(poll_s - off_tick_s, limit_s))

    async def close(self) -> None:  # noqa: B027
        """Let go of whatever no other mailbox shares."""
