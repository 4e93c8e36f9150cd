"""Checks that the devices' sections fit each other, and that they fit the model."""

from collections.abc import Callable, Iterator

from controller.errors import BadInput
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from drivers.base.config import ConfigFolder, DeviceConfig, grouped
from drivers.handshakes import wire
from drivers.handshakes.tags.config import tag_maps
from drivers.handshakes.tags.tag_map import SOURCES, TagMap
from models.files.names import dotted
from models.floor.model import FloorModel
from models.floor.vehicles import VEHICLE
from shopfloor.config.devices import Sections


def link_problems(sections: Sections, model: Model) -> Iterator[str]:
    """Find the conflicts among the sections, and the tags that cannot carry the model's tasks."""
    for find_conflicts, related in grouped(sections, lambda section: section.conflicts).items():
        for device, key, message in find_conflicts(related, model.devices):
            yield f"{dotted('devices', device, *filter(None, [key]))}: {message}"
    for name, section in sections.items():
        yield from _task_problems(name, tag_maps(section), model)


def file_problems(sections: Sections, folder: ConfigFolder) -> Iterator[str]:
    """Find the problems with the files that only a real link needs."""
    return _refusals(sections, lambda section: section.check_files(folder))


def library_problems(sections: Sections) -> Iterator[str]:
    """Find the drivers whose libraries are not installed."""
    return _refusals(sections, DeviceConfig.require_library)


def _refusals(sections: Sections, check: Callable[[DeviceConfig], None]) -> Iterator[str]:
    for name, section in sections.items():
        try:
            check(section)
        except BadInput as error:
            yield f"{dotted('devices', name)}: {error}"


def _task_problems(name: str, maps: list[TagMap], model: Model) -> Iterator[str]:
    """Check that the tags can carry what the model will send, as far as that is known."""
    key = dotted("devices", name, "tags")
    if maps and len(maps) != model.devices[name]:
        yield (
            f"{key}: The device has {model.devices[name]} machines, and tags for {len(maps)}."
            f" Give one [[{key}]] section for each machine."
        )
    for tags in maps:
        if _needs_opcode(name, model) and not tags.carries_opcode:
            yield (
                f"{key}.write: The device gets other operations than `process`. Add a tag with"
                ' value = "opcode".'
            )
        carried = {at for setting in tags.write for at in _words_in(setting.source)}
        for number, meaning in _robot_arguments(name, model).items():
            if number - 1 not in carried:
                yield (
                    f"{key}.write: The tags do not tell the robot {meaning}. Add a tag with"
                    f' value = "arg{number}".'
                )
        for args, program in _known_arguments(name, model):
            for setting in tags.write:
                try:
                    setting.tag.encode(setting.value(wire.OPCODES["process"], args, program))
                except ValueError as error:
                    yield f"{key}.write: {error}"


def _needs_opcode(name: str, model: Model) -> bool:
    if not isinstance(model, FloorModel):
        blocks = (block for _, block in model.program.each(Pending))
        return any(block.device == name and block.op != "process" for block in blocks)
    return name in model.plant.stations_with_setups() or name not in model.plant.stations


def _words_in(source: object) -> tuple[int, ...]:
    return SOURCES.get(source, ()) if isinstance(source, str) else ()


def _robot_arguments(name: str, model: Model) -> dict[int, str]:
    """Return the arguments without which a robot cannot know what to do, with their meanings."""
    if name != VEHICLE or not isinstance(model, FloorModel):
        return {}
    plant = model.plant
    if not (plant.transport and plant.transport.grippers):
        return {}
    needed = {
        3: "at which station it loads or unloads",
        4: "where it drives to, and at which machine it loads or unloads",
    }
    if plant.transport.grippers == 2:
        needed[5] = "which gripper it must use"
    if any(plant.stations[station].machines > 1 for station in plant.tended_stations()):
        needed[6] = "to which machine of a station it drives"
    return needed


def _known_arguments(name: str, model: Model) -> Iterator[tuple[tuple[int, ...], str]]:
    if isinstance(model, FloorModel):
        for part, number in model.plant.part_numbers().items():
            for place, step in model.plant.parts[part].steps():
                if step.station == name:
                    yield (0, 1, place, model.plant.recipe_number(step), number), step.program
