"""The present state of the cell, rebuilt from its journal, and what a forecast must assume."""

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
from controller.live.supervision import MODEL_KINDS, TASK_KINDS
from models.floor.model import FloorModel
from models.lookahead.what_if import LiveState
from models.plant.checks.calendars import speed_warnings
from models.plant.schema import Plant
from models.state.floor import Floor

SILENT_S = 2 * ALIVE_S  # a daemon that has written nothing for this long has stopped
_COVERED_ELSEWHERE = (*TASK_KINDS, *MODEL_KINDS, "outage", "deadlock", "snapshot")


@dataclass(frozen=True)
class Now:
    """The present state of a cell, with its date and the assumptions that a forecast makes."""

    present: LiveState
    text: str  # of the plant that the daemon runs
    at: float  # Unix time
    unit_s: float  # real seconds in one unit of model time
    assumptions: list[str]

    def date(self, time: float) -> float:
        """Convert a model time to Unix time."""
        return self.at + (time - self.present.run.now) * self.unit_s


def read_now(folder: Path, build: Build, clock: Clock | None = None) -> Now:
    """Replay the journal's last segment, and advance the run to the present moment."""
    if (found := reading.load(folder)) is None or "alive" not in found.meta:
        raise BadInput(f"{folder} holds no journal. Start the cell, or check `state` and --mode.")
    model_source = found.segment.snapshot.model_source
    if model_source.kind != "plant":
        raise Refused(
            f"{folder}: This is a block model's journal. Only a plant has orders to forecast."
        )
    model = build(model_source)
    assert isinstance(model, FloorModel)
    run, difference = recover(model, found.segment)
    if difference:
        raise Refused(
            f"{folder}: The replay differs {difference}. Use the version of Shopfloor that wrote"
            " the journal."
        )
    unit_s = model.unit_s / found.meta["run"]["speed"]
    time = ModelClock(clock or Clock(), unit_s, Moment(*found.meta["alive"]))
    step(run, time.now(), [read_input(row) for row in found.meta.get("news", ())])
    if model.has_bulk_work(run):  # many orders are still being accepted, and all of them count
        step(run, run.now, [Action(CONTINUE)])
    at = time.wall_s(run.now)
    alarms = [alarm for row in found.alarms if (alarm := Alarm(*row)).cleared_at is None]
    started = {row.task: row.started for row in found.devices.values() if row.task is not None}
    faulted = {
        int(alarm.subject.split()[-1]): run.now - max(0.0, at - alarm.raised_at) / time.unit_s
        for alarm in alarms
        if alarm.kind == "fault"
    }
    present = LiveState(
        model, run, started, faulted, found.meta.get("date_origin") or time.wall_s(0)
    )
    assumptions = [
        *_daemon_assumptions(time, found.meta.get("held", False), alarms),
        *_task_assumptions(present),
        *_floor_assumptions(run.state),
        *_layout_assumptions(model.plant, run.state),
        *_calendar_assumptions(model.plant),
    ]
    if any(any(order.attrs.get("dates", ())) for order in run.state.orders.values()):
        assumptions += speed_warnings(model.plant, found.meta["run"]["speed"])
    return Now(present, model_source.text, at, time.unit_s, assumptions)


def _daemon_assumptions(time: ModelClock, held: bool, alarms: list[Alarm]) -> Iterator[str]:
    if time.rebooted or time.outage_s > SILENT_S:
        yield "The daemon is not running. It is assumed to start now, and to continue."
    if held:
        yield "The cell is held. It is assumed to resume now."
    if others := [
        f"{alarm.kind} ({alarm.subject})"
        for alarm in alarms
        if alarm.kind not in _COVERED_ELSEWHERE
    ]:
        yield f"These alarms are assumed to clear now: {listed(others)}."


def _task_assumptions(present: LiveState) -> Iterator[str]:
    stations = present.model.plant.stations
    for number, task in present.run.tasks.items():
        name, station = (
            f"Task {number} on {task.command.resource}",
            stations.get(task.command.device),
        )
        if task.stopped and number in present.faulted and station and station.failures:
            yield f"{name} has a fault. It is assumed to be retried after a usual repair."
        elif task.stopped:
            yield f"{name} has stopped. It is assumed to be retried now."
        elif task.overdue:
            yield f"{name} is overdue. It is assumed to end soon, with no fault."


def _calendar_assumptions(plant: Plant) -> Iterator[str]:
    if pausing := [name for name, each in plant.stations.items() if each.at_close == "pause"]:
        yield (
            f"The tasks at {listed(pausing)} are assumed to pause in closed time. The controller"
            " cannot stop a machine, so an order is done earlier if a machine runs on."
        )


def _layout_assumptions(plant: Plant, floor: Floor) -> Iterator[str]:
    if not (plant.transport and floor.traffic):
        return
    if troubled := [vehicle.name for vehicle in floor.vehicles if vehicle.problem]:
        yield f"These vehicles are assumed to work again now: {listed(troubled)}."
    if floor.traffic.closed:
        yield "The closed edges of the layout stay closed."
    is_reported = any(charge.reported for charge in floor.traffic.batteries.values())
    if is_reported and not plant.transport.battery.runs_for:
        yield "The plant has no `runs_for`, so the batteries are assumed not to run down."


def _floor_assumptions(floor: Floor) -> Iterator[str]:
    if floor.draining:
        yield "The cell is draining, and is assumed to start no new job."
    machines = [machine for station in floor.stations.values() for machine in station.machines]
    units = [unit for pool in floor.pools.values() for unit in pool.units]
    out = [machine.name for machine in machines if not machine.in_service]
    out += [unit.name for unit in units if not unit.in_service]
    out += [vehicle.name for vehicle in floor.vehicles if not vehicle.in_service]
    if out:
        yield f"These resources stay out of service: {listed(out)}."
    if stopped := [machine.name for machine in machines if machine.stopped]:
        yield f"The maintenance of {listed(stopped)} is assumed to end after its usual time."
    if floor.look_ahead:
        yield "Look-ahead follows only its present plan, and then the plant's rules decide."
