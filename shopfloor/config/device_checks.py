"""Whether the device tables fit each other, and the model."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import combinations
from pathlib import Path

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from drivers.handshakes import wire
from drivers.handshakes.tags.tag_map import TagMap
from models.files.names import dotted
from models.floor.model import FloorModel
from shopfloor.config.custom_drivers import driver_class
from shopfloor.config.devices import DeviceTable, Mqtt, OnBus, Own, Serial
from shopfloor.config.tags import clash

Tables = Mapping[str, DeviceTable]


def link_problems(tables: Tables, model: Model) -> Iterator[str]:
    yield from _shared_line_problems(tables)
    units: dict[object, dict[str, OnBus]] = {}
    for name, table in tables.items():
        if isinstance(table, OnBus):
            units.setdefault((table.line, table.unit), {})[name] = table
            yield from _task_problems(name, table.tag_maps, model)
    for sharing in units.values():
        spans = [
            (it.base, it.base + wire.MAILBOX_WORDS * model.devices[name], name)
            for name, it in sharing.items()
            if not it.tag_maps
        ]
        yield from _option_problems(sharing)
        yield from _mailbox_problems(spans)
        yield from _tag_problems(sharing, spans)


def file_problems(tables: Tables, config: Path) -> Iterator[str]:
    """With the files that only a real link needs."""
    for name, table in tables.items():
        try:
            if isinstance(table, Mqtt):
                table.broker(config)
            elif isinstance(table, Own):
                driver_class(table.class_name, table.options, config)
        except BadInput as error:
            yield f"{dotted('devices', name)}: {error}"


def _shared_line_problems(tables: Tables) -> Iterator[str]:
    first_at: dict[object, str] = {}
    for name, table in tables.items():
        key = dotted("devices", name)
        if isinstance(table, Serial):
            first = first_at.setdefault(os.path.realpath(table.port), name)
            if (port := getattr(tables[first], "port", None)) != table.port:
                yield f"{key}.port: {first!r} has this same port as {port!r}; write both alike"
            for setting in ("driver", "baud", "parity", "stop_bits", "data_bits", "rs485"):
                if (theirs := getattr(tables[first], setting, None)) != getattr(
                    table, setting, None
                ):
                    yield (
                        f"{key}.{setting}: {first!r} has {theirs!r} on the same port, and a line"
                        " has one setting for all; make them agree"
                    )
        elif isinstance(table, Mqtt):
            first = first_at.setdefault((table.address, table.topic), name)
            if first != name:
                yield f"{key}.topic: {first!r} has the same; give each device its own"


def _option_problems(sharing: Mapping[str, OnBus]) -> Iterator[str]:
    (first, theirs), *others = (
        (name, asdict(table.unit_options)) for name, table in sharing.items()
    )
    for name, options in others:
        for key, value in options.items():
            if value != theirs[key]:
                yield (
                    f"{dotted('devices', name, key)}: {first!r} is on the same unit and has "
                    f"{json.dumps(theirs[key])}; make them agree"
                )


def _mailbox_problems(spans: list[tuple[int, int, str]]) -> Iterator[str]:
    for base, end, name in spans:
        if end > 65536:
            yield (
                f"{dotted('devices', name, 'base')}: its mailboxes end past register 65535;"
                f" give {65536 - end + base} or less"
            )
    for (base, end, first), (start, _, second) in combinations(sorted(spans), 2):
        if start < end:
            yield (
                f"{dotted('devices', second)}: its mailboxes overlap those of {first!r}, which"
                f" has registers {base} to {end - 1} of the same unit; give it another"
                f" address or `unit`, or base = {max(end for _, end, _ in spans)}"
            )


def _tag_problems(sharing: Mapping[str, OnBus], spans: list[tuple[int, int, str]]) -> Iterator[str]:
    machines = [
        (name, number, tags)
        for name, table in sharing.items()
        for number, tags in enumerate(table.tag_maps, 1)
    ]
    for (first, number, one), (second, _, other) in combinations(machines, 2):
        if at := clash(one, other):
            yield (
                f"{dotted('devices', second, 'tags')}: {at} also serves {first}.{number}, and each"
                " machine needs its own; check the addresses and `unit`"
            )
    for name, _, tags in machines:
        for tag in (tags.inputs() | tags.outputs()).values():
            for base, end, owner in spans:
                if any(table == "holding" and base <= at < end for table, at in tag.places):
                    yield (
                        f"{dotted('devices', name, 'tags')}: {tag.at} lies in a mailbox of"
                        f" {owner!r}; move one, or check `unit`"
                    )


def _task_problems(name: str, maps: list[TagMap], model: Model) -> Iterator[str]:
    """Whether the tags can carry what the model will send, as far as that is known in advance."""
    key = dotted("devices", name, "tags")
    if maps and len(maps) != model.devices[name]:
        yield (
            f"{key}: the device has {model.devices[name]} machines, and tags for {len(maps)};"
            f" give one [[{key}]] table for each"
        )
    for tags in maps:
        if _needs_opcode(name, model) and not any(it.source == "opcode" for it in tags.write):
            yield f'{key}.write: it gets more than `process`; add a tag with value = "opcode"'
        for args in _known_arguments(name, model):
            for setting in tags.write:
                try:
                    setting.tag.encode(setting.value(wire.OPCODES["process"], args))
                except ValueError as error:
                    yield f"{key}.write: {error}"


def _needs_opcode(name: str, model: Model) -> bool:
    if not isinstance(model, FloorModel):
        blocks = (block for _, block in model.program.each(Pending))
        return any(it.device == name and it.op != "process" for it in blocks)
    steps = (step for part in model.plant.parts.values() for step in part.route)
    has_setup = any(it.station == name and it.setup != Constant(0) for it in steps)
    return has_setup or name not in model.plant.stations


def _known_arguments(name: str, model: Model) -> Iterator[tuple[int, ...]]:
    if isinstance(model, FloorModel):
        for part, number in model.plant.part_numbers().items():
            for place, step in enumerate(model.plant.parts[part].route, 1):
                if step.station == name:
                    yield 0, 1, place, step.recipe, number
