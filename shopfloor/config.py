"""The service config: its keys, and its fit to the model that it names. See docs/config.md."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, count
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field

from controller.errors import BadInput
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.live.records import Blueprint
from drivers import wire
from models.floor.model import FloorModel
from models.plant.documents import read_toml, refuse, validate
from models.plant.names import Names, dotted, name_problem
from models.plant.reader import parse_plant, plant_text
from models.plant.schema import Plant, Table
from models.plant.text import FilePath
from shopfloor.loading import is_model_file, model_from_source, model_source
from shopfloor.service.folders import DEFAULT_STATE, Mode, relative_to, state_folder

FORMAT = 1
LOOPBACK = "127.0.0.1"
FIRST_SPARE_OPCODE = 100


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("this is no path; give one, relative to this file")
    return text


def _host(text: str) -> str:
    if name_problem(text) or re.search(r"[\s/\[\]]", text) or text.count(":") == 1:
        raise ValueError('give a name or an address alone, as "192.168.0.10"; `port` has the port')
    return text


PathText = Annotated[str, AfterValidator(_path)]
Milliseconds = Annotated[float, Field(ge=1, le=60_000)]


class Mailboxes(Table):
    """The keys of every device that speaks the mailbox handshake."""

    handshake: Literal["mailbox"] = "mailbox"
    poll_ms: Milliseconds = 10
    timeout_ms: Milliseconds = 200
    opcodes: dict[str, Annotated[int, Field(ge=1, le=65535)]] = Field(default_factory=dict)


class Modbus(Mailboxes):
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    base: Annotated[int, Field(ge=0, le=65535)] = 0

    @property
    def line(self) -> tuple[object, ...]:
        """Equal for the devices that share a connection or a serial line."""
        raise NotImplementedError


class ModbusTcp(Modbus):
    driver: Literal["modbus-tcp"]
    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[int, Field(ge=1, le=65535)] = 502

    @property
    def line(self) -> tuple[str, int]:
        host = self.host.lower()
        return LOOPBACK if host == "localhost" else host, self.port


class Timed(Table):
    driver: Literal["timed"]


# A driver has its keys here, and its links in `shopfloor.service.wiring.DRIVERS`.
DeviceTable = Annotated[ModbusTcp | Timed, Field(discriminator="driver")]


class Config(Table):
    format: Literal[1] = 1
    mode: Mode
    plant: PathText
    state: PathText = DEFAULT_STATE
    speed: Annotated[float, Field(gt=0, le=1e6)] = 1
    hold_after_s: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 300
    history_days: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 90
    devices: dict[str, DeviceTable] = Field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Setup:
    """A checked config, with its model."""

    path: Path
    config: Config
    blueprint: Blueprint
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

    def build(self, blueprint: Blueprint) -> Model:
        """The model of another text of the same file, such as the journal's."""
        return build(blueprint, relative_to(self.path, self.config.plant))

    def opcodes(self) -> dict[str, dict[str, int]]:
        """By device, beyond the standard ones. A dry run numbers those that the config leaves."""
        found = {name: dict(_opcodes(self.devices.get(name))) for name in self.model.devices}
        if self.config.mode == "dry-run":
            for device, op in _own_ops(self.model):
                for given in [found[device]] if device else found.values():
                    spare = (it for it in count(FIRST_SPARE_OPCODE) if it not in given.values())
                    given.setdefault(op, next(spare))
        return found


def read_blueprint(path: FilePath) -> Blueprint:
    if is_model_file(path):
        return Blueprint("python", model_source(path))
    return Blueprint("plant", plant_text(path))


def build(blueprint: Blueprint, path: FilePath) -> Model:
    if blueprint.kind == "python":
        return model_from_source(blueprint.text, str(path))
    return FloorModel(parse_plant(blueprint.text, str(path)))


