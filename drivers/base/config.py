"""What a protocol provides: one subclass of `DeviceConfig` for each value of `driver`.

The subclass holds the keys of a `[devices.NAME]` section, and its methods use them in this order:

1. `completed` fills in what depends on the config's folder or on the device's name.
2. `conflicts` compares the sections, and `check_files` reads the files that a real link needs.
3. `make_device` makes the `Device` of each machine. Only this step imports the protocol's library.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import Field

from controller.live.device import Device
from drivers.base.extras import require_extra
from drivers.base.keys import FaultLists, FaultSources, Section
from drivers.base.site_map import SiteMap

T = TypeVar("T")


class ConfigFolder(ABC):
    """The files that a config names. A path is relative to the config's folder."""

    @abstractmethod
    def path(self, written: str) -> Path:
        """Return the path that a key gives."""

    @abstractmethod
    def read_text(self, written: str, max_bytes: int) -> str:
        """Return the text of a file. Raise `BadInput` if the file cannot be read."""

    @abstractmethod
    def load_module(self, written: str) -> ModuleType:
        """Run a Python file once, or import a module."""


class Problem(NamedTuple):
    """A mistake in a device's section. Without a `key`, it concerns the whole section."""

    device: str
    key: str | None
    message: str


@dataclass(frozen=True, slots=True)
class Machine:
    """The machine that `make_device` is asked for, and what it may share with other machines."""

    device: str
    number: int  # from 1
    opcodes: Mapping[str, int]  # in addition to the standard opcodes
    folder: ConfigFolder
    sections: Mapping[str, "DeviceConfig"]  # of all devices
    pool: dict[Hashable, Any]  # the same for all machines of a run
    site: SiteMap | None = None  # only for the vehicles of a layout

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the run's one object for this key, such as a connection. Make it on first use."""
        if key not in self.pool:
            self.pool[key] = make()
        found: T = self.pool[key]
        return found


class DeviceConfig(Section):
    """A `[devices.NAME]` section. A subclass narrows `driver` to a `Literal` with its name."""

    has_link: ClassVar[bool] = True  # False if the device has no PLC
    extra: ClassVar[str] = ""  # the optional dependency that has the driver's library
    modules: ClassVar[tuple[str, ...]] = ()  # the top-level modules of that library
    needs_version_2: ClassVar[bool] = False  # of the mailbox
    drives_on_layout: ClassVar[bool] = False  # its commands can carry the names of nodes
    without_layout: ClassVar[str] = ""  # why it cannot work for any other device
    address_keys: ClassVar[frozenset[str]] = frozenset()  # `emulate` logs their values

    driver: str
    faults: FaultLists = Field(
        default_factory=FaultSources,
        description='The texts of the fault codes, as in { 12 = "The door is open" }, or a CSV or'
        " xlsx file with them, or a list of these.",
    )

    def completed(self, device: str, folder: ConfigFolder) -> Self:
        """Return the section with the keys that depend on the folder or the device's name."""
        return self

    @staticmethod
    def conflicts(sections: Mapping[str, Any], machines: Mapping[str, int]) -> Iterable[Problem]:
        """Find the conflicts among all `sections` whose classes share this method.

        `machines` gives each device's number of machines.
        """
        return ()

    def program_problem(self, program: str, number: int) -> str | None:
        """Say why the machines cannot be told this NC program. `number` is 0 if it has none."""
        if number or not self.has_link:
            return None
        return "The device takes only numbers. Give the program one in its station's `programs`."

    def value_problem(self, name: str) -> str | None:
        """Say why the machines cannot supply the measured value with this name."""
        return 'Give the device a driver that reads a PLC, or driver = "manual" to type the value.'

    def require_library(self) -> None:
        """Raise `BadInput` with the install command if the driver's library is missing."""
        require_extra(self.extra, f"The driver {self.driver!r}", *self.modules)

    def check_files(self, folder: ConfigFolder) -> None:
        """Raise `BadInput` if a file that the real link needs cannot be used."""

    @property
    def shown_address(self) -> str:
        """The device's address, as `probe` shows it."""
        return ""

    def address_of(self, machine: int) -> str:
        """Return a machine's address. Journals keep this text, so its form must never change."""
        return ""

    @abstractmethod
    def make_device(self, machine: Machine) -> Device | None:
        """Make a machine's device, but open no link yet. Return None if there is no link."""


class TakesProgramNames(DeviceConfig):
    """A device whose commands have a field for a program's name, which its code may ignore."""

    program_names: bool = Field(
        default=False,
        description="With true, the device chooses its NC program by the command's `program`, so a"
        " program needs no number.",
    )

    def program_problem(self, program: str, number: int) -> str | None:
        if self.program_names or not (problem := super().program_problem(program, number)):
            return None
        return f"{problem} If the device reads the command's `program`, set program_names = true."


def grouped(sections: Mapping[str, T], key: Callable[[T], Hashable]) -> dict[Any, dict[str, T]]:
    """Group the devices' sections by a key, such as the line that they share."""
    groups: dict[Hashable, dict[str, T]] = {}
    for name, section in sections.items():
        groups.setdefault(key(section), {})[name] = section
    return groups
