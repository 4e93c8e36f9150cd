"""The protocols of a serial line: RTU, ASCII and text lines.

Each function answers every whole request for one of our units, and returns the bytes that are left.
"""

import re
import struct
from collections.abc import Callable
from functools import partial

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU
from pymodbus.pdu import DecodePDU

from drivers.serial_lines.line_format import MAX_LINE, REPLY, REQUEST, intact_lines, line
from emulator.servers.faults import Endpoint, Faults
from emulator.servers.modbus import ILLEGAL_FUNCTION, Registers, exception_reply

Protocol = Callable[[Registers, Faults, Endpoint, bytes], bytes]

MAX_FRAME, MAX_ASCII_FRAME = 256, 513
_RTU, _ASCII = FramerRTU(DecodePDU(True)), FramerAscii(DecodePDU(True))
_ASCII_FRAME = re.compile(rb":((?:[0-9A-F]{2}){3,})\r\n")


def hear_rtu(registers: Registers, faults: Faults, end: Endpoint, received: bytes) -> bytes:
    """Answer Modbus RTU. A pty has no timing, so a frame is found by its length and checksum."""
    at = used = 0
    while at + 8 <= len(received):
        size = 9 + received[at + 6] if received[at + 1] in (15, 16) else 8
        frame = received[at : at + size]
        if len(frame) == size and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
            _serve(registers, faults, end, _RTU, frame[:-2])
            at = used = at + size
        else:
            at += 1
    return received[used:][-MAX_FRAME:]


def hear_ascii(registers: Registers, faults: Faults, end: Endpoint, received: bytes) -> bytes:
    """Answer Modbus ASCII."""
    for digits in _ASCII_FRAME.findall(received):
        frame = bytes.fromhex(digits.decode())
        if FramerAscii.check_LRC(frame[:-1], frame[-1]):
            _serve(registers, faults, end, _ASCII, frame[:-1])
    return received.rpartition(b"\n")[2][-MAX_ASCII_FRAME:]


def _serve(
    registers: Registers, faults: Faults, end: Endpoint, framer: FramerBase, body: bytes
) -> None:
    unit, request, quirks = body[0], body[1:], faults.quirks

    def framed(reply: bytes) -> bytes:
        return reply and framer.encode(reply, quirks.unit_in_reply(unit), 0) + bytes(quirks.padding)

    if unit in registers.units:
        faults.serve(
            end,
            lambda: framed(registers.answer(unit, request)),
            lambda code: framed(exception_reply(request, code)),
        )


def hear_lines(registers: Registers, faults: Faults, end: Endpoint, received: bytes) -> bytes:
    """Answer the text lines of the driver `serial-lines`."""
    for number, unit, letter, numbers in intact_lines(REQUEST, received):
        if unit in registers.units:
            answer = partial(_answer_line, registers, number, unit, letter, numbers)
            faults.serve(end, answer, partial(line, REPLY, number, unit, "E"))
    return received.rpartition(b"\n")[2][-MAX_LINE:]


def _answer_line(
    registers: Registers, number: int, unit: int, letter: str, numbers: list[int]
) -> bytes:
    match letter, numbers:
        case "R", [address, count]:
            request = struct.pack(">BHH", 3, address, count)
        case "W", [address, word] if registers.quirks.write_functions == "single":
            request = struct.pack(">BHH", 6, address, word)
        case "W", [address, *words]:
            count = len(words)
            request = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        case _:
            return line(REPLY, number, unit, "E", ILLEGAL_FUNCTION)
    reply = registers.answer(unit, request)
    if not reply:
        return b""
    if reply[0] != request[0]:
        return line(REPLY, number, unit, "E", reply[1])
    read = struct.unpack_from(f">{count}H", reply, 2) if letter == "R" else ()
    return line(REPLY, number, unit, letter, *read)
