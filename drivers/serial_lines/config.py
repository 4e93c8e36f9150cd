"""The section of the driver `serial-lines`. Its boards have units and registers, as in Modbus."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from drivers.modbus.units import SerialUnitConfig, UnitConfig

if TYPE_CHECKING:
    from drivers.modbus.bus import Bus


class SerialLines(SerialUnitConfig):
    """A small board on a serial line."""

    driver: Literal["serial-lines"] = Field(
        description="A microcontroller that speaks the mailbox as lines of text."
    )

    def make_bus(self, sharing: Sequence[UnitConfig]) -> "Bus":
        from drivers.serial_lines.bus import LinesBus

        return LinesBus(self.port, self.line_settings(sharing))


DRIVERS = (SerialLines,)
