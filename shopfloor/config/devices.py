"""The devices of a loaded config, and the files that their sections name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from drivers.base.config import ConfigFolder, DeviceConfig
from drivers.base.site_map import SiteMap
from models.files.text import read_text
from shopfloor.config.custom_drivers import load_module
from shopfloor.config.paths import relative_to

Sections = Mapping[str, DeviceConfig]


@dataclass(frozen=True)
class FolderOf(ConfigFolder):
    """The folder of this config file."""

    config: Path

    def path(self, written: str) -> Path:
        return relative_to(self.config, written)

    def read_text(self, written: str, max_bytes: int) -> str:
        return read_text(self.path(written), max_bytes)

    def load_module(self, written: str) -> ModuleType:
        return load_module(written, self.config.parent)


@dataclass(frozen=True, slots=True)
class DevicePlan:
    """All that is needed to make, probe or emulate a cell's devices."""

    config_path: Path
    machines: Mapping[str, int]  # how many each device of the model has
    sections: Sections  # outside control mode, a device may have none
    opcodes: Mapping[str, Mapping[str, int]]  # by device, in addition to the standard opcodes
    sites: Mapping[str, SiteMap] = field(default_factory=dict)  # by device, if it has a layout
