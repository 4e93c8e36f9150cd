"""Reads the config, and checks that it fits the model that it names.

See docs/connect/devices.md.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import count
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field, create_model

from controller.errors import BadInput
from controller.journal.records import ModelSource
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.live.alarm_policy import AlarmPolicy
from controller.live.tracer import DEFAULT_PATTERN
from drivers.base.config import DeviceConfig
from drivers.base.keys import PathText
from drivers.handshakes import wire
from drivers.handshakes.mailbox.config import PlcConfig
from drivers.registry import DEFAULT_SECTION, built_in_drivers, find_driver
from models.build import build_model
from models.files.documents import check_format, is_plant, read_toml, refuse
from models.files.names import Names, dotted, printable
from models.files.text import FilePath
from models.files.validation import Section, validate
from models.floor.model import FloorModel
from models.plant.reader import parse_plant, plant_text
from models.plant.schema import Plant
from models.plant.serials import checked_pattern
from shopfloor.common.model_files import is_model_file, model_from_source, read_model_file
from shopfloor.config.alarms import AlarmsTable
from shopfloor.config.device_checks import file_problems, link_problems
from shopfloor.config.devices import DevicePlan, FolderOf
from shopfloor.config.faults import FaultsTable
from shopfloor.config.http import Http
from shopfloor.config.layouts import layout_problems, site_maps
from shopfloor.config.measured_values import value_problems
from shopfloor.config.mqtt import MqttTable
from shopfloor.config.orders import OrdersTable
from shopfloor.config.paths import DEFAULT_STATE, Mode, relative_to, state_folder
from shopfloor.config.programs import step_problems
from shopfloor.config.reasons import ReasonsTable
from shopfloor.config.shifts import ShiftsTable
from shopfloor.config.time_zone import with_time_zone

FIRST_SPARE_OPCODE = 100


class Config(Section):
    """The config's keys. `config_model` adds the keys of the devices' drivers."""

    format: Literal[1] = 1
    mode: Mode
    plant: PathText
    state: PathText = DEFAULT_STATE
    speed: Annotated[float, Field(gt=0, le=1e6)] = 1
    hold_after_s: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 300
    model_timeout_s: Annotated[float, Field(ge=0.1, le=3600)] = 3
    history_days: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 90
    trace_days: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 3650
    serial_pattern: Annotated[str, AfterValidator(checked_pattern)] = DEFAULT_PATTERN
    devices: dict[str, DeviceConfig] = Field(default_factory=dict)
    orders: OrdersTable = OrdersTable()
    reasons: ReasonsTable = ReasonsTable()
    alarms: AlarmsTable = AlarmsTable()
    shifts: ShiftsTable = Field(default_factory=dict)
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
    alarm_policy: AlarmPolicy = field(default_factory=AlarmPolicy)

    @property
    def plant(self) -> Plant | None:
        """The model's plant, or None for a block model."""
        return self.model.plant if isinstance(self.model, FloorModel) else None

    @property
    def folder(self) -> Path:
        """The folder in which this mode keeps its journal."""
        return state_folder(relative_to(self.path, self.config.state), self.config.mode)

    @property
    def devices(self) -> dict[str, DeviceConfig]:
        """The sections that the model uses. A station that no route visits may have one too."""
        return {
            name: keys for name, keys in self.config.devices.items() if name in self.model.devices
        }

    @property
    def device_plan(self) -> DevicePlan:
        """The part of the config and the model that concerns the devices."""
        sites = site_maps(self.plant)
        return DevicePlan(self.path, self.model.devices, self.devices, self.opcodes(), sites)

    def build(self, model_source: ModelSource) -> Model:
        """Build the model from another text of the same file, such as the journal's."""
        return build(model_source, relative_to(self.path, self.config.plant))

    def opcodes(self) -> dict[str, dict[str, int]]:
        """Return each device's custom opcodes. A dry run numbers those that the config lacks."""
        found = {name: dict(_opcodes(self.devices.get(name))) for name in self.model.devices}
        if self.config.mode == "dry-run":
            for device, op in _custom_operations(self.model):
                for given in [found[device]] if device else found.values():
                    spare = (
                        code for code in count(FIRST_SPARE_OPCODE) if code not in given.values()
                    )
                    given.setdefault(op, next(spare))
        return found


def read_model_source(path: FilePath) -> ModelSource:
    """Read a block model's file, or a plant with all the files that it names."""
    if is_model_file(path):
        return ModelSource("python", read_model_file(path))
    return ModelSource("plant", with_time_zone(plant_text(path), str(path)))


def build(model_source: ModelSource, path: FilePath) -> Model:
    """Build a model from its source. `path` names the file in errors."""
    if model_source.kind == "python":
        return model_from_source(model_source.text, str(path))
    return build_model(parse_plant(model_source.text, str(path), trusted=True))


def read_config(path: FilePath, **overrides: object) -> Config:
    """Read and check the keys, but not the model. An override that is None is ignored."""
    data = read_toml(path)
    check_format(data, str(path))
    if is_plant(data):
        raise BadInput(
            f"{path}: This file is a plant. Name a config, such as `shopfloor init` writes."
        )
    if "mode" not in data and not overrides.get("mode"):
        modes = ", ".join(f'"{mode}"' for mode in get_args(Mode))
        raise BadInput(
            f"{path}: mode: This key is missing. Above all sections, give one of {modes}."
        )
    given = {key: value for key, value in overrides.items() if value is not None}
    config = _validate(data | given, str(path))
    folder = FolderOf(Path(path))
    devices = {name: section.completed(name, folder) for name, section in config.devices.items()}
    return config.model_copy(update={"devices": devices})