def read_config(path: FilePath, **overrides: object) -> Config:
    """The keys alone. An override that is None is not given."""
    data = read_toml(path)
    if data.keys() & {"stations", "parts"}:
        raise BadInput(f"{path}: this is a plant; name a config, such as `shopfloor init` writes")
    written = data.get("format")
    if isinstance(written, int) and written > FORMAT:
        raise BadInput(
            f"{path}: format: this file is for a newer Shopfloor, and this one reads"
            f" format {FORMAT}; upgrade Shopfloor"
        )
    if "mode" not in data and not overrides.get("mode"):
        modes = ", ".join(f'"{mode}"' for mode in get_args(Mode))
        raise BadInput(f"{path}: mode: this key is missing; above any table, give one of {modes}")
    given = {key: value for key, value in overrides.items() if value is not None}
    return validate(Config, data | given, str(path))


def load_config(path: FilePath, **overrides: object) -> Setup:
    config = read_config(path, **overrides)
    plant = relative_to(path, config.plant)
    blueprint = read_blueprint(plant)
    setup = Setup(Path(path), config, blueprint, build(blueprint, plant))
    refuse(str(path), _problems(setup))
    return setup


def check_config(path: FilePath) -> dict[str, Any]:
    """What `shopfloor check` reports. It opens no link and no journal."""
    setup = load_config(path)
    config, devices = setup.config, setup.devices
    return {
        "name": setup.model.name,
        "mode": config.mode,
        "plant": str(relative_to(path, config.plant)),
        "state": str(setup.folder),
        "devices": {name: table.driver for name, table in devices.items()},
        "without_device": [name for name in setup.model.devices if name not in devices],
        "warnings": [
            f"{dotted('devices', name, 'base')}: it counts from 0; if {table.base} is a manual's"
            f" register number, write {table.base - 40_001}"
            for name, table in devices.items()
            if isinstance(table, Modbus) and 40_001 <= table.base <= 49_999
        ],
    }


def _problems(setup: Setup) -> Iterator[str]:
    stations = setup.plant.stations if setup.plant else {}
    names = Names("device", setup.model.devices)
    for name, table in setup.config.devices.items():
        if name not in stations and (problem := names.problem(name)):
            yield f"{dotted('devices', name)}: it serves nothing, as {problem}"
        if setup.plant and _opcodes(table):
            yield f"{dotted('devices', name, 'opcodes')}: a plant's opcodes are fixed; remove it"
    yield from _register_problems(setup)
    if setup.config.mode == "control":
        yield from _missing_opcodes(setup)
        yield from _missing_devices(setup)


def _missing_devices(setup: Setup) -> Iterator[str]:
    missing = [dotted("devices", it) for it in setup.model.devices if it not in setup.devices]
    for key in missing:
        yield f"{key}: this table is missing, and control mode needs it"
    if missing:
        yield (
            f'add {"it" if len(missing) == 1 else "each"} like this, or with driver = "timed"'
            f" alone if it is only to be waited for:\n\n[{missing[0]}]\n"
            f'driver = "modbus-tcp"\nhost = "{LOOPBACK}"\nport = 502\nunit = 1'
        )


def _register_problems(setup: Setup) -> Iterator[str]:
    units: dict[object, list[tuple[int, int, str]]] = {}
    for name, table in setup.devices.items():
        if isinstance(table, Modbus):
            end = table.base + wire.MAILBOX_WORDS * setup.model.devices[name]
            units.setdefault((table.line, table.unit), []).append((table.base, end, name))
            if end > 65536:
                yield (
                    f"{dotted('devices', name, 'base')}: its mailboxes end past register 65535;"
                    f" give {65536 - end + table.base} or less"
                )
    for spans in units.values():
        free = max(end for _, end, _ in spans)
        for (base, end, first), (start, _, second) in combinations(sorted(spans), 2):
            if start < end:
                yield (
                    f"{dotted('devices', second)}: its mailboxes overlap those of {first!r}, which"
                    f" has registers {base} to {end - 1} of the same unit; give it another"
                    f" address or `unit`, or base = {free}"
                )


def _missing_opcodes(setup: Setup) -> Iterator[str]:
    for device, op in _own_ops(setup.model):
        # Where a function picks the device, it is enough that one of them knows the op.
        tables = {name: it for name, it in setup.devices.items() if device in (None, name)}
        if tables and all(
            isinstance(it, Mailboxes) and op not in it.opcodes for it in tables.values()
        ):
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
    return table.opcodes if isinstance(table, Mailboxes) else {}
