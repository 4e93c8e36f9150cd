"""Modbus RTU, with pymodbus's messages and checksum, but not its client.

An RTU reply names neither its request nor, for a read, its address, so a late one looks like the
answer to the next. But a unit answers in order. So we keep each unit's unanswered requests, and
while one of those could be mistaken for the next, first send a read of another length: once that
is answered, nothing older can follow.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU

from controller.live.device import LinkError
from drivers.modbus import READS, Bus
from drivers.serial_port import LineSettings, SerialPort

OWED_KEPT = 4  # a reply that is this many time-outs late is not expected any more
_READ_OF = {5: 1, 6: 3, 16: 3}  # the function that reads what each writes
_FRAMER = FramerRTU(DecodePDU(False))


def gap_s(settings: LineSettings) -> float:
    """3.5 characters, but never under 1.75 ms, as the standard has it above 19200 baud."""
    return max(3.5 * settings.character_s, 0.00175)


class Frame(NamedTuple):
    at: int
    unit: int
    pdu: bytes


def replies(heard: bytes, unit: int | None = None) -> Iterator[Frame]:
    """Each whole reply with a right checksum, whatever noise lies between them."""
    at = 0
    while at + 5 <= len(heard):
        function = heard[at + 1]
        size = 5 if function & 0x80 else 5 + heard[at + 2] if function in READS else 8
        frame = heard[at : at + size]
        if unit in (None, heard[at]) and len(frame) == size and _is_intact(frame):
            yield Frame(at, frame[0], frame[1:-2])
            at += size
        else:
            at += 1


def _is_intact(frame: bytes) -> bool:
    return FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))


def _reply_start(request: ModbusPDU) -> bytes:
    """All that a reply shows of its request."""
    function = request.function_code
    if function not in READS:
        return bytes([function]) + request.x_encode()[:4]
    return bytes([function, (request.count + 7) // 8 if function <= 2 else 2 * request.count])


def _settle(owed: deque[bytes], pdu: bytes) -> bool:
    """Strike off the oldest request that this reply fits, and all before it."""
    for place, start in enumerate(owed):
        if pdu.startswith(start) or pdu[0] == start[0] | 0x80:
            for _ in range(place + 1):
                owed.popleft()
            return True
    return False


class RtuBus(Bus):
    def __init__(self, path: str, settings: LineSettings) -> None:
        super().__init__(path)
        self.port = SerialPort(path, settings)
        self._owed: defaultdict[int, deque[bytes]] = defaultdict(lambda: deque(maxlen=OWED_KEPT))
        self._echoes: bool | None = None  # a two-wire adapter hears itself; each read shows it

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        owed, start = self._owed[request.dev_id], _reply_start(request)
        if start in owed or (self._echoes is None and request.function_code not in READS):
            reply = await self._ask_once(_marker(request, owed), timeout_s)
            if start in owed:
                return reply  # an exception, which may belong to either
        return await self._ask_once(request, timeout_s)

    async def _ask_once(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        frame, start = _FRAMER.buildFrame(request), _reply_start(request)
        is_read, owed = request.function_code in READS, self._owed[request.dev_id]
        owed.append(start)

        def find_answer(heard: bytes) -> bytes | None:
            echoed = frame in heard if is_read else self._echoes
            left = owed.copy()
            for reply in replies(heard.partition(frame)[2] if echoed else heard, request.dev_id):
                refusal = reply.pdu[0] == start[0] | 0x80
                if _settle(left, reply.pdu) and (refusal or not left):
                    owed.clear()
                    owed.extend(left)
                    if is_read and (echoed or reply.at == 0):
                        self._echoes = echoed
                    return reply.pdu
            return None

        def explain(heard: bytes) -> str:
            return _explain(request, heard.replace(frame, b"", 1), frame in heard, timeout_s)

        settings = self.port.settings
        reply_s = (5 + start[1] if is_read else 8) * settings.character_s
        pdu = await self.port.ask(frame, find_answer, explain, timeout_s + reply_s, gap_s(settings))
        try:
            return _FRAMER.decoder.decode(pdu)
        except ModbusException:
            raise LinkError("its reply is garbled: check `baud` and `parity`") from None

    async def close(self) -> None:
        self._echoes = None
        await self.port.close()


def _marker(request: ModbusPDU, owed: deque[bytes]) -> ModbusPDU:
    """The shortest read at the request's address whose reply is unlike any that is owed."""
    function = _READ_OF.get(request.function_code, request.function_code)
    reads = (
        READS[function](dev_id=request.dev_id, address=request.address, count=size)
        for size in count(1)
    )
    return next(read for read in reads if _reply_start(read) not in owed)


def _explain(request: ModbusPDU, heard: bytes, echoed: bool, timeout_s: float) -> str:
    if not heard:
        return (
            f"no answer within {timeout_s * 1000:g} ms{', only our own echo' if echoed else ''}: "
            "check `unit`, `baud`, `parity`, and that A and B are not swapped"
        )
    other = next(replies(heard), None)
    if other is None:
        return "its reply is garbled or cut short: check `baud`, `parity` and the termination"
    if other.unit != request.dev_id:
        return f"only unit {other.unit} answered, late: raise its `timeout_ms`"
    return "its reply does not fit the request: it is short, or late; try a longer `timeout_ms`"