def read_section(path: FilePath, device: str, keys: dict[str, Any]) -> DeviceConfig:
    """Check the keys of one device alone, as if they stood in this config."""
    data = {"mode": "control", "plant": "unused", "devices": {device: dict(keys)}}
    return _validate(data, str(path)).devices[device].completed(device, FolderOf(Path(path)))


@cache
def config_model(*drivers: type[DeviceConfig]) -> type[Config]:
    """Return the kind of `Config` whose devices may have these drivers."""
    section: Any = Annotated[reduce(or_, drivers), Field(discriminator="driver")]
    devices: Any = dict[str, section], Field(default_factory=dict)
    return create_model("Config", __base__=Config, devices=devices)


def _validate(data: dict[str, Any], source: str) -> Config:
    """Load only the drivers that the config names, so that no other plug-in can break it."""
    drivers, problems = [find_driver(str(DEFAULT_SECTION["driver"]))], []
    sections = data["devices"] if isinstance(data.get("devices"), dict) else {}
    for name, section in list(sections.items()):
        if isinstance(section, dict) and "driver" in section:
            driver = str(section["driver"])
            if not driver.islower() and driver.lower() in built_in_drivers():
                section["driver"] = driver.lower()
            try:
                drivers.append(find_driver(printable(str(section["driver"]))))
            except BadInput as error:
                problems.append(f"{source}: {dotted('devices', name)}: {error}")
                del sections[name]
    try:
        config = validate(config_model(*dict.fromkeys(drivers)), data, source)
    except BadInput as error:
        problems.append(str(error))
    if problems:
        raise BadInput("\n".join(problems))
    return config


def load_config(path: FilePath, **overrides: object) -> LoadedConfig:
    """Read a config and its model. Raise `BadInput` with every problem that is found."""
    config = read_config(path, **overrides)
    plant = relative_to(path, config.plant)
    model_source = read_model_source(plant)
    loaded = LoadedConfig(Path(path), config, model_source, build(model_source, plant))
    refuse(str(path), _problems(loaded))
    return replace(loaded, alarm_policy=config.alarms.policy(config.devices, Path(path)))


def summary(loaded: LoadedConfig) -> dict[str, Any]:
    """Return what `shopfloor check` reports."""
    config, devices = loaded.config, loaded.devices
    return {
        "name": loaded.model.name,
        "mode": config.mode,
        "plant": str(relative_to(loaded.path, config.plant)),
        "state": str(loaded.folder),
        "devices": {name: section.driver for name, section in devices.items()},
        "without_device": [name for name in loaded.model.devices if name not in devices],
    }


def _problems(loaded: LoadedConfig) -> Iterator[str]:
    stations = loaded.plant.stations if loaded.plant else {}
    names = Names("device", loaded.model.devices)
    for name, section in loaded.config.devices.items():
        if name not in stations and (problem := names.problem(name)):
            yield f"{dotted('devices', name)}: {problem}"
        if loaded.plant and _opcodes(section):
            key = dotted("devices", name, "opcodes")
            yield f"{key}: A plant's opcodes are fixed. Remove the key."
    unsendable = list(layout_problems(loaded.devices, loaded.plant))
    unsendable += step_problems(loaded.devices, loaded.plant) if loaded.plant else []
    yield from unsendable or link_problems(loaded.devices, loaded.model)
    yield from value_problems(loaded.devices, loaded.plant) if loaded.plant else ()
    yield from loaded.config.faults.problems(loaded.model.devices)
    yield from loaded.config.faults.unsupported(loaded.devices)
    if loaded.config.mode == "control":
        yield from file_problems(loaded.devices, FolderOf(loaded.path))
        yield from loaded.config.mqtt.file_problems(loaded.path) if loaded.config.mqtt else ()
        yield from _missing_opcodes(loaded)
        yield from _missing_devices(loaded)


def _missing_devices(loaded: LoadedConfig) -> Iterator[str]:
    sections = loaded.devices
    missing = [dotted("devices", name) for name in loaded.model.devices if name not in sections]
    for key in missing:
        yield f"{key}: This section is missing, and control mode needs it."
    if missing:
        keys = "\n".join(f"{key} = {json.dumps(value)}" for key, value in DEFAULT_SECTION.items())
        yield (
            f"Add {'the' if len(missing) == 1 else 'each'} section like this example. For a device"
            f' that has no PLC, give only driver = "timed".\n\n[{missing[0]}]\n{keys}'
        )


def _missing_opcodes(loaded: LoadedConfig) -> Iterator[str]:
    for device, op in _custom_operations(loaded.model):
        # Where a function picks the device, it is enough that one of them knows the operation.
        sections = {name: keys for name, keys in loaded.devices.items() if device in (None, name)}
        lacks = (
            isinstance(keys, PlcConfig) and op not in keys.opcodes for keys in sections.values()
        )
        if sections and all(lacks):
            yield (
                f"{dotted('devices', next(iter(sections)))}: The model sends {op!r}, which has no"
                f" opcode. Add the number that the PLC knows it by, such as"
                f" opcodes = {{ {dotted(op)} = 20 }}."
            )


def _custom_operations(model: Model) -> Iterator[tuple[str | None, str]]:
    """List each custom operation, with its device unless a function picks the device."""
    for _, block in model.program.each(Pending):
        if isinstance(block.op, str) and block.op not in wire.OPCODES:
            yield block.device if isinstance(block.device, str) else None, block.op


def _opcodes(section: DeviceConfig | None) -> dict[str, int]:
    return section.opcodes if isinstance(section, PlcConfig) else {}
