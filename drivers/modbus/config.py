"""The sections of the drivers `modbus-tcp`, `modbus-rtu` and `modbus-ascii`.

The modules that need pymodbus are imported only when a device is made.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.live.device import Device
from drivers.base.config import Machine
from drivers.base.keys import Host, Port, as_list, canonical_host
from drivers.handshakes.tags.config import TagsConfig
from drivers.modbus.addresses import DATA_AREAS
from drivers.modbus.options import Options
from drivers.modbus.tag_keys import RegisterTags
from drivers.modbus.units import Baud, Parity, SerialUnitConfig, UnitConfig, line_timing

if TYPE_CHECKING:
    from drivers.modbus.bus import Bus


class Modbus(TagsConfig, UnitConfig, Options):
    """A Modbus unit, with either handshake."""

    tags: Annotated[
        list[RegisterTags],
        BeforeValidator(as_list, json_schema_input_type=RegisterTags | list[RegisterTags]),
    ] = Field(default_factory=list)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _tags_have_no_base(self) -> Self:
        if self.tags and "base" in self.model_fields_set:
            raise ValueError(
                "`base` is for a mailbox, and each tag has its whole address. Remove the key."
            )
        return self

    @property
    def unit_options(self) -> Options:
        return Options(**{key: getattr(self, key) for key in Options.model_fields})

    def make_device(self, machine: Machine) -> Device:
        if not self.tags:
            return super().make_device(machine)
        from drivers.modbus.bus import Unit
        from drivers.modbus.tag_link import ModbusTagLink

        bus, tags = self._shared_bus(machine), self.tags[machine.number - 1].tag_map()
        adapter = bus.adapter(self.unit)
        for role, tag in (tags.inputs() | tags.outputs()).items():
            words = [(DATA_AREAS[area], at) for area, at in tag.places]
            adapter.inner_words.update(words[1:])
            if role in ("fault", "fault_code"):
                adapter.fault_words.update(words)
        unit = Unit(bus, self.unit, self.timeout_ms / 1000)
        return self.tags_device(ModbusTagLink(unit, tags), machine)


class ModbusTcp(Modbus):
    """A Modbus unit on Ethernet."""

    driver: Literal["modbus-tcp"] = Field(
        description="Modbus TCP, for a PLC on Ethernet or a unit behind a gateway."
    )
    host: Host = Field(description="The PLC's address or name.")
    port: Port = Field(default=502, description="The PLC's TCP port.")
    check_transaction_id: bool = Field(
        default=True, description="With true, a reply must repeat the request's transaction id."
    )
    check_unit_id: bool = Field(
        default=True, description="With true, a reply must repeat the request's unit id."
    )

    @property
    def line(self) -> tuple[str, int]:
        return canonical_host(self.host), self.port

    @property
    def shown_address(self) -> str:
        return f"{self.host}:{self.port} unit {self.unit}"

    def make_bus(self, sharing: Sequence["ModbusTcp"]) -> "Bus":
        from drivers.modbus.tcp import TcpBus

        return TcpBus(
            *self.line,
            **line_timing(sharing),
            check_transaction_id=all(section.check_transaction_id for section in sharing),
            check_unit_id=all(section.check_unit_id for section in sharing),
        )


class SerialModbus(Modbus, SerialUnitConfig):
    """A Modbus unit on a serial line."""

    unit: Annotated[int, Field(ge=1, le=247)] = 1  # 0 would command every unit on the line
    baud: Baud = 19200  # these two are the standard's defaults
    parity: Parity = "even"


class ModbusRtu(SerialModbus):
    """A unit that speaks Modbus RTU."""

    driver: Literal["modbus-rtu"] = Field(
        description="Modbus RTU, for a unit on an RS-485 or RS-232 line."
    )

    def make_bus(self, sharing: Sequence[UnitConfig]) -> "Bus":
        from drivers.modbus.serial import RtuBus

        return RtuBus(self.port, self.line_settings(sharing))


class ModbusAscii(SerialModbus):
    """A unit that speaks Modbus ASCII."""

    driver: Literal["modbus-ascii"] = Field(
        description="Modbus ASCII, for a unit on a serial line."
    )
    data_bits: Annotated[int, Field(ge=7, le=8)] = Field(
        default=7, description="The number of data bits in a character."
    )

    def make_bus(self, sharing: Sequence[UnitConfig]) -> "Bus":
        from drivers.modbus.serial import AsciiBus

        return AsciiBus(self.port, self.line_settings(sharing, self.data_bits))


DRIVERS = (ModbusTcp, ModbusRtu, ModbusAscii)
