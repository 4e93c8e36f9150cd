"""A mailbox in the memory of any device whose link reads and writes 16-bit words."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress

from drivers.handshakes import wire
from drivers.handshakes.errors import Acknowledged
from drivers.handshakes.mailbox.link import MailboxLink


class WordMailbox(MailboxLink):
    """The mailbox whose word 0 is at `address`. A protocol adds `read_words` and `write_words`."""

    def __init__(self, address: int) -> None:
        self._address = address

    @abstractmethod
    async def read_words(self, address: int, count: int) -> Sequence[int]:
        """Read words from 0 to 65535. If that takes several requests, go in address order."""

    @abstractmethod
    async def write_words(self, address: int, words: Sequence[int], guard: int | None) -> None:
        """Write the words in address order, and never send a request twice.

        If that takes several requests, set the word at index `guard` to 0 before the first of
        them, and give it its value in the last. The PLC then never takes half of a command.
        """

    async def read(self) -> Sequence[int]:
        return await self.read_words(self._address + wire.VERSION, wire.PLC_WORDS)

    async def write_command(self, block: Sequence[int]) -> None:
        await self._write(wire.SEQUENCE, block, guard=wire.SEQUENCE_AGAIN)

    async def write_abort(self, sequence: int) -> None:
        await self._write(wire.ABORT, [sequence])

    async def write_heartbeat(self, beat: int) -> None:
        await self._write(wire.HEARTBEAT, [beat])

    async def _write(self, offset: int, words: Sequence[int], guard: int | None = None) -> None:
        with suppress(Acknowledged):  # a later read shows the effect of the write
            await self.write_words(self._address + offset, words, guard)
