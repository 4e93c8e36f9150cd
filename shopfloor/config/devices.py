"""The keys of each kind of device. Its links are in `shopfloor.daemon.wiring.DRIVERS`."""

import hashlib
import json
import os
from abc import abstractmethod
from dataclasses import fields, replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from drivers.handshakes import wire
from drivers.handshakes.tags.tag_map import TagMap, parse_address
from drivers.modbus.request_adapter import (
    MAX_READ_BITS,
    MAX_READ_REGISTERS,
    MAX_WRITE_REGISTERS,
    Options,
)
from drivers.mqtt.broker import topic_level
from drivers.ports.serial import LineSettings, Rs485, socket_address, socket_url
from models.files.text import FilePath
from models.files.validation import Section
from models.plant.value_types import Number, Word
from shopfloor.config.broker import BrokerKeys, Topic
from shopfloor.config.paths import relative_to
from shopfloor.config.tags import Tags, as_list
from shopfloor.config.values import Host, Milliseconds, PathText, Pause, Port, canonical_host

Baud = Annotated[int, Field(ge=300, le=4_000_000)]
Parity = Literal["none", "even", "odd"]
ReadRegisters = Annotated[int, Field(ge=1, le=MAX_READ_REGISTERS)]
ReadBits = Annotated[int, Field(ge=1, le=MAX_READ_BITS)]
WriteRegisters = Annotated[int, Field(ge=1, le=MAX_WRITE_REGISTERS)]


class Keys(Section):
    def placed(self, config: FilePath, name: str) -> Self:
        """With what depends on the config's folder, or on the device's name, filled in."""
        return self

    def address_of(self, machine: int) -> str:
        """Where a machine is. Journals keep this text, so its form must never change."""
        return ""


class Plc(Keys):
    """Any device that is sent opcodes."""

    handshake: Literal["mailbox"] = "mailbox"
    poll_ms: Milliseconds = 10
    timeout_ms: Milliseconds = 200
    opcodes: dict[str, Number] = Field(default_factory=dict)
    device_number: Annotated[int, Field(ge=1, le=65535)] | None = None
    confirm_ms: Annotated[float, Field(ge=0, le=500)] = 0

    def device_number_of(self, machine: int) -> int | None:
        return self.device_number and self.device_number + machine - 1


def _base(given: object) -> object:
    """A number is an address on the wire, unless a manual could have meant another by it."""
    if isinstance(given, str):
        if (at := parse_address(given)).table != "holding" or at.is_bit:
            raise ValueError(f'a mailbox cannot start at {at}; name a holding register: "40001"')
        return at.index
    if isinstance(given, int) and (40_001 <= given <= 49_999 or 400_001 <= given <= 465_536):
        wire = f', or "holding {given:#x}" for that address on the wire' * (given <= 65_535)
        raise ValueError(
            f"a number here counts from 0, and {given} looks like a manual's; write"
            f' "{given}", in quotes, for the register that a manual calls so{wire}'
        )
    return given


Base = Annotated[Word, BeforeValidator(_base, json_schema_input_type=Word | str)]
TagTables = Annotated[
    list[Tags], BeforeValidator(as_list, json_schema_input_type=Tags | list[Tags])
]


class OnBus(Plc):
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    base: Base = 0
    connect_delay_ms: Pause = 0
    request_gap_ms: Annotated[float, Field(ge=0, le=1000)] = 0
    close_after_reply: bool = False

    @property
    @abstractmethod
    def line(self) -> Any:
        """Equal for the devices that share a connection or a serial line."""

    @property
    def tag_maps(self) -> list[TagMap]:
        """One for each machine, or none for a mailbox."""
        return []

    @property
    def unit_options(self) -> Options:
        return Options()

    def address_of(self, machine: int) -> str:
        line = self.line if isinstance(self.line, str) else "{}:{}".format(*self.line)
        if maps := self.tag_maps:
            return f"{line} unit {self.unit} start {maps[machine - 1].start.tag.at}"
        return f"{line} unit {self.unit} register {wire.mailbox_address(self.base, machine)}"


class Modbus(OnBus):
    handshake: Literal["mailbox", "tags"] = "mailbox"  # type: ignore[assignment]
    tags: TagTables = Field(default_factory=list)
    write_functions: Literal["auto", "single", "multiple"] = "auto"
    max_read_registers: ReadRegisters = MAX_READ_REGISTERS
    max_read_bits: ReadBits = MAX_READ_BITS
    max_write_registers: WriteRegisters = MAX_WRITE_REGISTERS
    align_registers: ReadRegisters = 1
    align_bits: ReadBits = 1
    read_bits_from_zero: bool = False
    one_value_per_read: bool = False
    check_write_echo: bool = True

    @model_validator(mode="after")
    def _blocks_fit_a_read(self) -> Self:
        for kind in ("registers", "bits"):
            if getattr(self, f"align_{kind}") > getattr(self, f"max_read_{kind}"):
                raise ValueError(
                    f"a block of `align_{kind}` is longer than `max_read_{kind}`; lower the first "
                    "or raise the second"
                )
        return self

    @model_validator(mode="after")
    def _one_handshake(self) -> Self:
        if self.handshake == "tags" and not self.tags:
            raise ValueError("it has no `tags` table; add one with `start`, `busy` and `done`")
        if self.handshake != "tags" and self.tags:
            raise ValueError('it has tags, but speaks the mailbox; add handshake = "tags"')
        if self.tags and "base" in self.model_fields_set:
            raise ValueError("`base` is for a mailbox, and tags have whole addresses; remove it")
        if self.tags and (keys := self.model_fields_set & {"device_number", "confirm_ms"}):
            raise ValueError(f"`{min(keys)}` is for a mailbox, and this device has tags; remove it")
        return self

    @property
    def tag_maps(self) -> list[TagMap]:
        return [it.tag_map() for it in self.tags]

    @property
    def unit_options(self) -> Options:
        return Options(**{key.name: getattr(self, key.name) for key in fields(Options)})


