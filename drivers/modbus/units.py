"""The keys and the checks of any device that is a numbered unit on a shared line.

A line is a TCP connection or a serial line. All devices on a line share one `Bus`.
"""

import json
import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.live.device import Device
from drivers.base.config import ConfigFolder, Machine, Problem, grouped
from drivers.base.keys import PathText, Pause, Section, Word, canonical_host
from drivers.handshakes import wire
from drivers.handshakes.mailbox.config import PlcConfig
from drivers.handshakes.tags.checks import tag_conflicts
from drivers.handshakes.tags.config import tag_maps
from drivers.modbus.addresses import parse_address
from drivers.modbus.options import Options
from drivers.ports.serial import LineSettings, Rs485, socket_address, socket_url

if TYPE_CHECKING:
    from drivers.modbus.bus import Bus

Baud = Annotated[int, Field(ge=300, le=4_000_000)]
Parity = Literal["none", "even", "odd"]
_Span = tuple[int, int, str]  # a device's first register, the register after its last, its name


def _base(given: object) -> object:
    """Take a number as an address on the wire, unless a manual could mean another by it."""
    if isinstance(given, str):
        if (at := parse_address(given)).area != "holding" or at.is_bit:
            raise ValueError(
                f'A mailbox cannot start at {at}. Name a holding register, such as "40001".'
            )
        return at.index
    if isinstance(given, int) and (40_001 <= given <= 49_999 or 400_001 <= given <= 465_536):
        on_wire = f', or "holding {given:#x}" for that address on the wire' * (given <= 65_535)
        raise ValueError(
            f"A number here counts from 0, but {given} looks like a number from a manual. Write"
            f' "{given}", in quotes, for the register with that number in a manual{on_wire}.'
        )
    return given


class UnitConfig(PlcConfig):
    """A device whose mailboxes or tags are in the registers of one unit."""

    address_keys = frozenset({"host", "port", "unit", "base"})

    unit: Annotated[int, Field(ge=0, le=255)] = Field(
        default=1, description="The unit's address on its line."
    )
    base: Annotated[Word, BeforeValidator(_base, json_schema_input_type=Word | str)] = Field(
        default=0,
        description="The first register of the first mailbox: a number that counts from 0, or a"
        ' text such as "40001". Each further machine takes the next 32 registers.',
    )
    connect_delay_ms: Pause = Field(
        default=0,
        description="The pause between connecting, or opening the port, and the first request, in"
        " milliseconds.",
    )
    request_gap_ms: Annotated[float, Field(ge=0, le=1000)] = Field(
        default=0,
        description="The shortest time between a reply and the next request, in milliseconds.",
    )
    close_after_reply: bool = Field(
        default=False,
        description="With true, the link makes a new TCP connection for each request.",
    )

    @property
    @abstractmethod
    def line(self) -> Any:
        """A port's name, or a host and a port. It is equal for the devices that share a line."""

    @property
    def unit_options(self) -> Options:
        """The requests that the unit accepts."""
        return Options()

    @abstractmethod
    def make_bus(self, sharing: Sequence[Any]) -> "Bus":
        """Make the bus for the devices that share this line, with keys that suit all of them."""

    def address_of(self, machine: int) -> str:
        line = self.line if isinstance(self.line, str) else "{}:{}".format(*self.line)
        if maps := tag_maps(self):
            return f"{line} unit {self.unit} start {maps[machine - 1].start.tag.at}"
        return f"{line} unit {self.unit} register {wire.mailbox_address(self.base, machine)}"

    def make_device(self, machine: Machine) -> Device:
        from drivers.modbus.mailbox_link import ModbusLink

        bus, timeout_s = self._shared_bus(machine), self.timeout_ms / 1000
        link = ModbusLink(bus, self.unit, self.base, machine.number, timeout_s)
        return self.mailbox_device(link, machine)

    def _shared_bus(self, machine: Machine) -> "Bus":
        def by_line() -> dict[Any, dict[str, UnitConfig]]:
            sections = machine.sections.items()
            units = {name: keys for name, keys in sections if isinstance(keys, UnitConfig)}
            return grouped(units, lambda section: section.line)

        sharing = list(machine.shared(UnitConfig, by_line)[self.line].values())
        bus = machine.shared((UnitConfig, self.line), lambda: self.make_bus(sharing))
        bus.adapter(self.unit).options = self.unit_options
        return bus

    @staticmethod
    def conflicts(
        sections: Mapping[str, "UnitConfig"], machines: Mapping[str, int]
    ) -> Iterator[Problem]:
        yield from _serial_conflicts(sections)
        for sharing in grouped(sections, lambda section: (section.line, section.unit)).values():
            maps = {name: tag_maps(section) for name, section in sharing.items()}
            spans = [
                (section.base, section.base + wire.MAILBOX_WORDS * machines[name], name)
                for name, section in sharing.items()
                if not maps[name]
            ]
            yield from _option_conflicts(sharing)
            yield from _mailbox_conflicts(spans)
            yield from tag_conflicts(maps, "`unit`")
            yield from _tags_in_mailboxes(sharing, spans)


def _serial_port(text: str) -> str:
    if address := socket_address(text):
        return socket_url(canonical_host(address[0]), address[1])
    if "://" in text:
        raise ValueError(
            'Give a device file such as "/dev/ttyUSB0", or a serial server as '
            '"socket://HOST:PORT", with a port from 1 to 65535.'
        )
    return text


_RtsDelay = Annotated[int, Field(ge=0, le=100)]  # the kernel's limit


