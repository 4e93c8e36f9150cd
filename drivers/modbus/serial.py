"""Modbus RTU and ASCII, on a serial port or through a serial server.

A reply does not name its request, and the reply to a read does not name its address. So a late
reply looks like the answer to the next request. But a unit answers in order, and the bus uses that.
It keeps each unit's unanswered requests. If the reply to one of them could be mistaken for the
reply to the next request, the bus first sends a marker: a read whose reply looks different. Once
the marker is answered, even with an exception, no older reply can follow.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from pymodbus.pdu import ModbusPDU

from controller.live.device import LinkError, NotCarriedOut
from drivers.modbus.bus import Bus
from drivers.modbus.replies import (
    UncertainException,
    byte_count,
    decode,
    describe,
    reply_size,
    too_long_hint,
)
from drivers.modbus.request_adapter import READS
from drivers.modbus.serial_framing import ASCII, RTU, Framing
from drivers.ports.port import NoAnswer
from drivers.ports.serial import LineSettings, port_for

UNANSWERED_KEPT = 4  # a reply that is this many time-outs late is not expected any more
_READ_OF = {5: 1, 15: 1, 6: 3, 16: 3}  # the function that reads what each writes


def gap_s(settings: LineSettings) -> float:
    """Return the silence between frames: 3.5 characters, and at least the standard's 1.75 ms."""
    return max(3.5 * settings.character_s, 0.00175)


def _reply_start(request: ModbusPDU) -> bytes:
    """Return the bytes that the reply must start with. A write's echo may be wrong after them."""
    function = request.function_code
    return bytes([function, byte_count(request)] if function in READS else [function])


def _match_reply(unanswered: deque[bytes], pdu: bytes) -> bool:
    """Remove the oldest request that the reply fits, and all before it. Say whether one fits."""
    for place, start in enumerate(unanswered):
        if pdu.startswith(start) or pdu[0] == start[0] | 0x80:
            for _ in range(place + 1):
                unanswered.popleft()
            return True
    return False


@dataclass(slots=True)
class _UnitRequests:
    """Holds one unit's requests, each identified by how its reply starts."""

    unanswered: deque[bytes] = field(default_factory=lambda: deque(maxlen=UNANSWERED_KEPT))
    answered: dict[bytes, ModbusPDU] = field(default_factory=dict)  # reads that gave values

    def marker(self, request: ModbusPDU) -> ModbusPDU:
        """Choose the read most likely to be answered, among those unlike any unanswered request."""
        reads = (read for read in self._reads(request) if _reply_start(read) not in self.unanswered)
        return next(reads)

    def _reads(self, request: ModbusPDU) -> Iterator[ModbusPDU]:
        known = sorted(self.answered.values(), key=byte_count)
        yield from known
        spans = [(read.function_code, read.address, read.count) for read in (*known, request)]
        shorter = [
            (function, address, size)
            for function, address, count in spans
            if function in READS
            for size in range(1, count)
        ]
        # These may be refused. They still help, because an exception answers the oldest request.
        read_function = _READ_OF.get(request.function_code, request.function_code)
        step = 8 if read_function <= 2 else 1
        others = [
            (read_function, request.address, 1 + step * size) for size in range(UNANSWERED_KEPT + 1)
        ]
        for function, address, count in (*shorter, *others):
            yield READS[function](dev_id=request.dev_id, address=address, count=count)


