"""A cell's mailboxes as holding registers. Requests and replies are PDUs, so any framing fits."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from controller.errors import BadInput, unknown
from drivers import wire
from emulator.cell import Cell
from emulator.plc import Plc

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
MAX_READ, MAX_WRITE = 125, 123


class Address(NamedTuple):
    """Where a device's first mailbox is."""

    unit: int = 1
    base: int = 0


class _Refusal(Exception):
    """Becomes a Modbus exception reply with this code."""


def exception_reply(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


class Registers:
    """The units on one port or serial line."""

    def __init__(self, cell: Cell, devices: Mapping[str, tuple[int, int]]) -> None:
        self.units: dict[int, dict[int, tuple[Plc, int]]] = {}  # each register's PLC and offset
        counts = cell.layout.mailboxes()
        for device, (unit, base) in devices.items():
            if device not in counts:
                raise BadInput(unknown("device", device, counts))
            for machine in range(1, counts[device] + 1):
                self._add(cell.plc(device, machine), unit, wire.mailbox_address(base, machine))

    def _add(self, plc: Plc, unit: int, first: int) -> None:
        if not 0 <= first <= 65536 - wire.MAILBOX_WORDS:
            raise BadInput(f"{plc.device} lies outside registers 0 to 65535; give another base")
        registers = self.units.setdefault(unit, {})
        for offset in range(wire.MAILBOX_WORDS):
            other, _ = registers.setdefault(first + offset, (plc, offset))
            if other is not plc:
                raise BadInput(
                    f"{other.device} and {plc.device} both use register {first + offset} of "
                    f"unit {unit}; give one of them another base or unit"
                )

    def answer(self, unit: int, request: bytes) -> bytes:
        """Carry out one request. An unknown unit is answered as a gateway would."""
        try:
            if unit not in self.units:
                raise _Refusal(NO_SUCH_UNIT)
            return self._carry_out(unit, request)
        except struct.error:
            return exception_reply(request, ILLEGAL_VALUE)
        except _Refusal as refusal:
            return exception_reply(request, refusal.args[0])

    def _carry_out(self, unit: int, request: bytes) -> bytes:
        match request[0]:
            case 3:
                words = self._read(unit, *struct.unpack(">xHH", request))
                return struct.pack(f">BB{len(words)}H", 3, 2 * len(words), *words)
            case 6:
                address, word = struct.unpack(">xHH", request)
                self._write(unit, address, (word,))
                return request
            case 16:
                address, count, size = struct.unpack_from(">xHHB", request)
                if not 1 <= count <= MAX_WRITE or size != 2 * count:
                    raise _Refusal(ILLEGAL_VALUE)
                self._write(unit, address, struct.unpack(f">{count}H", request[6:]))
                return request[:5]
        raise _Refusal(ILLEGAL_FUNCTION)

    def _locate(self, unit: int, address: int) -> tuple[Plc, int]:
        if address not in self.units[unit]:
            raise _Refusal(ILLEGAL_ADDRESS)
        return self.units[unit][address]

    def _read(self, unit: int, address: int, count: int) -> list[int]:
        if not 1 <= count <= MAX_READ:
            raise _Refusal(ILLEGAL_VALUE)
        words: list[int] = []
        while len(words) < count:
            plc, offset = self._locate(unit, address + len(words))
            words += plc.read(offset, count - len(words))
        return words

    def _write(self, unit: int, address: int, words: tuple[int, ...]) -> None:
        plc, offset = self._locate(unit, address)
        if offset + len(words) > wire.VERSION:
            raise _Refusal(ILLEGAL_ADDRESS)
        plc.write(offset, words)
