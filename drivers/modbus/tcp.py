"""Modbus TCP: a header of seven bytes before each of pymodbus's messages.

Only one request waits on a connection, and a failure closes the connection. So a reply can only be
confused with a second copy of the last reply, and the transaction id distinguishes those two. This
makes it safe to accept the wrong headers that devices are known to send.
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
ANY_UNIT = (0, 255)  # a device that is not a gateway may reply with these unit ids


class _Header(NamedTuple):
    transaction: int
    protocol: int
    length: int  # of the unit and the PDU
    unit: int


class TcpBus(Bus):
    """Exchanges Modbus messages over the single connection to a host and port."""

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
            lambda received: self._find_reply(request, received),
            lambda received: self._explain(request, received, timeout_s),
            timeout_s,
            is_read=request.function_code <= LAST_READ,
        )
        return decode(reply)

    def _our_frame(self, request: ModbusPDU, received: bytes) -> bytes | None:
        """Skip what may come before our reply: padding or a copy of the last reply."""
        ours = self._transaction, swapped(self._transaction), 0
        at = 0
        while at + SHORTEST <= len(received):
            transaction, protocol, length, _ = _HEADER.unpack_from(received, at)
            start = received[at + _HEADER.size : at + SHORTEST]
            is_header = protocol == 0 and 3 <= length <= 255 and start[0] != 0
            if transaction in ours or not self._check_transaction_id:
                if is_header or (at == 0 and transaction != 0):
                    return received[at:]
            elif is_header:
                at += _HEADER.size + reply_size(start) - 1  # its values could look like a header
            at += 1
        return None

    def _find_reply(self, request: ModbusPDU, received: bytes) -> bytes | None:
        if (frame := self._our_frame(request, received)) is None:
            return None
        header, rest = _Header(*_HEADER.unpack_from(frame)), frame[_HEADER.size :]
        if problem := self._problem(request, header, rest[0]):
            raise LinkError(problem)
        size = reply_size(rest)
        if len(rest) < size:
            return None
        if header != (self._transaction, 0, size + 1, request.dev_id):
            self._note_deviations(header, _Header(self._transaction, 0, size + 1, request.dev_id))
        return rest[:size]

    def _problem(self, request: ModbusPDU, header: _Header, function: int) -> str | None:
        if header.protocol != 0:
            return (
                f"The reply has the protocol id {header.protocol}, not 0, so it is not Modbus TCP. "
                'Check `port`. A serial server needs driver = "modbus-rtu" and a socket:// `port`.'
            )
        if function & 0x7F != request.function_code:
            return (
                f"The reply to {describe(request)} has the function code {function}. If a gateway "
                "forwards late replies, raise `timeout_ms`."
            )
        if self._check_unit_id and header.unit != request.dev_id and header.unit not in ANY_UNIT:
            return (
                f"The reply has the unit id {header.unit}, not {request.dev_id}. Check `unit`. If "
                "this is the right device, set `check_unit_id = false`."
            )
        return None

    def _note_deviations(self, header: _Header, expected: _Header) -> None:
        names = "transaction id", "protocol id", "length", "unit id"
        for name, got, wanted in zip(names, header, expected, strict=True):
            if got != wanted:
                sentence = f"A reply is accepted although it has the {name} {got}, not {wanted}."
                self.adaptations.note(name, sentence)

    def _explain(self, request: ModbusPDU, received: bytes, timeout_s: float) -> LinkError:
        if not received:
            return NoAnswer(
                f"The device gave no answer within {timeout_s * 1000:g} ms. Check the cable, "
                "`unit` and `timeout_ms`."
            )
        if len(received) < SHORTEST:
            return LinkError(
                f"The reply ends after {len(received)} bytes ({received.hex(' ')}), but the "
                f"shortest valid reply has {SHORTEST}. Check `port`, and that any gateway is set "
                "to Modbus TCP."
            )
        if frame := self._our_frame(request, received):
            pdu = frame[_HEADER.size :]
            return LinkError(
                f"The reply to {describe(request)} ends after {len(pdu)} of the {reply_size(pdu)} "
                "bytes that its function and byte count announce. Raise `timeout_ms`, or lower "
                "`max_read_registers`."
            )
        header = _Header(*_HEADER.unpack_from(received))
        if header.transaction and not header.protocol:
            return LinkError(
                f"The reply has the transaction id {header.transaction}, not {self._transaction}. "
                "If the reply is late, raise `timeout_ms`. If the device never repeats the id, "
                "set `check_transaction_id = false`."
            )
        return LinkError(
            self._problem(request, header, received[_HEADER.size])
            or f"The reply has the transaction id 0 and the length {header.length}, not "
            f"{self._transaction} and {reply_size(received[_HEADER.size :]) + 1}. Check `port`."
        )

    async def close(self) -> None:
        await self.port.close()