class RtuBus(Bus):
    """Exchanges Modbus RTU messages, and never takes a late reply for the current one."""

    framing: Framing = RTU

    def __init__(self, path: str, settings: LineSettings) -> None:
        super().__init__(path, settings.request_gap_s)
        self.port, self._settings = port_for(path, settings, self.adaptations), settings
        self._requests: defaultdict[int, _UnitRequests] = defaultdict(_UnitRequests)
        self._echoes: bool | None = None  # whether a two-wire adapter echoes; each read shows this

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        requests, start = self._requests[request.dev_id], _reply_start(request)
        is_read = request.function_code in READS
        if start in requests.unanswered or (self._echoes is None and not is_read):
            try:
                reply = await self._ask_once(requests.marker(request), timeout_s)
            except LinkError as error:
                if is_read or isinstance(error, NotCarriedOut):
                    raise
                raise NotCarriedOut(str(error)) from None
            if start in requests.unanswered:  # the reply was an exception, or short
                if not is_read:
                    raise NotCarriedOut("The device has not yet answered an earlier write.")
                if reply.isError():
                    return UncertainException(request.function_code, reply.exception_code)
                raise LinkError("The reply does not fit the request. Raise `timeout_ms`.")
        return await self._ask_once(request, timeout_s)

    async def _ask_once(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit, function, start = request.dev_id, request.function_code, _reply_start(request)
        frame = self.framing.encode(unit, bytes([function]) + request.x_encode())
        is_read, requests = function in READS, self._requests[unit]
        earlier = requests.unanswered.copy()
        requests.unanswered.append(start)
        short: list[bytes] = []

        def find_answer(received: bytes) -> bytes | None:
            echoed = frame in received if is_read else self._echoes
            remaining = requests.unanswered.copy()
            for reply in self.framing.replies(
                received.partition(frame)[2] if echoed else received, unit
            ):
                if _match_reply(remaining, reply.pdu):
                    if not remaining or (is_read and reply.pdu[0] == function | 0x80):
                        requests.unanswered = remaining
                        if is_read and (echoed or reply.at == 0):
                            self._echoes = echoed
                        return reply.pdu
                elif reply.pdu[0] == function and reply.pdu[:2] < start:
                    short.append(reply.pdu)
            return None

        def explain(received: bytes) -> LinkError:
            return self._explain(
                request, received.replace(frame, b"", 1), frame in received, timeout_s
            )

        settings = self._settings
        reply_characters = len(self.framing.encode(unit, bytes(reply_size(start + b"\0"))))
        wait_s = timeout_s + reply_characters * settings.character_s
        pause_s = max(gap_s(settings), self.request_gap_s)
        try:
            pdu = await self.port.ask(frame, find_answer, explain, wait_s, pause_s, is_read)
        except NotCarriedOut:
            if not is_read:
                requests.unanswered = earlier
            raise
        except LinkError:
            if short:
                return decode(short[0])  # too few values, which shows that a shorter read may work
            raise
        if requests.unanswered:
            return UncertainException(function, pdu[1])
        if is_read and pdu[0] == function:
            requests.answered[start] = request
        return decode(pdu)

    def _explain(
        self, request: ModbusPDU, received: bytes, echoed: bool, timeout_s: float
    ) -> LinkError:
        if not received:
            echo = " Only the echo of the request came back." if echoed else ""
            return NoAnswer(
                f"The device gave no answer within {timeout_s * 1000:g} ms.{echo} Check `unit`, "
                "`baud`, `parity`, that the wires A and B are not swapped, and whether the "
                "device uses RTU or ASCII."
            )
        other = next(self.framing.replies(received), None)
        if other is None:
            return LinkError(self.framing.explain_damage(received, request.dev_id))
        if other.unit != request.dev_id:
            return LinkError(
                f"The reply has the unit id {other.unit}, not {request.dev_id}. Check `unit`. If "
                f"unit {other.unit} is another device that answers late, raise its `timeout_ms`."
            )
        if other.pdu[0] != request.function_code or request.function_code not in READS:
            return LinkError(
                f"The only reply to {describe(request)} has the function code {other.pdu[0]}, "
                "so it answers an earlier request. Raise `timeout_ms`."
            )
        return LinkError(
            f"The reply to {describe(request)} has the byte count {other.pdu[1]}, not "
            f"{byte_count(request)}. If the reply is late, raise `timeout_ms`. "
            f"{too_long_hint(request)}"
        )

    async def close(self) -> None:
        self._echoes = None
        await self.port.close()


class AsciiBus(RtuBus):
    """Exchanges Modbus ASCII messages, with the same protection against late replies."""

    framing = ASCII
