"""Registers read and written by text lines on a serial port. A reply repeats its request's id."""

import random

from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.modbus.bus import Bus
from drivers.ports.serial import LineSettings, port_for
from drivers.serial_lines.line_format import MAX_LINE, REPLY, REQUEST, intact_lines, line


class LinesBus(Bus):
    """It takes the Modbus messages that a mailbox needs, and so shares a bus's way with units."""

    def __init__(self, path: str, settings: LineSettings) -> None:
        super().__init__(path, settings.request_gap_s)
        self.port, self._settings = port_for(path, settings, self.adaptations), settings
        self._id = random.SystemRandom().randrange(65535)  # unlike that of an earlier process

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        self._id = wire.successor(self._id)
        ours = self._id, request.dev_id
        verb = "R" if request.function_code == 3 else "W"
        fields = [request.count] if verb == "R" else request.registers
        question = line(REQUEST, *ours, verb, request.address, *fields)

        def find_answer(heard: bytes) -> ModbusPDU | None:
            for number, unit, letter, numbers in intact_lines(REPLY, heard):
                if (number, unit) != ours:
                    continue
                if letter == "E" and len(numbers) == 1:
                    return ExceptionResponse(request.function_code, numbers[0])
                if letter == verb:
                    read = ReadHoldingRegistersResponse(registers=numbers)
                    return read if verb == "R" else request  # a write's reply repeats it
            return None

        def explain(heard: bytes) -> LinkError:
            return _explain(heard.replace(question, b""), timeout_s)

        wait_s = timeout_s + MAX_LINE * self._settings.character_s
        return await self.port.ask(question, find_answer, explain, wait_s, is_read=verb == "R")

    async def close(self) -> None:
        await self.port.close()


def _explain(heard: bytes, timeout_s: float) -> LinkError:
    if not heard:
        return LinkError(
            f"no answer within {timeout_s * 1000:g} ms: check `unit`, `baud`, "
            "and that TX goes to RX"
        )
    if any(intact_lines(REPLY, heard)):
        return LinkError(
            "its reply is to another request: raise `timeout_ms`, and have it repeat the id"
        )
    return LinkError(
        f"its reply is garbled ({heard[-40:]!r}): check `baud`, `parity` and its checksum"
    )
