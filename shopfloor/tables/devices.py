"""The keys of each kind of device. Its links are in `shopfloor.service.wiring.DRIVERS`."""

import os
from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from drivers.broker import topic_level
from drivers.serial_port import LineSettings
from drivers.tag_map import TagMap, parse_address
from models.plant.schema import Number, Table, Word
from models.plant.text import FilePath
from shopfloor.service.folders import relative_to
from shopfloor.tables.broker import BrokerKeys, Topic
from shopfloor.tables.tags import Tags, as_list
from shopfloor.tables.values import LOOPBACK, Host, Milliseconds, PathText, Port

Baud = Annotated[int, Field(ge=300, le=4_000_000)]
Parity = Literal["none", "even", "odd"]


class Keys(Table):
    def placed(self, config: FilePath, name: str) -> Self:
        """With what depends on the config's folder, or on the device's name, filled in."""
        return self


class Plc(Keys):
    """Any device that is sent opcodes."""

    handshake: Literal["mailbox"] = "mailbox"
    poll_ms: Milliseconds = 10
    timeout_ms: Milliseconds = 200
    opcodes: dict[str, Number] = Field(default_factory=dict)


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

    @property
    @abstractmethod
    def line(self) -> Any:
        """Equal for the devices that share a connection or a serial line."""

    @property
    def tag_maps(self) -> list[TagMap]:
        """One for each machine, or none for a mailbox."""
        return []


class Modbus(OnBus):
    handshake: Literal["mailbox", "tags"] = "mailbox"  # type: ignore[assignment]
    tags: TagTables = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_handshake(self) -> Self:
        if self.handshake == "tags" and not self.tags:
            raise ValueError("it has no `tags` table; add one with `start`, `busy` and `done`")
        if self.handshake != "tags" and self.tags:
            raise ValueError('it has tags, but speaks the mailbox; add handshake = "tags"')
        if self.tags and "base" in self.model_fields_set:
            raise ValueError("`base` is for a mailbox, and tags have whole addresses; remove it")
        return self

    @property
    def tag_maps(self) -> list[TagMap]:
        return [it.tag_map() for it in self.tags]


class ModbusTcp(Modbus):
    driver: Literal["modbus-tcp"]
    host: Host
    port: Port = 502

    @property
    def line(self) -> tuple[str, int]:
        host = self.host.lower()
        return LOOPBACK if host == "localhost" else host, self.port


class Serial(OnBus):
    port: PathText
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1

    @property
    def line(self) -> str:
        return self.port

    @property
    def settings(self) -> LineSettings:
        return LineSettings(self.baud, self.parity, self.stop_bits)

    def placed(self, config: FilePath, name: str) -> Self:
        return self.model_copy(update={"port": os.path.abspath(relative_to(config, self.port))})


class ModbusRtu(Serial, Modbus):
    driver: Literal["modbus-rtu"]
    handshake: Literal["mailbox", "tags"] = "mailbox"
    unit: Annotated[int, Field(ge=1, le=247)] = 1  # 0 would command every unit on the line
    baud: Baud = 19200  # these two are the standard's defaults
    parity: Parity = "even"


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


class Timed(Keys):
    driver: Literal["timed"]


DeviceTable = Annotated[
    ModbusTcp | ModbusRtu | SerialLines | Mqtt | Own | Timed, Field(discriminator="driver")
]
