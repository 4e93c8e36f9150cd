"""The two ways to frame a Modbus message on a serial line: RTU and ASCII."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU

from drivers.modbus.replies import reply_size

_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,})[\r\n]")
_SHOWN_BYTES = 16


class Frame(NamedTuple):
    at: int
    unit: int
    pdu: bytes


class Framing(ABC):
    @abstractmethod
    def encode(self, unit: int, pdu: bytes) -> bytes:
        """Put a PDU into a frame."""

    @abstractmethod
    def replies(self, heard: bytes, unit: int | None = None) -> Iterator[Frame]:
        """Find each whole reply with a right checksum, whatever noise lies between them."""

    @abstractmethod
    def damage(self, heard: bytes, unit: int) -> str:
        """Say why these bytes hold no reply, and which config keys to check."""


class Rtu(Framing):
    def encode(self, unit: int, pdu: bytes) -> bytes:
        body = bytes([unit]) + pdu
        return body + FramerRTU.compute_CRC(body).to_bytes(2)

    def replies(self, heard: bytes, unit: int | None = None) -> Iterator[Frame]:
        at = 0
        while at + 5 <= len(heard):
            size = 3 + reply_size(heard[at + 1 : at + 3])
            frame = heard[at : at + size]
            is_whole = unit in (None, frame[0]) and len(frame) == size
            if is_whole and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                yield Frame(at, frame[0], frame[1:-2])
                at += size
            else:
                at += 1

    def damage(self, heard: bytes, unit: int) -> str:
        advice = "check `baud`, `parity` and the termination"
        if any(ASCII.replies(heard)):
            return 'its reply is Modbus ASCII: set driver = "modbus-ascii"'
        if len(heard) < 3 or heard[0] != unit:
            return f"its reply ({heard[:_SHOWN_BYTES].hex(' ')}) is no RTU frame: {advice}"
        size = 3 + reply_size(heard[1:3])
        if len(heard) < size:
            return f"its reply of {size} bytes is cut short after {len(heard)}: {advice}"
        got, right = heard[size - 2 : size], self.encode(unit, heard[1 : size - 2])[-2:]
        return f"its reply has the CRC {got.hex(' ')}, not {right.hex(' ')}: {advice}"


class Ascii(Framing):
    def encode(self, unit: int, pdu: bytes) -> bytes:
        body = bytes([unit]) + pdu
        return b":%s%02X\r\n" % (body.hex().upper().encode(), FramerAscii.compute_LRC(body))

    def replies(self, heard: bytes, unit: int | None = None) -> Iterator[Frame]:
        for found in _ASCII_FRAME.finditer(heard):
            body = bytes.fromhex(found[1].decode())
            pdu, is_intact = body[1:-1], FramerAscii.check_LRC(body[:-1], body[-1])
            if unit in (None, body[0]) and is_intact and len(pdu) >= reply_size(pdu):
                yield Frame(found.start(), body[0], pdu[: reply_size(pdu)])

    def damage(self, heard: bytes, unit: int) -> str:
        advice = "check `baud`, `data_bits` and `parity`"
        if any(RTU.replies(heard)):
            return 'its reply is Modbus RTU: set driver = "modbus-rtu"'
        if not (found := _ASCII_FRAME.search(heard)):
            return f"its reply ({heard[:_SHOWN_BYTES]!r}) is no whole ASCII frame: {advice}"
        body = bytes.fromhex(found[1].decode())
        if (right := FramerAscii.compute_LRC(body[:-1])) != body[-1]:
            return f"its reply has the LRC {body[-1]:02X}, not {right:02X}: {advice}"
        size = reply_size(body[1:])
        return (
            f"its reply ends after {len(body) - 2} of the {size} bytes that it announces: {advice}"
        )


RTU, ASCII = Rtu(), Ascii()
