"""A plug-in's link, and the adapters that let both handshakes use it safely."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeVar

from controller.errors import ShopfloorError
from controller.live.device import LinkError, NotCarriedOut
from drivers.base.calls import limited
from drivers.base.failures import describe_failure
from drivers.handshakes import wire
from drivers.handshakes.errors import CONTACT_BROKEN, StaleRead
from drivers.handshakes.mailbox.words import WordMailbox
from drivers.handshakes.tag import Place, Tag
from drivers.handshakes.tags.link import TagLink
from drivers.handshakes.tags.tag_map import TagMap

T = TypeVar("T")


class Link:
    """The connection to one device. Write the two methods of one handshake, or all four.

    Calls never overlap, and each is cancelled after `timeout_ms`. A call connects if it must. Send
    a write at most once: never repeat it, and let no library repeat it. Raise `NotCarriedOut` if a
    request certainly had no effect. After any other exception a write may have happened, and
    `close` is called, so that a late reply cannot be taken for the next one.
    """

    async def read_words(self, address: int, count: int) -> Sequence[int]:
        """Return `count` words from 0 to 65535. Address 0 is the start of the first mailbox."""
        raise NotImplementedError

    async def write_words(self, address: int, words: Sequence[int]) -> None:
        """Write up to 15 words with one request, which the device applies in address order."""
        raise NotImplementedError

    async def read_tags(self, addresses: Sequence[str]) -> Sequence[bool | float | str]:
        """Return the value at each address. Read them at one moment, or in this order."""
        raise NotImplementedError

    async def write_tag(self, address: str, value: bool | float | str) -> None:
        """Write one value."""
        raise NotImplementedError

    async def close(self) -> None:
        """Close the connection, if it is open. A later call opens it again."""


L = TypeVar("L", bound=Link)


class GuardedLink(Generic[L]):
    """Keeps the promises in the docstring of `Link`, for all machines of one device."""

    def __init__(self, make_link: Callable[[], L], address: str, timeout_s: float) -> None:
        self._make_link, self.address, self._timeout_s = make_link, address, timeout_s
        self._link: L | None = make_link()  # None after a `close` that has not succeeded
        self._turn = asyncio.Lock()
        self.breaks = 0  # how often the link was closed

    async def call(self, request: Callable[[L], Awaitable[T]]) -> T:
        """Make a request on the link. Raise `LinkError` whatever goes wrong."""
        async with self._turn:
            try:
                return await self._request(request)
            except NotCarriedOut as error:
                text = f"{self.address}: {error}"
                kind = StaleRead if isinstance(error, StaleRead) else NotCarriedOut
                raise kind(text, error.code, temporary=error.temporary) from None
            except (Exception, asyncio.CancelledError) as error:
                await self._recover(error)
                if not isinstance(error, Exception):
                    raise
                raise LinkError(f"{self.address}: {self.explain(error)}") from None

    async def _request(self, request: Callable[[L], Awaitable[T]]) -> T:
        if self._link is None:
            self._link = self._make_link()
        async with limited(self._timeout_s, "The request"):
            return await request(self._link)

    async def _recover(self, error: BaseException) -> None:
        await self._close()

    def explain(self, error: Exception) -> str:
        """Say in plain words why a request has failed."""
        if isinstance(error, TimeoutError):
            return (
                f"The device gave no answer within {self._timeout_s * 1000:g} ms. Check the cable,"
                " the address and `timeout_ms`."
            )
        is_plain = isinstance(error, ShopfloorError | OSError) and str(error)
        return str(error) if is_plain else describe_failure(error)

    async def close(self) -> None:
        """Close the link between two calls."""
        async with self._turn:
            await self._close()

    async def _close(self) -> None:
        """Close the link. Discard it if that fails, because it may still hold a late reply."""
        link, self._link = self._link, None
        self.breaks += 1
        if link is None:
            return
        with suppress(Exception):  # the failure that led here says more
            async with limited(self._timeout_s, "The close"):
                await link.close()
            self._link = link


class PluginMailbox(WordMailbox):
    """One machine's mailbox, over a plug-in's link."""

    def __init__(self, guarded: GuardedLink[Any], machine: int) -> None:
        super().__init__(wire.mailbox_address(0, machine))
        self._guarded = guarded

    async def read_words(self, address: int, count: int) -> Sequence[int]:
        words = await self._guarded.call(lambda link: link.read_words(address, count))
        if not (isinstance(words, Sequence) and len(words) == count and wire.are_words(words)):
            raise LinkError(
                f"{self._guarded.address}: `read_words` returned {words!r:.80}, and not {count}"
                " whole numbers from 0 to 65535."
            )
        return words

    async def write_words(self, address: int, words: Sequence[int], guard: int | None) -> None:
        await self._guarded.call(lambda link: link.write_words(address, words))

    async def close(self) -> None:
        await self._guarded.close()


class PluginTagLink(TagLink):
    """One machine's `TypedTag`s, over a plug-in's link."""

    def __init__(self, guarded: GuardedLink[Any], tags: TagMap) -> None:
        super().__init__(tags)
        self._guarded: GuardedLink[Link] = guarded
        self._read_on: int | None = None  # `breaks` at the last read
        inputs, unverified = tags.inputs(), tags.unverified()
        signals = [signal.tag for signal in tags.signals().values()]
        # The PLC may scan during a read, so `fault` and its code come after `done`.
        late = [inputs.pop(name) for name in ("fault", "fault_code") if name in inputs]
        self._read_tags: dict[bool, list[Tag]] = {}
        for with_settings, outputs in (False, signals), (True, [*tags.outputs().values()]):
            verified = (tag for tag in outputs if tag not in unverified)
            self._read_tags[with_settings] = [*inputs.values(), *late, *verified]

    @property
    def breaks(self) -> int:
        return self._guarded.breaks

    async def read(self, with_settings: bool) -> dict[Place, Any]:
        image = await self._read(self._read_tags[with_settings])
        self._read_on = self.breaks
        return image

    async def _fetch(self, tags: Sequence[Tag]) -> Sequence[Any]:
        addresses = [str(tag.at) for tag in tags]
        return await self._guarded.call(lambda link: link.read_tags(addresses))

    async def _read(self, tags: Sequence[Tag]) -> dict[Place, Any]:
        addresses, values = [tag.at for tag in tags], await self._fetch(tags)
        if not (isinstance(values, Sequence) and len(values) == len(addresses)):
            raise LinkError(
                f"{self._guarded.address}: `read_tags` returned {values!r:.80}, and not a list of"
                f" {len(addresses)} values."
            )
        for address, value in zip(addresses, values, strict=True):
            if not isinstance(value, int | float | str):
                raise LinkError(
                    f"{self._guarded.address}: The tag {address} holds {value!r:.80}, which is no"
                    " number and no text. Check its address."
                )
        return dict(zip(addresses, values, strict=True))

    async def write(self, tag: Tag, contents: Sequence[Any], stops: bool = False) -> None:
        async def write(link: Link) -> None:
            # Only now, because another machine's request may fail while this one waits its turn.
            if not stops and self._read_on not in (None, self.breaks):
                raise StaleRead(CONTACT_BROKEN)
            await self._put(link, tag, contents[0])

        await self._guarded.call(write)

    async def _put(self, link: Any, tag: Tag, content: Any) -> None:
        await link.write_tag(str(tag.at), content)

    async def close(self) -> None:
        await self._guarded.close()
