"""The service config: its keys, and its fit to the model that it names.

See docs/connect/devices.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from controller.errors import BadInput
from controller.journal.records import ModelSource
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from drivers.handshakes import wire
from models.build import build_model
from models.files.documents import check_format, is_plant, read_toml, refuse
from models.files.names import Names, dotted
from models.files.text import FilePath
from models.files.validation import Section, validate
from models.floor.model import FloorModel
from models.plant.reader import parse_plant, plant_text
from models.plant.schema import Plant
from shopfloor.common.model_files import is_model_file, model_from_source, read_model_file
from shopfloor.config.device_checks import file_problems, link_problems
from shopfloor.config.devices import DeviceTable, Plc
from shopfloor.config.faults import FaultsTable
from shopfloor.config.http import Http
from shopfloor.config.mqtt import MqttTable
from shopfloor.config.paths import DEFAULT_STATE, Mode, relative_to, state_folder
from shopfloor.config.values import LOOPBACK, PathText

FIRST_SPARE_OPCODE = 100


class Config(Section):
    format: Literal[1] = 1
    mode: Mode
    plant: PathText
    state: PathText = DEFAULT_STATE
    speed: Annotated[float, Field(gt=0, le=1e6)] = 1
    hold_after_s: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 300
    model_timeout_s: Annotated[float, Field(ge=0.1, le=3600)] = 3
    history_days: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 90
    devices: dict[str, DeviceTable] = Field(default_factory=dict)
    http: Http | None = None
    faults: FaultsTable = FaultsTable()
    mqtt: MqttTable | None = None


@dataclass(frozen=True, slots=True)
class LoadedConfig:
    """A checked config, with its model."""

    path: Path
    config: Config
    model_source: ModelSource
    model: Model

    @property
    def plant(self) -> Plant | None:
        return self.model.plant if isinstance(self.model, FloorModel) else None

    @property
    def folder(self) -> Path:
        """Where this mode keeps its journal."""
        return state_folder(relative_to(self.path, self.config.state), self.config.mode)

    @property
    def devices(self) -> dict[str, DeviceTable]:
        """The tables in use. A station that no route visits may keep its own."""
        return {name: it for name, it in self.config.devices.items() if name in self.model.devices}

    def build(self, model_source: ModelSource) -> Model:
        """The model of another text of the same file, such as the journal's."""
        return build(model_source, relative_to(self.path, self.config.plant))

    def opcodes(self) -> dict[str, dict[str, int]]:
        """By device, beyond the standard ones. A dry run numbers those that the config leaves."""
        found = {name: dict(_opcodes(self.devices.get(name))) for name in self.model.devices}
        if self.config.mode == "dry-run":
            for device, op in _own_ops(self.model):
                for given in [found[device]] if device else found.values():
                    spare = (it for it in count(FIRST_SPARE_OPCODE) if it not in given.values())
                    given.setdefault(op, next(spare))
        return found


def read_model_source(path: FilePath) -> ModelSource:
    if is_model_file(path):
        return ModelSource("python", read_model_file(path))
    return ModelSource("plant", plant_text(path))


def build(model_source: ModelSource, path: FilePath) -> Model:
    if model_source.kind == "python":
        return model_from_source(model_source.text, str(path))
    return build_model(parse_plant(model_source.text, str(path), trusted=True))


def read_config(path: FilePath, **overrides: object) -> Config:
    """The keys alone. An override that is None is not given."""
    data = read_toml(path)
    check_format(data, str(path))
    if is_plant(data):
        raise BadInput(f"{path}: this is a plant; name a config, such as `shopfloor init` writes")
    if "mode" not in data and not overrides.get("mode"):
        modes = ", ".join(f'"{mode}"' for mode in get_args(Mode))
        raise BadInput(f"{path}: mode: this key is missing; above any table, give one of {modes}")
    given = {key: value for key, value in overrides.items() if value is not None}
    config = validate(Config, data | given, str(path))
    devices = {name: table.placed(path, name) for name, table in config.devices.items()}
    return config.model_copy(update={"devices": devices})


def load_config(path: FilePath, **overrides: object) -> LoadedConfig:
    config = read_config(path, **overrides)
    plant = relative_to(path, config.plant)
    model_source = read_model_source(plant)
    setup = LoadedConfig(Path(path), config, model_source, build(model_source, plant))
    refuse(str(path), _problems(setup))
    return setup


def summary(setup: LoadedConfig) -> dict[str, Any]:
    """What `shopfloor check` reports."""
    config, devices = setup.config, setup.devices
    return {
        "name": setup.model.name,
        "mode": config.mode,
        "plant": str(relative_to(setup.path, config.plant)),
        "state": str(setup.folder),
        "devices": {name: table.driver for name, table in devices.items()},
        "without_device": [name for name in setup.model.devices if name not in devices],
    }


def _problems(setup: LoadedConfig) -> Iterator[str]:
    stations = setup.plant.stations if setup.plant else {}
    names = Names("device", setup.model.devices)
    for name, table in setup.config.devices.items():
        if name not in stations and (problem := names.problem(name)):
            yield f"{dotted('devices', name)}: it serves nothing, as {problem}"
        if setup.plant and _opcodes(table):
            yield f"{dotted('devices', name, 'opcodes')}: a plant's opcodes are fixed; remove it"
    yield from link_problems(setup.devices, setup.model)
    yield from setup.config.faults.problems(setup.model.devices)
    if setup.config.mode == "control":
        yield from file_problems(setup.devices, setup.path)
        yield from setup.config.mqtt.file_problems(setup.path) if setup.config.mqtt else ()
        yield from _missing_opcodes(setup)
        yield from _missing_devices(setup)


def _missing_devices(setup: LoadedConfig) -> Iterator[str]:
    missing = [dotted("devices", it) for it in setup.model.devices if it not in setup.devices]
    for key in missing:
        yield f"{key}: this table is missing, and control mode needs it"
    if missing:
        yield (
            f'add {"it" if len(missing) == 1 else "each"} like this, or with driver = "timed"'
            f" alone if it is only to be waited for:\n\n[{missing[0]}]\n"
            f'driver = "modbus-tcp"\nhost = "{LOOPBACK}"\nport = 502\nunit = 1'
        )


def _missing_opcodes(setup: LoadedConfig) -> Iterator[str]:
    for device, op in _own_ops(setup.model):
        # Where a function picks the device, it is enough that one of them knows the op.
        tables = {name: it for name, it in setup.devices.items() if device in (None, name)}
        if tables and all(isinstance(it, Plc) and op not in it.opcodes for it in tables.values()):
            yield (
                f"{dotted('devices', next(iter(tables)))}: the model sends {op!r}, which has no"
                f" opcode; add the number that the PLC knows it by, as"
                f" opcodes = {{ {dotted(op)} = 20 }}"
            )


def _own_ops(model: Model) -> Iterator[tuple[str | None, str]]:
    """Each op that is not standard, after its device unless a function picks that."""
    for _, block in model.program.each(Pending):
        if isinstance(block.op, str) and block.op not in wire.OPCODES:
            yield block.device if isinstance(block.device, str) else None, block.op


def _opcodes(table: DeviceTable | None) -> dict[str, int]:
    return table.opcodes if isinstance(table, Plc) else {}
