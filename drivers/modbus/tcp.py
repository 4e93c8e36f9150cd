"""Modbus TCP: a header of seven bytes before each of pymodbus's messages.

Only one request waits on a connection, and a failure closes the connection. So a reply can only be
confused with a second copy of the last reply, and the transaction id tells those two apart. That
leaves room to accept the wrong headers that devices are known to send.
"""

import struct
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU

from controller.live.device import LinkError
from drivers.modbus.bus import Bus
from drivers.modbus.replies import LAST_READ, decode, describe, reply_size, swapped
from drivers.ports.port import NoAnswer
from drivers.ports.tcp import TcpPort

_HEADER = struct.Struct(">HHHB")
SHORTEST = _HEADER.size + 2  # an exception
LAST_TRANSACTION = 255  # some devices repeat only the low byte
ANY_UNIT = (0, 255)  # what a device that is no gateway may call itself


class _Header(NamedTuple):
    transaction: int
    protocol: int
    length: int  # of the unit and the PDU
    unit: int


class TcpBus(Bus):
    """The one connection to a host and port. It is made when a request needs it."""

    def __init__(
        self,
        host: str,
        port: int,
        *,
        request_gap_s: float = 0.0,
        connect_delay_s: float = 0.0,
        close_after_reply: bool = False,
        check_transaction_id: bool = True,
        check_unit_id: bool = True,
    ) -> None:
        super().__init__(f"{host}:{port}", request_gap_s)
        self.port = TcpPort((host, port), self.adaptations, connect_delay_s, close_after_reply)
        self._check_transaction_id, self._check_unit_id = check_transaction_id, check_unit_id
        self._transaction = 0

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        self._transaction = self._transaction % LAST_TRANSACTION + 1
        pdu = bytes([request.function_code]) + request.x_encode()
        reply = await self.port.ask(
            _HEADER.pack(self._transaction, 0, len(pdu) + 1, request.dev_id) + pdu,
            lambda heard: self._find_reply(request, heard),
            lambda heard: self._explain(request, heard, timeout_s),
            timeout_s,
            is_read=request.function_code <= LAST_READ,
        )
        return decode(reply)

    def _our_frame(self, request: ModbusPDU, heard: bytes) -> bytes | None:
        """Skip what may come before our reply: padding or a copy of the last reply."""
        ours = self._transaction, swapped(self._transaction), 0
        at = 0
        while at + SHORTEST <= len(heard):
            transaction, protocol, length, _ = _HEADER.unpack_from(heard, at)
            start = heard[at + _HEADER.size : at + SHORTEST]
            is_header = protocol == 0 and 3 <= length <= 255 and start[0] != 0
            if transaction in ours or not self._check_transaction_id:
                if is_header or (at == 0 and transaction != 0):
                    return heard[at:]
            elif is_header:
                at += _HEADER.size + reply_size(start) - 1  # its values could look like a header
            at += 1
        return None

    def _find_reply(self, request: ModbusPDU, heard: bytes) -> bytes | None:
        if (frame := self._our_frame(request, heard)) is None:
            return None
        header, rest = _Header(*_HEADER.unpack_from(frame)), frame[_HEADER.size :]
        if problem := self._problem(request, header, rest[0]):
            raise LinkError(problem)
        size = reply_size(rest)
        if len(rest) < size:
            return None
        if header != (self._transaction, 0, size + 1, request.dev_id):
            self._note(header, _Header(self._transaction, 0, size + 1, request.dev_id))
        return rest[:size]

    def _problem(self, request: ModbusPDU, header: _Header, function: int) -> str | None:
        if header.protocol != 0:
            return (
                f"its reply has the protocol id {header.protocol}, not 0, so it is not Modbus TCP: "
                'check `port`; a serial server needs driver = "modbus-rtu" and a socket:// `port`'
            )
        if function & 0x7F != request.function_code:
            return (
                f"its reply to {describe(request)} has the function code {function}: "
                "if a gateway passes on late replies, raise `timeout_ms`"
            )
        if self._check_unit_id and header.unit != request.dev_id and header.unit not in ANY_UNIT:
            return (
                f"its reply has the unit id {header.unit}, not {request.dev_id}: check `unit`; "
                "if this is the right device, set `check_unit_id = false`"
            )
        return None

    def _note(self, header: _Header, expected: _Header) -> None:
        names = "transaction id", "protocol id", "length", "unit id"
        for name, got, wanted in zip(names, header, expected, strict=True):
            if got != wanted:
                sentence = f"A reply is accepted although it has the {name} {got}, not {wanted}."
                self.adaptations.note(name, sentence)

    def _explain(self, request: ModbusPDU, heard: bytes, timeout_s: float) -> LinkError:
        if not heard:
            return NoAnswer(
                f"no answer within {timeout_s * 1000:g} ms: "
                "check the cable, `unit` and `timeout_ms`"
            )
        if len(heard) < SHORTEST:
            return LinkError(
                f"its reply ends after {len(heard)} bytes ({heard.hex(' ')}), and the shortest "
                f"has {SHORTEST}: check `port`, and that any gateway is set to Modbus TCP"
            )
        if frame := self._our_frame(request, heard):
            pdu = frame[_HEADER.size :]
            return LinkError(
                f"its reply to {describe(request)} ends after {len(pdu)} of the {reply_size(pdu)} "
                "bytes that its function and byte count announce: raise `timeout_ms`, "
                "or lower `max_read_registers`"
            )
        header = _Header(*_HEADER.unpack_from(heard))
        if header.transaction and not header.protocol:
            return LinkError(
                f"its reply has the transaction id {header.transaction}, not {self._transaction}: "
                "if it is late, raise `timeout_ms`; if the device never repeats the id, "
                "set `check_transaction_id = false`"
            )
        return LinkError(
            self._problem(request, header, heard[_HEADER.size])
            or f"its reply has the transaction id 0 and the length {header.length}, not "
            f"{self._transaction} and {reply_size(heard[_HEADER.size :]) + 1}: check `port`"
        )

    async def close(self) -> None:
        await self.port.close()
