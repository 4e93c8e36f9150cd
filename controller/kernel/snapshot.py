"""Saves a run as versioned JSON data, and restores it so that it continues in the same way.

Journals keep saved runs, so every release must restore those of every earlier one. A saved run
holds the names of records, fields, kinds of block and labels, and no module's name. A new field
needs only a default. Any other change needs a new `FORMAT`, and an entry in `UPGRADES`.
"""

from collections.abc import Callable
from heapq import heapify
from typing import Any

from controller.errors import Refused
from controller.kernel import resources
from controller.kernel.blocks import Create
from controller.kernel.codec import Decoder, Encoder, stored_name
from controller.kernel.distributions import BY_NAME, Constant
from controller.kernel.entity import Entity, Task
from controller.kernel.messages import Command
from controller.kernel.model import Model
from controller.kernel.pending import replay_task
from controller.kernel.program import Program
from controller.kernel.resources import Resource
from controller.kernel.run import Run
from controller.kernel.statistics import Level, Tally
from controller.kernel.streams import Source, Streams

FORMAT = 1
UPGRADES: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}  # from a format to the next

FIXED = (Command, Source, Constant, *BY_NAME.values())  # records that never change
RECORDS = (Entity, Task, Resource, Level, Tally, *FIXED)
_FIELDS = (
    "now", "since", "born", "order", "issued", "removed", "unsettled", "made", "paused", "tasks",
    "tallies", "levels", "state",
)  # fmt: skip


def record_names(model: Model) -> dict[str, type]:
    """Return the record classes by stored name. A prefix keeps the kernel's from a model's."""
    named: dict[str, type] = {f"kernel.{stored_name(kind)}": kind for kind in RECORDS}
    for kind in dict.fromkeys(model.records):
        name = stored_name(kind)
        while name in named:
            name += "'"
        if kind not in RECORDS:
            named[name] = kind
    return named


def save(run: Run) -> dict[str, Any]:
    """Return a run as JSON data, which `restore` accepts.

    Args:
        run: The run to save. Do not call this from a function inside the run's own model.

    Raises:
        ModelError: The run holds something that is not plain data or a listed record.
    """
    model = run.model
    encoder = Encoder(record_names(model), run.program)
    events = sorted(event for event in run.calendar if event[2].event is event)
    root = {name: getattr(run, name) for name in _FIELDS} | {
        # Where an entity continues is saved as a distance from the block where it waits.
        "calendar": [(time, order, entity, at - entity.at) for time, order, entity, at in events],
        "ready": [(entity, at - entity.at) for entity, at in run.ready],
        "holds": {label: hold for label, hold in run.holds.items() if hold},
        "resources": run.resources,
    }
    return {
        "format": FORMAT,
        "model": model.name,
        "live": run.live,
        "seed": run.streams.seed,
        "streams": run.streams.places(),
        "run": {name: encoder.encode(value) for name, value in root.items()},
        "records": encoder.rows(),
        "fields": encoder.fields,
        "shared": encoder.shared,
        "blocks": encoder.blocks,
    }


def restore(model: Model, saved: dict[str, Any], *, edited: bool = True) -> Run:
    """Rebuild a saved run, so that it can be continued.

    Args:
        model: The run's model, or an edited version of it.
        saved: The data that `save` returned.
        edited: Whether the model may have changed. If so, the run is reconciled with the model, and
            new Create blocks are started.

    Raises:
        Refused: The data is damaged, or the run does not fit the model.
    """
    run = _load(model, saved)
    if edited:
        _check_sources(run)
        model.adopt(run)
        run.start_sources()
    return run


def script(run: Run, ends: dict[int, float]) -> None:
    """Make a live run simulate. Only the tasks in `ends` end, each at the time given there."""
    run.live, run.script = False, ends
    for task in run.tasks.values():
        replay_task(run, task)


def _load(model: Model, saved: dict[str, Any]) -> Run:
    version = saved.get("format") if isinstance(saved, dict) else None
    if not isinstance(version, int) or version < 1:
        raise Refused("This is not a saved run.")
    if version > FORMAT:
        raise Refused(f"The run was saved in format {version}. Upgrade Shopfloor to open it.")
    program = model.program  # a mistake in the model is no damage to the saved run
    try:
        for older in range(version, FORMAT):
            saved = UPGRADES[older](saved)
        _check_blocks(program, saved["blocks"])
        return _rebuild(model, saved)
    except Refused:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise Refused(f"The saved run is damaged ({type(error).__name__}: {error}).") from error


def _check_blocks(program: Program, blocks: dict[str, str]) -> None:
    for label, kind in blocks.items():
        at = program.positions.get(label)
        if at is None or stored_name(type(program.blocks[at])) != kind:
            raise Refused(
                f"The saved run has an entity at the {kind} block {label!r}, which is gone from"
                f" the model. Put the block back, or give its successor label={label!r}."
            )


def _check_sources(run: Run) -> None:
    """Refuse if a Create has lost its label, because it would create all its entities again."""
    labels = {
        run.program.labels[at] for at, block in run.program.each(Create) if not block.simulated
    }
    gone = run.made.keys() - run.program.positions.keys()
    if gone and (new := labels - run.made.keys()):
        raise Refused(
            f"The Create {min(gone)!r} is gone from the model, and {min(new)!r} would start from"
            f" the beginning. If they are the same block, give it label={min(gone)!r}."
        )
    for label in gone:
        del run.made[label]


def _rebuild(model: Model, saved: dict[str, Any]) -> Run:
    decoder = Decoder(
        record_names(model), model.program, saved["fields"], saved["records"], saved["shared"]
    )
    root = {name: decoder.decode(node) for name, node in saved["run"].items()}
    run = Run.__new__(Run)
    run.clear(model, saved["seed"], saved["live"])
    run.streams = Streams(saved["seed"], saved["streams"])
    for name in _FIELDS:
        setattr(run, name, root[name])
    for time, order, entity, skip in root["calendar"]:
        entity.event = (time, order, entity, entity.at + skip)
        run.calendar.append(entity.event)
    heapify(run.calendar)
    run.ready.extend((entity, entity.at + skip) for entity, skip in root["ready"])
    run.holds.update(root["holds"])
    for name, resource in root["resources"].items():
        _fit_resource(run, name, resource)
    resources.grant(run, list(run.resources.values()))
    return run


def _fit_resource(run: Run, name: str, resource: Resource) -> None:
    capacity = run.model.resources.get(name, 0)
    requests = (resources.place(entity)[2] for entity in resource.queue)
    wanted = [units for request in requests for other, units in request if other == name]
    if (needed := max([resource.used.value, *wanted])) > capacity:
        raise Refused(
            f"The saved run needs {needed:g} of {name!r}, and the model has {capacity}. Put the"
            " old capacity back until the work in progress is done."
        )
    if capacity:
        resource.capacity = float(capacity)
        run.resources[name] = resource
