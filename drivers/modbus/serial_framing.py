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
    """Holds an intact reply, and its position `at` in the received bytes."""

    at: int
    unit: int
    pdu: bytes


class Framing(ABC):
    """Puts messages into frames, and finds frames in received bytes."""

    @abstractmethod
    def encode(self, unit: int, pdu: bytes) -> bytes:
        """Put a PDU into a frame."""

    @abstractmethod
    def replies(self, received: bytes, unit: int | None = None) -> Iterator[Frame]:
        """Find each complete reply with a correct checksum, and skip any noise between them."""

    @abstractmethod
    def explain_damage(self, received: bytes, unit: int) -> str:
        """Say why these bytes hold no reply, and which config keys to check."""


class Rtu(Framing):
    """Frames a message as binary bytes with a CRC."""

    def encode(self, unit: int, pdu: bytes) -> bytes:
        body = bytes([unit]) + pdu
        return body + FramerRTU.compute_CRC(body).to_bytes(2)

    def replies(self, received: bytes, unit: int | None = None) -> Iterator[Frame]:
        at = 0
        while at + 5 <= len(received):
            size = 3 + reply_size(received[at + 1 : at + 3])
            frame = received[at : at + size]
            is_whole = unit in (None, frame[0]) and len(frame) == size
            if is_whole and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                yield Frame(at, frame[0], frame[1:-2])
                at += size
            else:
                at += 1

    def explain_damage(self, received: bytes, unit: int) -> str:
        advice = "Check `baud`, `parity` and the line's termination."
        if any(ASCII.replies(received)):
            return 'The reply is Modbus ASCII. Set driver = "modbus-ascii".'
        if len(received) < 3 or received[0] != unit:
            return f"The reply ({received[:_SHOWN_BYTES].hex(' ')}) is not an RTU frame. {advice}"
        size = 3 + reply_size(received[1:3])
        if len(received) < size:
            return f"The reply ends after {len(received)} of its {size} bytes. {advice}"
        got, right = received[size - 2 : size], self.encode(unit, received[1 : size - 2])[-2:]
        return f"The reply has the CRC {got.hex(' ')}, not {right.hex(' ')}. {advice}"


class Ascii(Framing):
    """Frames a message as a line of hexadecimal digits with an LRC."""

    def encode(self, unit: int, pdu: bytes) -> bytes:
        body = bytes([unit]) + pdu
        return b":%s%02X\r\n" % (body.hex().upper().encode(), FramerAscii.compute_LRC(body))

    def replies(self, received: bytes, unit: int | None = None) -> Iterator[Frame]:
        for found in _ASCII_FRAME.finditer(received):
            body = bytes.fromhex(found[1].decode())
            pdu, is_intact = body[1:-1], FramerAscii.check_LRC(body[:-1], body[-1])
            if unit in (None, body[0]) and is_intact and len(pdu) >= reply_size(pdu):
                yield Frame(found.start(), body[0], pdu[: reply_size(pdu)])

    def explain_damage(self, received: bytes, unit: int) -> str:
        advice = "Check `baud`, `data_bits` and `parity`."
        if any(RTU.replies(received)):
            return 'The reply is Modbus RTU. Set driver = "modbus-rtu".'
        if not (found := _ASCII_FRAME.search(received)):
            return (
                f"The reply ({received[:_SHOWN_BYTES]!r}) is not a complete ASCII frame. {advice}"
            )
        body = bytes.fromhex(found[1].decode())
        if (right := FramerAscii.compute_LRC(body[:-1])) != body[-1]:
            return f"The reply has the LRC {body[-1]:02X}, not {right:02X}. {advice}"
        size = reply_size(body[1:])
        return (
            f"The reply ends after {len(body) - 2} of the {size} bytes that it announces. {advice}"
        )


RTU, ASCII = Rtu(), Ascii()
