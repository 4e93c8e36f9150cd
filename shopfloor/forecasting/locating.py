"""Which journal a command means, and how fast its time runs."""

from dataclasses import dataclass
from pathlib import Path

from controller.errors import BadInput
from controller.kernel.model import Model
from controller.live import stored
from controller.live.records import Blueprint
from shopfloor.config import Config, build, read_config
from shopfloor.reports.period import extent
from shopfloor.service.folders import relative_to, state_folder


@dataclass(frozen=True)
class Located:
    config: Config
    folder: Path
    plant: Path

    def build(self, blueprint: Blueprint) -> Model:
        return build(blueprint, self.plant)

    def speed(self) -> float:
        """`run --speed` overrides the config, and shows only in the journal's dates."""
        if self.config.mode != "dry-run":
            return 1.0
        with stored.reading(self.folder) as database:
            unit_s = stored.read_meta(database)["run"]["unit_s"]
            seen: float = unit_s / extent(database, dry_run=True).window.unit_s
        return self.config.speed if seen == 1 or abs(seen / self.config.speed - 1) < 0.01 else seen


def locate(path: str | Path, mode: str | None) -> Located:
    config = read_config(path, mode=mode)
    if config.mode == "simulation":
        raise BadInput(f"{path}: a simulation keeps no journal; give --mode dry-run or control")
    folder = state_folder(relative_to(path, config.state), config.mode)
    return Located(config, folder, relative_to(path, config.plant))
