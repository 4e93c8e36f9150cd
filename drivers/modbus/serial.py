"""Modbus RTU and ASCII, on a serial port or through a serial server.

A reply names neither its request nor, for a read, its address, so a late one looks like the answer
to the next. But a unit answers in order. So we keep each unit's unanswered requests, and while one
of those could be mistaken for the next, first send a marker: a read whose reply looks different.
Once that is answered, even with an exception, nothing older can follow.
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

OWED_KEPT = 4  # a reply that is this many time-outs late is not expected any more
_READ_OF = {5: 1, 15: 1, 6: 3, 16: 3}  # the function that reads what each writes


def gap_s(settings: LineSettings) -> float:
    """3.5 characters, but never under 1.75 ms, as the standard has it above 19200 baud."""
    return max(3.5 * settings.character_s, 0.00175)


def _reply_start(request: ModbusPDU) -> bytes:
    """All that a reply is sure to show of its request. The echo of a write may be wrong."""
    function = request.function_code
    return bytes([function, byte_count(request)] if function in READS else [function])


def _settle(owed: deque[bytes], pdu: bytes) -> bool:
    """Strike off the oldest request that this reply fits, and all before it."""
    for place, start in enumerate(owed):
        if pdu.startswith(start) or pdu[0] == start[0] | 0x80:
            for _ in range(place + 1):
                owed.popleft()
            return True
    return False


@dataclass(slots=True)
class _Account:
    """One unit's requests. Each is known by how its reply starts."""

    owed: deque[bytes] = field(default_factory=lambda: deque(maxlen=OWED_KEPT))
    answered: dict[bytes, ModbusPDU] = field(default_factory=dict)  # reads that gave values

    def marker(self, request: ModbusPDU) -> ModbusPDU:
        """Choose the read that is most likely to be answered, and is unlike any that is owed."""
        reads = (read for read in self._reads(request) if _reply_start(read) not in self.owed)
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
        # These may be refused. An exception settles the oldest request too, so they still help.
        own = _READ_OF.get(request.function_code, request.function_code)
        step = 8 if own <= 2 else 1
        others = [(own, request.address, 1 + step * size) for size in range(OWED_KEPT + 1)]
        for function, address, count in (*shorter, *others):
            yield READS[function](dev_id=request.dev_id, address=address, count=count)


class RtuBus(Bus):
    framing: Framing = RTU

    def __init__(self, path: str, settings: LineSettings) -> None:
        super().__init__(path, settings.request_gap_s)
        self.port, self._settings = port_for(path, settings, self.adaptations), settings
        self._accounts: defaultdict[int, _Account] = defaultdict(_Account)
        self._echoes: bool | None = None  # a two-wire adapter hears itself; each read shows it

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        account, start = self._accounts[request.dev_id], _reply_start(request)
        is_read = request.function_code in READS
        if start in account.owed or (self._echoes is None and not is_read):
            try:
                reply = await self._ask_once(account.marker(request), timeout_s)
            except LinkError as error:
                if is_read or isinstance(error, NotCarriedOut):
                    raise
                raise NotCarriedOut(str(error)) from None
            if start in account.owed:  # the reply was an exception, or short
                if not is_read:
                    raise NotCarriedOut("it still owes the reply to an earlier write")
                if reply.isError():
                    return UncertainException(request.function_code, reply.exception_code)
                raise LinkError("its reply does not fit the request: raise `timeout_ms`")
        return await self._ask_once(request, timeout_s)

    async def _ask_once(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit, function, start = request.dev_id, request.function_code, _reply_start(request)
        frame = self.framing.encode(unit, bytes([function]) + request.x_encode())
        is_read, account = function in READS, self._accounts[unit]
        earlier = account.owed.copy()
        account.owed.append(start)
        short: list[bytes] = []

        def find_answer(heard: bytes) -> bytes | None:
            echoed = frame in heard if is_read else self._echoes
            left = account.owed.copy()
            for reply in self.framing.replies(heard.partition(frame)[2] if echoed else heard, unit):
                if _settle(left, reply.pdu):
                    if not left or (is_read and reply.pdu[0] == function | 0x80):
                        account.owed = left
                        if is_read and (echoed or reply.at == 0):
                            self._echoes = echoed
                        return reply.pdu
                elif reply.pdu[0] == function and reply.pdu[:2] < start:
                    short.append(reply.pdu)
            return None

        def explain(heard: bytes) -> LinkError:
            return self._explain(request, heard.replace(frame, b"", 1), frame in heard, timeout_s)

        settings = self._settings
        reply_characters = len(self.framing.encode(unit, bytes(reply_size(start + b"\0"))))
        wait_s = timeout_s + reply_characters * settings.character_s
        pause_s = max(gap_s(settings), self.request_gap_s)
        try:
            pdu = await self.port.ask(frame, find_answer, explain, wait_s, pause_s, is_read)
        except NotCarriedOut:
            if not is_read:
                account.owed = earlier
            raise
        except LinkError:
            if short:
                return decode(short[0])  # it gives no values, but shows that fewer may work
            raise
        if account.owed:
            return UncertainException(function, pdu[1])
        if is_read and pdu[0] == function:
            account.answered[start] = request
        return decode(pdu)

    def _explain(
        self, request: ModbusPDU, heard: bytes, echoed: bool, timeout_s: float
    ) -> LinkError:
        if not heard:
            return NoAnswer(
                f"no answer within {timeout_s * 1000:g} ms{', only our own echo' * echoed}: "
                "check `unit`, `baud`, `parity`, that A and B are not swapped, "
                "and whether it speaks RTU or ASCII"
            )
        other = next(self.framing.replies(heard), None)
        if other is None:
            return LinkError(self.framing.damage(heard, request.dev_id))
        if other.unit != request.dev_id:
            return LinkError(
                f"its reply has the unit id {other.unit}, not {request.dev_id}: check `unit`; "
                f"if unit {other.unit} is another device that answers late, raise its `timeout_ms`"
            )
        if other.pdu[0] != request.function_code or request.function_code not in READS:
            return LinkError(
                f"the only reply to {describe(request)} has the function code {other.pdu[0]}, "
                "and answers an earlier request: raise `timeout_ms`"
            )
        return LinkError(
            f"its reply to {describe(request)} has the byte count {other.pdu[1]}, not "
            f"{byte_count(request)}: if it is late, raise `timeout_ms`; {too_long_hint(request)}"
        )

    async def close(self) -> None:
        self._echoes = None
        await self.port.close()


class AsciiBus(RtuBus):
    framing = ASCII
