"""A cell's mailboxes and tags as Modbus data. Requests and replies are PDUs, for any framing."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from controller.errors import BadInput, unknown
from drivers.handshakes import wire
from drivers.handshakes.tags.config import tag_maps
from drivers.handshakes.tags.tag_map import TagMap
from drivers.modbus.addresses import DATA_AREAS
from drivers.modbus.options import MAX_READ_BITS, MAX_READ_REGISTERS, MAX_WRITE_REGISTERS
from drivers.modbus.units import UnitConfig
from emulator.cell import Cell
from emulator.plcs.mailbox import Plc
from emulator.plcs.tags import TagPlc
from emulator.servers.faults import Faults
from emulator.servers.hosting import Hosting
from emulator.servers.quirks import NO_QUIRKS, Quirks
from emulator.servers.tag_outputs import TagOutputs

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_SUCH_UNIT = 1, 2, 3, 6, 11
COIL_ON = 0xFF00

# By device: its unit, and either its base or each machine's tags.
Places = Mapping[str, tuple[int, int | Sequence[TagMap]]]
_AREA_OF = {function: area for area, function in DATA_AREAS.items()}


class Address(NamedTuple):
    """Where a device's first mailbox is."""

    unit: int = 1
    base: int = 0


class _Refusal(Exception):
    """Becomes a Modbus exception reply with this code."""


class _QuirkRefusal(_Refusal):
    """The refusal of a request that only a quirk makes wrong."""


def exception_reply(request: bytes, code: int) -> bytes:
    """Make the reply that refuses this request with this exception code."""
    return bytes([request[0] | 0x80, code])


def places_of(sections: Mapping[str, UnitConfig]) -> Places:
    """Return where the sections put each device's mailboxes or tags."""
    return {name: (keys.unit, tag_maps(keys) or keys.base) for name, keys in sections.items()}


def line_faults(hosting: Hosting, sections: Mapping[str, UnitConfig]) -> Faults:
    """Return the faults of the line that these devices share."""
    faults = hosting.faults_for(sections)
    # A config that reads whole blocks is for a device where the whole blocks exist.
    if any(section.unit_options.widens_reads for section in sections.values()):
        faults.quirks = faults.quirks.model_copy(update={"gaps_read_as_zero": True})
    return faults