class ModbusTcp(Modbus):
    driver: Literal["modbus-tcp"]
    host: Host
    port: Port = 502
    check_transaction_id: bool = True
    check_unit_id: bool = True

    @property
    def line(self) -> tuple[str, int]:
        return canonical_host(self.host), self.port


def _serial_port(text: str) -> str:
    if address := socket_address(text):
        return socket_url(canonical_host(address[0]), address[1])
    if "://" in text:
        raise ValueError(
            'give a device file such as "/dev/ttyUSB0", or a serial server as '
            '"socket://HOST:PORT", with a port from 1 to 65535'
        )
    return text


class Rs485Keys(Section):
    rts_high_during_send: bool = True
    rts_high_after_send: bool = False
    delay_before_send_ms: Annotated[int, Field(ge=0, le=100)] = 0  # the kernel's limit
    delay_after_send_ms: Annotated[int, Field(ge=0, le=100)] = 0
    receive_during_send: bool = False


class Serial(OnBus):
    port: Annotated[PathText, AfterValidator(_serial_port)]
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    rs485: Rs485Keys | None = None

    @model_validator(mode="after")
    def _keys_fit_the_port(self) -> Self:
        if self.server and self.rs485:
            raise ValueError("`rs485` is for a port of this computer; set it in the serial server")
        if self.close_after_reply and not self.server:
            raise ValueError("`close_after_reply` is for a socket:// `port`; remove it")
        return self

    @property
    def server(self) -> tuple[str, int] | None:
        """The serial server's host and port, if the line is behind one."""
        return socket_address(self.port)

    @property
    def line(self) -> str:
        return self.port

    @property
    def settings(self) -> LineSettings:
        return LineSettings(
            self.baud,
            self.parity,
            self.stop_bits,
            rs485=Rs485(**self.rs485.model_dump()) if self.rs485 else None,
            connect_delay_s=self.connect_delay_ms / 1000,
            request_gap_s=self.request_gap_ms / 1000,
            close_after_reply=self.close_after_reply,
        )

    def placed(self, config: FilePath, name: str) -> Self:
        if self.server:
            return self
        return self.model_copy(update={"port": os.path.abspath(relative_to(config, self.port))})


class SerialModbus(Serial, Modbus):
    handshake: Literal["mailbox", "tags"] = "mailbox"
    unit: Annotated[int, Field(ge=1, le=247)] = 1  # 0 would command every unit on the line
    baud: Baud = 19200  # these two are the standard's defaults
    parity: Parity = "even"


class ModbusRtu(SerialModbus):
    driver: Literal["modbus-rtu"]


class ModbusAscii(SerialModbus):
    driver: Literal["modbus-ascii"]
    data_bits: Annotated[int, Field(ge=7, le=8)] = 7  # the standard's default

    @property
    def settings(self) -> LineSettings:
        return replace(super().settings, data_bits=self.data_bits)


class SerialLines(Serial):
    driver: Literal["serial-lines"]


class Mqtt(Plc, BrokerKeys):
    driver: Literal["mqtt"]
    topic: Topic = ""
    poll_ms: Milliseconds = 200  # a device tells of its changes
    timeout_ms: Milliseconds = 1000

    def placed(self, config: FilePath, name: str) -> Self:
        topic = self.topic or f"shopfloor-devices/{topic_level(name)}"
        return self.model_copy(update={"topic": topic})

    def address_of(self, machine: int) -> str:
        return "{}:{} topic {}/{}".format(*self.address, self.topic, machine)


def _class_name(text: str) -> str:
    source, _, name = text.rpartition(":")
    if not source.strip() or "\0" in source or not name.isidentifier():
        raise ValueError('give a file or a module, a colon and a class, as in "oven.py:Oven"')
    return text


class Own(Keys):
    driver: Literal["python"]
    class_name: Annotated[str, AfterValidator(_class_name)] = Field(alias="class")
    options: dict[str, Any] = Field(default_factory=dict)
    poll_ms: Milliseconds = 100
    timeout_ms: Milliseconds = 5000

    def address_of(self, machine: int) -> str:
        """Its address is somewhere in its options. They may hold a password, so they are hashed."""
        options = json.dumps(self.options, sort_keys=True, default=str).encode()
        return f"a driver with the options {hashlib.sha256(options).hexdigest()[:8]}"


class Timed(Keys):
    driver: Literal["timed"]


DeviceTable = Annotated[
    ModbusTcp | ModbusRtu | ModbusAscii | SerialLines | Mqtt | Own | Timed,
    Field(discriminator="driver"),
]
