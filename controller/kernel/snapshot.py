"""Save a run as versioned JSON data, and restore it. It goes on as the run would have.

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
    """The kernel's have a prefix, so that none it gains can be taken for a model's own."""
    named: dict[str, type] = {f"kernel.{stored_name(kind)}": kind for kind in RECORDS}
    for kind in dict.fromkeys(model.records):
        name = stored_name(kind)
        while name in named:
            name += "'"
        if kind not in RECORDS:
            named[name] = kind
    return named


def save(run: Run) -> dict[str, Any]:
    """The run as JSON data. Call it between steps, not from inside a block."""
    model = run.model
    encoder = Encoder(record_names(model), run.program)
    events = sorted(event for event in run.calendar if event[2].event is event)
    root = {name: getattr(run, name) for name in _FIELDS} | {
        # Where an entity goes on is saved as a distance from the block where it waits.
        "calendar": [(time, order, who, at - who.at) for time, order, who, at in events],
        "ready": [(who, at - who.at) for who, at in run.ready],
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
        "records": encoder.table(),
        "fields": encoder.fields,
        "shared": encoder.shared,
        "blocks": encoder.blocks,
    }


def restore(model: Model, saved: dict[str, Any], *, edited: bool = True) -> Run:
    """The saved run under this model, which may have been edited. Raises `Refused` on a misfit."""
    run = _load(model, saved)
    if edited:
        _check_sources(run)
        model.adopt(run)
        run.start_sources()
    return run


def script(run: Run, ends: dict[int, float]) -> None:
    """Turn a live run into a simulated one whose tasks end at these times, and no others do."""
    run.live, run.script = False, ends
    for task in run.tasks.values():
        replay_task(run, task)


def _load(model: Model, saved: dict[str, Any]) -> Run:
    version = saved.get("format") if isinstance(saved, dict) else None
    if not isinstance(version, int) or version < 1:
        raise Refused("this is not a saved run")
    if version > FORMAT:
        raise Refused(f"the run was saved in format {version}; upgrade Shopfloor to open it")
    program = model.program  # a mistake in the model is no damage to the saved run
    try:
        for older in range(version, FORMAT):
            saved = UPGRADES[older](saved)
        _check_blocks(program, saved["blocks"])
        return _rebuild(model, saved)
    except Refused:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise Refused(f"the saved run is damaged ({type(error).__name__}: {error})") from error


def _check_blocks(program: Program, blocks: dict[str, str]) -> None:
    for label, kind in blocks.items():
        at = program.positions.get(label)
        if at is None or type(program.blocks[at]).__name__ != kind:
            raise Refused(
                f"the saved run has an entity at the {kind} block {label!r}, which is gone from"
                f" the model; put it back, or give its successor label={label!r}"
            )


def _check_sources(run: Run) -> None:
    """A Create that has finished, and then lost its label, would make everything again."""
    labels = {run.program.labels[at] for at, it in run.program.each(Create) if not it.simulated}
    gone = run.made.keys() - run.program.positions.keys()
    if gone and (new := labels - run.made.keys()):
        raise Refused(
            f"the Create {min(gone)!r} is gone from the model, and {min(new)!r} would start afresh;"
            f" if they are the same, give it label={min(gone)!r}"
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
    wanted = [units for it in resource.queue for n, units in resources.place(it)[2] if n == name]
    if (needed := max([resource.used.value, *wanted])) > capacity:
        raise Refused(
            f"the saved run needs {needed:g} of {name!r}, and the model has {capacity};"
            " put it back until the work in progress is done"
        )
    if capacity:
        resource.capacity = float(capacity)
        run.resources[name] = resource
