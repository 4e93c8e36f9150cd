"""Opens and guards a `PlcLink`, and lets both handshakes use it."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from controller.live.device import LinkError, NotCarriedOut
from drivers.base.calls import limited
from drivers.handshakes import wire
from drivers.handshakes.backoff import Backoff
from drivers.handshakes.mailbox.words import WordMailbox
from drivers.handshakes.tag import Place, Tag
from drivers.handshakes.tags.tag_map import TagMap
from drivers.plugins.link import GuardedLink, PluginTagLink
from drivers.plugins.plc_link import PlcLink

T = TypeVar("T")

RETRY_PAUSES_S = 0.05, 2.0  # between two tries to connect: the first and the longest
REFUSED_PAUSES_S = 1.0, 15.0  # the same after a lasting refusal, which may lock an account
MOST_TIMEOUTS = 3  # in a row, on a connection that `matches_replies`


class Connection(GuardedLink[PlcLink]):
    """The one connection of all machines on a PLC.

    Only a read connects. A write is decided on a fresh read, and must not wait for a connection.
    """

    def __init__(
        self, make_link: Callable[[], PlcLink], address: str, timeout_s: float, connect_s: float
    ) -> None:
        super().__init__(make_link, address, timeout_s)
        self._connect_s = connect_s
        self._is_open = False
        self._retry = Backoff()
        self._cause = "The connection is not open."
        self._timeouts = 0

    async def open(self) -> PlcLink:
        """Return the connected link, or raise `NotCarriedOut` with the cause."""
        async with self._turn:
            if self._is_open and self._link:
                return self._link
            loop = asyncio.get_running_loop()
            if self._retry.is_due(loop.time()):
                try:
                    return await self._connect()
                except Exception as error:
                    is_lasting = isinstance(error, NotCarriedOut) and not error.temporary
                    pauses = REFUSED_PAUSES_S if is_lasting else RETRY_PAUSES_S
                    self._retry.note_try(loop.time(), *pauses)
                    self._cause = self._explain_connect(error)
            raise NotCarriedOut(f"{self.address}: {self._cause}")

    async def _connect(self) -> PlcLink:
        link = self._link = self._link or self._make_link()
        try:
            async with limited(self._connect_s, "The connection"):
                await link.connect()
        except BaseException:
            await self._close()
            raise
        self._is_open, self._retry = True, Backoff()
        return link

    def explain(self, error: Exception) -> str:
        if isinstance(error, ConnectionError | EOFError):
            return "The connection has broken. Check the cable, and that the device is running."
        return super().explain(error)

    def _explain_connect(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return (
                f"No connection was made within {self._connect_s * 1000:g} ms. Check the cable, the"
                " address and `connect_timeout_ms`."
            )
        if isinstance(error, ConnectionRefusedError):
            return "The device refuses the connection. Check the address and the port."
        return self.explain(error)

    async def read(self, request: Callable[[PlcLink], Awaitable[T]]) -> T:
        """Make a request that changes nothing, and connect first if that is needed."""
        if not self._is_open:
            await self.open()
        return await self.call(request)

    async def call(self, request: Callable[[PlcLink], Awaitable[T]]) -> T:
        if not self._is_open:  # do not wait for the turn, because another machine may be connecting
            raise NotCarriedOut(f"{self.address}: {self._cause}")
        return await super().call(request)

    async def _request(self, request: Callable[[PlcLink], Awaitable[T]]) -> T:
        if not self._is_open:
            raise NotCarriedOut(self._cause)
        result = await super()._request(request)
        self._timeouts = 0
        return result

    async def _recover(self, error: BaseException) -> None:
        if isinstance(error, TimeoutError) and self._link and self._link.matches_replies:
            self._timeouts += 1
            if self._timeouts < MOST_TIMEOUTS:
                return
        if isinstance(error, Exception):
            self._cause = self.explain(error)
        await self._close()

    async def _close(self) -> None:
        self._is_open, self._timeouts = False, 0
        await super()._close()


class PlcMailbox(WordMailbox):
    """One machine's mailbox in an array of words.

    It must have version 2. A part of a late write can land among the words of the next command,
    and only the check word shows that to the PLC. No order of our writes could prevent it.
    """

    def __init__(self, connection: Connection, array: str, machine: int) -> None:
        super().__init__(wire.mailbox_address(0, machine))
        self._connection, self._array = connection, array

    async def read_words(self, address: int, count: int) -> Sequence[int]:
        connection, array = self._connection, self._array
        words = await connection.read(lambda link: link.read_mailbox(array, address, count))
        if len(words) != count or not all(type(w) is int and -32768 <= w <= 65535 for w in words):
            raise LinkError(
                f"{connection.address}: The mailbox {array} gave {words!r:.80}, and not {count}"
                " words of 16 bits. Make it an array of INT or WORD, with 32 for each machine."
            )
        return [word & 0xFFFF for word in words]

    async def read(self) -> Sequence[int]:
        words = await super().read()
        if words[0] == 1:
            raise LinkError(
                f"{self._connection.address}: The mailbox {self._array} has version 1, which is not"
                " safe over this protocol. Check the address in `mailbox`. Use version 2 in the"
                " PLC's program if the address is right."
            )
        return words

    async def write_words(self, address: int, words: Sequence[int], guard: int | None) -> None:
        await self._connection.call(lambda link: link.write_mailbox(self._array, address, words))

    async def close(self) -> None:
        await self._connection.close()


class PlcTagLink(PluginTagLink):
    """One machine's tags on a PLC that may give the values of one read in any order."""

    def __init__(self, connection: Connection, tags: TagMap) -> None:
        super().__init__(connection, tags)
        self._connection = connection

    async def _fetch(self, tags: Sequence[Any]) -> Sequence[Any]:
        async def fetch(link: PlcLink) -> Sequence[Any]:
            values = await link.read_typed(tags)
            self.obstacle = link.obstacle
            return values

        return await self._connection.read(fetch)

    async def read_fault_again(self, image: dict[Place, Any]) -> None:
        fault, code = self.tags.fault, self.tags.fault_code
        if fault:
            image |= await self._read([fault.tag])
            if code and fault.holds(image):
                image |= await self._read([code])

    async def _put(self, link: Any, tag: Tag, content: Any) -> None:
        await link.write_typed(tag, content)
