"""Which journal a command means, and how fast its time runs."""

from dataclasses import dataclass
from pathlib import Path

from controller.errors import BadInput
from controller.journal.records import ModelSource
from controller.kernel.model import Model
from shopfloor.config.loading import Config, build, read_config
from shopfloor.config.paths import relative_to, state_folder


@dataclass(frozen=True)
class Located:
    config: Config
    folder: Path
    plant: Path

    def build(self, model_source: ModelSource) -> Model:
        return build(model_source, self.plant)


def locate(path: str | Path, mode: str | None) -> Located:
    config = read_config(path, mode=mode)
    if config.mode == "simulation":
        raise BadInput(f"{path}: a simulation keeps no journal; give --mode dry-run or control")
    folder = state_folder(relative_to(path, config.state), config.mode)
    return Located(config, folder, relative_to(path, config.plant))