class Registers:
    """The units on one port or serial line."""

    def __init__(self, cell: Cell, devices: Places, quirks: Quirks = NO_QUIRKS) -> None:
        self.quirks = quirks
        self._cell = cell
        self._outputs: dict[int, TagOutputs] = {}
        self._received_at = -math.inf
        self.units: dict[int, dict[int, tuple[Plc, int]]] = {}  # each register's PLC and offset
        self.images: dict[int, dict[tuple[str, int], int]] = {}  # what each unit's tags hold
        self.programs: dict[int, list[TagPlc]] = {}
        self.writes = 0  # requests that were no reads
        counts = cell.layout.mailboxes()
        for device, (unit, base) in devices.items():
            if device not in counts:
                raise BadInput(unknown("device", device, counts))
            for machine in range(1, counts[device] + 1):
                if isinstance(base, int):
                    self._add(cell.plc(device, machine), unit, wire.mailbox_address(base, machine))
                else:
                    self._add_tags(cell, (device, machine), unit, base[machine - 1])

    def _add_tags(self, cell: Cell, place: tuple[str, int], unit: int, tags: TagMap) -> None:
        self.units.setdefault(unit, {})
        program = TagPlc(cell.plc(*place), cell.layout, tags, self.images.setdefault(unit, {}))
        self.programs.setdefault(unit, []).append(program)
        self._outputs.setdefault(unit, TagOutputs(self.images[unit], self.quirks)).add(tags)

    def _add(self, plc: Plc, unit: int, first: int) -> None:
        if not 0 <= first <= 65536 - wire.MAILBOX_WORDS:
            raise BadInput(
                f"The device {plc.device} lies outside registers 0 to 65535. Give another base."
            )
        registers = self.units.setdefault(unit, {})
        for offset in range(wire.MAILBOX_WORDS):
            other, _ = registers.setdefault(first + offset, (plc, offset))
            if other is not plc:
                raise BadInput(
                    f"The devices {other.device} and {plc.device} both use register "
                    f"{first + offset} of unit {unit}. Give one of them another base or unit."
                )

    def answer(self, unit: int, request: bytes) -> bytes:
        """Carry out one request. An empty reply is silence.

        An unknown unit is answered as a gateway would.
        """
        quirks, is_write = self.quirks, request[0] not in DATA_AREAS.values()
        self.writes += is_write
        if quirks.request_gap_ms and self._is_too_soon():
            return b""
        try:
            if unit not in self.units:
                raise _Refusal(NO_SUCH_UNIT)
            if code := quirks.exception_code_for(request):
                raise _QuirkRefusal(code)
            reply = self._carry_out(unit, request)
            return quirks.reply_to_write(reply) if is_write else reply
        except struct.error:
            return exception_reply(request, ILLEGAL_VALUE)
        except _QuirkRefusal as refusal:
            if quirks.refusal == "silence":
                return b""
            return exception_reply(request, quirks.refusal or refusal.args[0])
        except _Refusal as refusal:
            return exception_reply(request, refusal.args[0])

    def _is_too_soon(self) -> bool:
        self._cell.advance()
        if self._cell.time - self._received_at < self.quirks.request_gap_ms / 1000:
            return True
        self._received_at = self._cell.time
        return False

    def _carry_out(self, unit: int, request: bytes) -> bytes:
        match request[0]:
            case 1 | 2 if unit in self.images:
                address, count = struct.unpack(">xHH", request)
                if not 1 <= count <= MAX_READ_BITS:
                    raise _Refusal(ILLEGAL_VALUE)
                bits = self._read_tags(unit, _AREA_OF[request[0]], address, count)
                packed = pack_bitstring([bool(bit) for bit in bits])
                return bytes([request[0], len(packed)]) + packed
            case 3 | 4 if request[0] == 3 or unit in self.images:
                words = self._read(unit, _AREA_OF[request[0]], *struct.unpack(">xHH", request))
                return struct.pack(f">BB{len(words)}H", request[0], 2 * len(words), *words)
            case 5 if unit in self.images:
                address, word = struct.unpack(">xHH", request)
                if word not in (0, COIL_ON):
                    raise _Refusal(ILLEGAL_VALUE)
                self._write_tags(unit, "coil", address, [int(word == COIL_ON)])
                return request
            case 6:
                address, word = struct.unpack(">xHH", request)
                self._write(unit, address, (word,))
                return request
            case 15 if unit in self.images:
                address, count, size = struct.unpack_from(">xHHB", request)
                if not count or not size == len(request[6:]) == (count + 7) // 8:
                    raise _Refusal(ILLEGAL_VALUE)
                bits = [int(bit) for bit in unpack_bitstring(request[6:])[:count]]
                self._write_tags(unit, "coil", address, bits)
                return request[:5]
            case 16:
                address, count, size = struct.unpack_from(">xHHB", request)
                if not 1 <= count <= MAX_WRITE_REGISTERS or size != 2 * count:
                    raise _Refusal(ILLEGAL_VALUE)
                self._write(unit, address, struct.unpack(f">{count}H", request[6:]))
                return request[:5]
        raise _Refusal(ILLEGAL_FUNCTION)

    def _locate(self, unit: int, address: int) -> tuple[Plc, int]:
        if address not in self.units[unit]:
            raise _Refusal(ILLEGAL_ADDRESS)
        return self.units[unit][address]

    def _read(self, unit: int, area: str, address: int, count: int) -> list[int]:
        if not 1 <= count <= MAX_READ_REGISTERS:
            raise _Refusal(ILLEGAL_VALUE)
        mailboxes, end = self.units[unit], address + count
        if area != "holding" or mailboxes.keys().isdisjoint(range(address, end)):
            return self._read_tags(unit, area, address, count)
        if self.quirks.one_value_per_read and count > 1:
            raise _QuirkRefusal(ILLEGAL_ADDRESS)
        words: list[int] = []
        while (at := address + len(words)) < end:
            if self.quirks.has_gaps and at not in mailboxes:
                words += self._read_tags(unit, area, at, 1)
            else:
                plc, offset = self._locate(unit, at)
                words += plc.read(offset, end - at)
        return words

    def _write(self, unit: int, address: int, words: tuple[int, ...]) -> None:
        if address not in self.units[unit]:
            self._write_tags(unit, "holding", address, words)
            return
        plc, offset = self._locate(unit, address)
        if offset + len(words) > wire.VERSION:
            raise _Refusal(ILLEGAL_ADDRESS)
        plc.write(offset, words)

    def _tag_places(
        self, unit: int, area: str, address: int, count: int, *, gaps: bool = False
    ) -> list[tuple[str, int]]:
        """Refuse a place that no tag names, as a strict PLC does, unless `gaps` are allowed."""
        places = [(area, address + step) for step in range(count)]
        if not gaps and not all(place in self.images.get(unit, ()) for place in places):
            raise _Refusal(ILLEGAL_ADDRESS)
        self._scan(unit)
        return places

    def _read_tags(self, unit: int, area: str, address: int, count: int) -> list[int]:
        places = self._tag_places(unit, area, address, count, gaps=self.quirks.has_gaps)
        if unit not in self._outputs:
            return [0] * count
        outputs = self._outputs[unit]
        if outputs.hides(places) or (
            self.quirks.one_value_per_read and outputs.spans_values(places)
        ):
            raise _QuirkRefusal(ILLEGAL_ADDRESS)
        return outputs.read(places, self._cell.time)

    def _write_tags(self, unit: int, area: str, address: int, values: Sequence[int]) -> None:
        places = self._tag_places(unit, area, address, len(values))
        written = dict(zip(places, values, strict=True))
        if self._outputs[unit].is_busy(written):
            raise _Refusal(BUSY)
        self._outputs[unit].write(written, self._cell.time)
        self._scan(unit)

    def _scan(self, unit: int) -> None:
        for program in self.programs.get(unit, ()):
            program.scan()