class Rs485Keys(Section):
    """How the kernel switches an RS-485 transceiver with RTS."""

    rts_high_during_send: bool = Field(
        default=True, description="Whether RTS is high during a request."
    )
    rts_high_after_send: bool = Field(
        default=False, description="Whether RTS is high after a request."
    )
    delay_before_send_ms: _RtsDelay = Field(
        default=0,
        description="The pause between switching RTS and the first byte, in milliseconds.",
    )
    delay_after_send_ms: _RtsDelay = Field(
        default=0,
        description="The pause between the last byte and switching RTS back, in milliseconds.",
    )
    receive_during_send: bool = Field(
        default=False, description="With true, the receiver stays on while a request is sent."
    )


class SerialUnitConfig(UnitConfig):
    """A unit on a serial port, or behind a serial server."""

    port: Annotated[PathText, AfterValidator(_serial_port)] = Field(
        description="The serial port, best by its name under /dev/serial/by-id, or a serial server"
        ' as "socket://HOST:PORT".'
    )
    baud: Baud = Field(default=9600, description="The line's speed, in bits a second.")
    parity: Parity = Field(
        default="none",
        description="The parity bit. A character has 8 data bits, unless `data_bits` says"
        " otherwise.",
    )
    stop_bits: Annotated[int, Field(ge=1, le=2)] = Field(
        default=1, description="The number of stop bits in a character."
    )
    rs485: Rs485Keys | None = Field(
        default=None,
        description="With this section, the kernel switches the RS-485 transceiver with RTS.",
    )

    @model_validator(mode="after")
    def _keys_fit_the_port(self) -> Self:
        if self.server and self.rs485:
            raise ValueError(
                "`rs485` is for a port of this computer. Set RS-485 in the serial server."
            )
        if self.close_after_reply and not self.server:
            raise ValueError("`close_after_reply` is for a socket:// `port`. Remove the key.")
        return self

    @property
    def server(self) -> tuple[str, int] | None:
        """The serial server's host and port, if the line is behind a serial server."""
        return socket_address(self.port)

    @staticmethod
    def port_of_server(host: str, port: int) -> str:
        """Return the value of `port` that names this serial server."""
        return socket_url(host, port)

    @property
    def line(self) -> str:
        return self.port

    @property
    def shown_address(self) -> str:
        return f"{self.port} unit {self.unit}"

    def completed(self, device: str, folder: ConfigFolder) -> Self:
        if self.server:
            return self
        return self.model_copy(update={"port": os.path.abspath(folder.path(self.port))})

    def line_settings(self, sharing: Sequence[UnitConfig], data_bits: int = 8) -> LineSettings:
        """Return the settings of the line that these devices share."""
        rs485 = Rs485(**self.rs485.model_dump()) if self.rs485 else None
        return LineSettings(
            self.baud, self.parity, self.stop_bits, data_bits, rs485, **line_timing(sharing)
        )


def line_timing(sharing: Sequence[UnitConfig]) -> dict[str, Any]:
    """Return the timing that suits the slowest of the devices on one line."""
    return {
        "connect_delay_s": max(section.connect_delay_ms for section in sharing) / 1000,
        "request_gap_s": max(section.request_gap_ms for section in sharing) / 1000,
        "close_after_reply": any(section.close_after_reply for section in sharing),
    }


def _serial_conflicts(sections: Mapping[str, UnitConfig]) -> Iterator[Problem]:
    first_on: dict[str, tuple[str, SerialUnitConfig]] = {}
    for name, section in sections.items():
        if not isinstance(section, SerialUnitConfig):
            continue
        first, other = first_on.setdefault(os.path.realpath(section.port), (name, section))
        if other.port != section.port:
            yield Problem(
                name,
                "port",
                f"The device {first!r} has this same port as {other.port!r}. Write both alike.",
            )
        for key in ("driver", "baud", "parity", "stop_bits", "data_bits", "rs485"):
            if (theirs := getattr(other, key, None)) != getattr(section, key, None):
                yield Problem(
                    name,
                    key,
                    f"The device {first!r} has {theirs!r} on the same port, and a line has one"
                    " setting for all its devices. Give both the same value.",
                )


def _option_conflicts(sharing: Mapping[str, UnitConfig]) -> Iterator[Problem]:
    (first, theirs), *others = ((name, keys.unit_options) for name, keys in sharing.items())
    for name, options in others:
        for key in Options.model_fields:
            if getattr(options, key) != (value := getattr(theirs, key)):
                yield Problem(
                    name,
                    key,
                    f"The device {first!r} is on the same unit and has {json.dumps(value)}. Give"
                    " both the same value.",
                )


def _mailbox_conflicts(spans: list[_Span]) -> Iterator[Problem]:
    for base, end, name in spans:
        if end > 65536:
            yield Problem(
                name,
                "base",
                f"The mailboxes end after register 65535. Give {65536 - end + base} or less.",
            )
    for (base, end, first), (start, _, second) in combinations(sorted(spans), 2):
        if start < end:
            yield Problem(
                second,
                None,
                f"The device's mailboxes overlap those of {first!r}, which has registers {base} to"
                f" {end - 1} of the same unit. Give the device another address or `unit`, or"
                f" base = {max(end for _, end, _ in spans)}.",
            )


def _tags_in_mailboxes(sharing: Mapping[str, UnitConfig], spans: list[_Span]) -> Iterator[Problem]:
    for base, end, owner in spans:
        for name, section in sharing.items():
            maps = (tags.inputs() | tags.outputs() for tags in tag_maps(section))
            for tag in (tag for by_name in maps for tag in by_name.values()):
                if any(area == "holding" and base <= at < end for area, at in tag.places):
                    yield Problem(
                        name,
                        "tags",
                        f"The tag {tag.at} lies in a mailbox of {owner!r}. Move the tag or the"
                        " mailbox, or check `unit`.",
                    )
