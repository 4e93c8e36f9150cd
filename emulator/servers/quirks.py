"""The ways in which an emulated Modbus device departs from the standard.

See docs/connect/commissioning.md.
"""

import struct
from typing import Annotated, Literal

from pydantic import Field

from drivers.base.keys import Pause, Word
from drivers.modbus.options import RequestLimits


class Quirks(RequestLimits):
    """Holds a device's quirks. The fields are the keys of `[faults]`.

    A fault happens at random, but a quirk applies to every request.
    """

    # Requests that the device refuses
    write_functions: Literal["both", "single", "multiple"] = "both"
    gaps_read_as_zero: bool = False
    refusal: Literal[1, 2, 3, "silence"] | None = None  # by default, what the standard says

    # Its replies
    write_reply: Literal["echo", "zero", "wrong-address", "acknowledge"] = "echo"
    padding: Annotated[int, Field(ge=0, le=16)] = 0
    transaction_id: Literal["echo", "swapped", "zero"] = "echo"
    reply_unit: Annotated[int, Field(ge=0, le=255)] | None = None
    length_error: Annotated[int, Field(ge=-16, le=16)] = 0

    # Its timing
    connect_delay_ms: Pause = 0
    request_gap_ms: Pause = 0
    close_after_reply: bool = False
    close_when_idle_ms: Pause = 0

    # The tags that the controller writes
    outputs: Literal["readable", "write-only", "read-as-zero"] = "readable"
    outputs_late_ms: Pause = 0
    clamp_settings: Word | None = None
    busy_starts: Annotated[int, Field(ge=0, le=1000)] = 0

    @property
    def has_gaps(self) -> bool:
        """Return whether a read may include places that belong to no tag and no mailbox."""
        return self.gaps_read_as_zero or self.widens_reads

    def exception_code_for(self, request: bytes) -> int | None:
        """Return the standard's exception code, if the device refuses this request's form."""
        function = request[0]
        if function in {"single": (15, 16), "multiple": (5, 6)}.get(self.write_functions, ()):
            return 1
        if function not in (1, 2, 3, 4, 16):
            return None
        address, count = struct.unpack_from(">xHH", request)
        if function == 16:
            return 3 if count > self.max_write_registers else None
        is_bits = function <= 2
        if count > (self.max_read_bits if is_bits else self.max_read_registers):
            return 3
        step = self.align_bits if is_bits else self.align_registers
        return 2 if address % step or (is_bits and self.read_bits_from_zero and address) else None

    def reply_to_write(self, echo: bytes) -> bytes:
        """Make the reply to a write that was carried out."""
        function, address, value = struct.unpack(">BHH", echo)
        match self.write_reply:
            case "zero":
                return struct.pack(">BHH", function, address, 0)
            case "wrong-address":
                return struct.pack(">BHH", function, (address + 1) % 65536, value)
            case "acknowledge":
                return bytes([function | 0x80, 5])
        return echo

    def tcp_frame(self, transaction: int, unit: int, reply: bytes) -> bytes:
        """Put the header of Modbus TCP before a reply."""
        ids = {"swapped": transaction.to_bytes(2, "little"), "zero": b"\0\0"}
        body = bytes([self.unit_in_reply(unit)]) + reply + bytes(self.padding)
        length = max(0, len(body) + self.length_error)
        return ids.get(self.transaction_id, transaction.to_bytes(2)) + length.to_bytes(4) + body

    def unit_in_reply(self, unit: int) -> int:
        """Return the unit id that the device puts into its reply."""
        return unit if self.reply_unit is None else self.reply_unit


NO_QUIRKS = Quirks()
