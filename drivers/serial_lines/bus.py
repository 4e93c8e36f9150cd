"""Reads and writes registers with lines of text on a serial port.

A reply repeats the id of its request, so a late reply is never taken for the current one.
"""

import random

from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.modbus.bus import Bus
from drivers.ports.serial import LineSettings, port_for
from drivers.serial_lines.line_format import MAX_LINE, REPLY, REQUEST, intact_lines, line


class LinesBus(Bus):
    """Translates a mailbox's Modbus requests into lines, so that `Bus` can manage the units."""

    def __init__(self, path: str, settings: LineSettings) -> None:
        super().__init__(path, settings.request_gap_s)
        self.port, self._settings = port_for(path, settings, self.adaptations), settings
        self._id = random.SystemRandom().randrange(65535)  # to differ from an earlier process

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        self._id = wire.successor(self._id)
        ours = self._id, request.dev_id
        verb = "R" if request.function_code == 3 else "W"
        fields = [request.count] if verb == "R" else request.registers
        request_line = line(REQUEST, *ours, verb, request.address, *fields)

        def find_answer(received: bytes) -> ModbusPDU | None:
            for number, unit, letter, numbers in intact_lines(REPLY, received):
                if (number, unit) != ours:
                    continue
                if letter == "E" and len(numbers) == 1:
                    return ExceptionResponse(request.function_code, numbers[0])
                if letter == verb:
                    read = ReadHoldingRegistersResponse(registers=numbers)
                    return read if verb == "R" else request  # a write's reply repeats it
            return None

        def explain(received: bytes) -> LinkError:
            return _explain(received.replace(request_line, b""), timeout_s)

        wait_s = timeout_s + MAX_LINE * self._settings.character_s
        return await self.port.ask(request_line, find_answer, explain, wait_s, is_read=verb == "R")

    async def close(self) -> None:
        await self.port.close()


def _explain(received: bytes, timeout_s: float) -> LinkError:
    if not received:
        return LinkError(
            f"The device gave no answer within {timeout_s * 1000:g} ms. Check `unit`, `baud`, and "
            "that TX is wired to RX."
        )
    if any(intact_lines(REPLY, received)):
        return LinkError(
            "The reply belongs to another request. Raise `timeout_ms`, and check that the device "
            "repeats the request's id."
        )
    return LinkError(
        f"The reply is garbled ({received[-40:]!r}). Check `baud`, `parity` and how the device "
        "computes its checksum."
    )
