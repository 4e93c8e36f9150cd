"""One connection to an S7 CPU. Each method sends a write at most once, and in one request.

python-snap7 makes the connection, its frames and the requests. Its two clients are not used:

- The blocking client can send a write again.
- Both split a long write without notice, and write a bit by rewriting its byte.
- The asyncio client sends one request for each tag, and always reports that the CPU is in RUN.
- Its parser does not check which request a refusal belongs to, and loses the cause of a refusal:
  a missing DB is "truncated". So `replies` reads the replies.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from snap7.async_client import AsyncISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7Error
from snap7.s7protocol import S7Protocol

from controller.live.device import LinkError, NotCarriedOut
from drivers.ports.sockets import reset_on_close
from drivers.s7 import refusals, replies
from drivers.s7.addresses import AREA_CODES, Address, Span
from drivers.s7.replies import Reply

SMALLEST_PDU, LARGEST_PDU = 240, 960  # bytes in one request or reply
MOST_ITEMS = 20  # in one read
_READ_HEADER, _READ_ITEM = 12, 12  # bytes of a request
_REPLY_HEADER, _REPLY_ITEM = 14, 4  # bytes of its reply, without the data
LONGEST_READ = SMALLEST_PDU - _REPLY_HEADER - _REPLY_ITEM  # bytes of one item, on any CPU
_MOST_FRAMES = 64  # for one reply, with those of earlier replies that arrive twice
_MOST_PARTS = 1000  # of a list
_AS_PROGRAMMING_DEVICE = 0x0100  # the kind of connection, in the high byte of its TSAP
_MODE_LIST, _MODE_BYTE = 0x0424, 11  # the system status list with the operating mode
_BLOCK_SERVICES, _LIST_BLOCKS, _DATA_BLOCKS = 3, 2, 0x41
_NO_TIME_LIMIT: Any = None  # the caller has one, and the library's could swallow a cancellation


class _Transport(AsyncISOTCPConnection):
    """The library's connection, which here tells how far it came and can end abruptly."""

    has_reached_host = False

    async def _iso_connect(self) -> None:
        self.has_reached_host = True
        if self._writer:
            reset_on_close(self._writer.get_extra_info("socket"))
        await super()._iso_connect()

    async def disconnect(self) -> None:
        """Close abruptly, or the kernel would deliver an old write once the cable is back."""
        writer, self._writer, self.connected = self._writer, None, False
        if writer:
            writer.transport.abort()


class S7Client:
    """Calls must not overlap. After any error but `NotCarriedOut`, the caller must `close`."""

    def __init__(self, host: str, port: int, rack: int, slot: int) -> None:
        self._host, self._port, self._rack, self._slot = host, port, rack, slot
        self._transport: _Transport | None = None
        self._requests = S7Protocol()
        self._pdu_size = SMALLEST_PDU

    async def connect(self) -> None:
        """Connect to the CPU in the rack and the slot, and agree on the size of a request."""
        tsap = _AS_PROGRAMMING_DEVICE | self._rack << 5 | self._slot
        self._transport = transport = _Transport(self._host, self._port, remote_tsap=tsap)
        try:
            await transport.connect(_NO_TIME_LIMIT)
        except S7Error as error:
            if transport.has_reached_host:
                raise refusals.no_cpu(self._rack, self._slot) from None
            raise error.__context__ or error from None  # the operating system's own error
        setup = self._requests.build_setup_communication_request(pdu_length=LARGEST_PDU)
        self._pdu_size = min(replies.pdu_size(await self._job(setup)), LARGEST_PDU)
        if self._pdu_size < SMALLEST_PDU:
            raise NotCarriedOut(
                f"The device takes only {self._pdu_size} bytes in a request, and every S7 CPU takes"
                f" {SMALLEST_PDU}. Check `host` and `port`.",
                temporary=False,
            )

    async def close(self) -> None:
        """Close the connection, if it is open."""
        transport, self._transport = self._transport, None
        if transport:
            await transport.disconnect()

    async def read(self, spans: Sequence[Span]) -> list[bytes | int]:
        """Return the bytes of each span, or the return code with which the CPU refuses it."""
        items: list[bytes | int] = []
        for batch in self._batches(spans):
            request = self._requests.build_multi_read_request(
                [(AREA_CODES[area.kind], area.db, start, size) for area, start, size in batch]
            )
            items += replies.read_items(await self._job(request), [span.size for span in batch])
        return items

    def _batches(self, spans: Sequence[Span]) -> Iterator[list[Span]]:
        """Divide the spans, so that each request and each reply fits the agreed size."""
        most = min(MOST_ITEMS, (self._pdu_size - _READ_HEADER) // _READ_ITEM)
        batch: list[Span] = []
        used = _REPLY_HEADER
        for span in spans:
            size = _REPLY_ITEM + span.size + span.size % 2
            if batch and (len(batch) == most or used + size > self._pdu_size):
                yield batch
                batch, used = [], _REPLY_HEADER
            batch.append(span)
            used += size
        if batch:
            yield batch

    async def write(self, address: Address, data: bytes) -> int:
        """Write bytes, or one bit for the address of a bit. Return the CPU's return code."""
        start, unit = address.byte, S7WordLen.BYTE
        if address.width == "X":
            start, unit = 8 * address.byte + address.bit, S7WordLen.BIT
        area = S7Area(AREA_CODES[address.area.kind])
        request = self._requests.build_write_request(area, address.area.db, start, unit, data)
        if len(request) > self._pdu_size:
            raise NotCarriedOut(
                f"The {len(data)} bytes for {address} do not fit one request of this CPU. Use a"
                " shorter value.",
                temporary=False,
            )
        return replies.write_code(await self._job(request))

    async def operating_mode(self) -> int | None:
        """Return the number of the CPU's operating mode, or None if the CPU does not tell it."""
        request = self._requests.build_read_szl_request(_MODE_LIST, 0)
        part = replies.service_part(await self._exchange(request))
        return part.data[_MODE_BYTE] & 0x0F if part and len(part.data) > _MODE_BYTE else None

    async def data_blocks(self) -> list[int] | None:
        """Return the numbers of the CPU's data blocks, or None if the CPU does not list them."""
        request, data = self._requests.build_list_blocks_of_type_request(_DATA_BLOCKS), b""
        for _ in range(_MOST_PARTS):
            if not (part := replies.service_part(await self._exchange(request))):
                return None
            data += part.data
            if part.is_last:
                return sorted(int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 4))
            request = self._requests.build_userdata_followup_request(
                _BLOCK_SERVICES, _LIST_BLOCKS, part.sequence
            )
        raise replies.damaged()

    async def _job(self, request: bytes) -> Reply:
        reply = await self._exchange(request)
        if reply.error and reply.data:
            raise replies.damaged()  # a refusal has no results, so this proves nothing
        if reply.error:
            raise refusals.of_request(reply.error)
        return reply

    async def _exchange(self, request: bytes) -> Reply:
        """Send a request once, and return the reply that has its reference."""
        if not self._transport:
            raise NotCarriedOut("The connection is not open.")
        reference, pdu = int.from_bytes(request[4:6]), b""
        try:
            await self._transport.send_data(request)
            for _ in range(_MOST_FRAMES):
                pdu += await self._transport.receive_data()
                if reply := replies.parse_reply(pdu):
                    if reply.reference == reference:
                        return reply
                    pdu = b""
        except S7Error as error:
            raise LinkError(
                f"The connection to the CPU has broken ({error}). Check the cable, and that the"
                " CPU has power."
            ) from None
        raise replies.damaged()
