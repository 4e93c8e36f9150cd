"""The floor as it is now, from its journal, and what a forecast of it has to assume."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from controller.clock import Clock, ModelClock, Moment
from controller.errors import BadInput, Refused
from controller.journal import reading
from controller.journal.records import read_input
from controller.kernel.messages import CONTINUE, Action
from controller.kernel.step import step
from controller.kernel.waits import listed
from controller.live.alarms import Alarm
from controller.live.lifecycle import ALIVE_S
from controller.live.replay import Build, recover
from controller.live.supervision import TASK_KINDS
from models.floor.model import FloorModel
from models.lookahead.what_if import LiveState
from models.state.floor import Floor

SILENT_S = 2 * ALIVE_S  # after which the daemon is taken to have stopped
_TOLD_OTHERWISE = (*TASK_KINDS, "outage", "deadlock", "snapshot")


@dataclass(frozen=True)
class Now:
    present: LiveState
    text: str  # of the plant that the daemon runs
    at: float  # Unix time
    unit_s: float  # real seconds in one unit of model time
    assumptions: list[str]

    def date(self, time: float) -> float:
        return self.at + (time - self.present.run.now) * self.unit_s


def read_now(folder: Path, build: Build, clock: Clock | None = None) -> Now:
    if (found := reading.load(folder)) is None or "alive" not in found.meta:
        raise BadInput(f"{folder} holds no journal; start the cell, or check `state` and --mode")
    model_source = found.segment.snapshot.model_source
    if model_source.kind != "plant":
        raise Refused(f"{folder}: this is a block model's journal, and only a plant has orders")
    model = build(model_source)
    assert isinstance(model, FloorModel)
    run, difference = recover(model, found.segment)
    if difference:
        raise Refused(f"{folder}: the replay differs {difference}; use the version that wrote it")
    unit_s = model.unit_s / found.meta["run"]["speed"]
    time = ModelClock(clock or Clock(), unit_s, Moment(*found.meta["alive"]))
    step(run, time.now(), [read_input(it) for it in found.meta.get("news", ())])
    if model.has_bulk_work(run):  # a large intake is under way, and all its orders count
        step(run, run.now, [Action(CONTINUE)])
    at = time.wall_s(run.now)
    alarms = [it for row in found.alarms if (it := Alarm(*row)).cleared_at is None]
    started = {it.task: it.started for it in found.devices.values() if it.task is not None}
    faulted = {
        int(it.subject.split()[-1]): run.now - max(0.0, at - it.raised_at) / time.unit_s
        for it in alarms
        if it.kind == "fault"
    }
    present = LiveState(model, run, started, faulted)
    assumptions = [
        *_of_the_daemon(time, found.meta.get("held", False), alarms),
        *_of_the_tasks(present),
        *_of_the_floor(run.state),
    ]
    return Now(present, model_source.text, at, time.unit_s, assumptions)


def _of_the_daemon(time: ModelClock, held: bool, alarms: list[Alarm]) -> Iterator[str]:
    if time.rebooted or time.outage_s > SILENT_S:
        yield "The daemon is not running. It is taken to start, and carry on, now."
    if held:
        yield "The cell is held. It is taken to resume now."
    if others := [f"{it.kind} ({it.subject})" for it in alarms if it.kind not in _TOLD_OTHERWISE]:
        yield f"These alarms are taken to clear now: {listed(others)}."


def _of_the_tasks(present: LiveState) -> Iterator[str]:
    stations = present.model.plant.stations
    for number, task in present.run.tasks.items():
        name, station = (
            f"Task {number} on {task.command.resource}",
            stations.get(task.command.device),
        )
        if task.stopped and number in present.faulted and station and station.failures:
            yield f"{name} has a fault. It is taken to be tried again after a usual repair."
        elif task.stopped:
            yield f"{name} has stopped. It is taken to be tried again now."
        elif task.overdue:
            yield f"{name} is overdue. It is taken to end soon, and well."


def _of_the_floor(floor: Floor) -> Iterator[str]:
    if floor.draining:
        yield "The cell is draining, and goes on so: a job that has not begun is never made."
    out = [m.name for it in floor.stations.values() for m in it.machines if not m.in_service]
    out += [unit.name for it in floor.pools.values() for unit in it.units if not unit.in_service]
    out += [it.name for it in floor.vehicles if not it.in_service]
    if out:
        yield f"What is out of service stays out: {listed(out)}."
    if floor.look_ahead:
        yield "Look-ahead follows only its present plan, and then the plant's rules decide."
