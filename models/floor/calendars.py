"""Open and close the machines, workers and vehicles, as their calendars say.

One timer waits for the next change of any calendar, and is the first event of its instant. `update`
then compares the floor with the calendars. It serves as well when the date of time 0 is corrected,
and after an edit of the plant.

A closed machine or worker has an `Outage`, so it gets no job. Closed vehicles get no new job, but
they finish their missions and make way for each other. So they never block the track.

Only a simulation can stop a task that has started. A controller cannot know that a machine stands
still, so its task runs on, and a lot stops after its present piece.
"""

import math
from collections.abc import Callable

from controller.kernel.blocks import Delay, Hold
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from models.floor import attendance, pieces, time_sheets
from models.floor.machines import machine_of
from models.floor.steps import Steps
from models.floor.vehicles import VEHICLE
from models.floor.working_time import CLOSED, WorkingTime
from models.plant.calendars import origin_of
from models.state.floor import FloorRun, Job, Machine
from models.state.updates import mark_all_dirty
from models.state.upkeep import STARVED

_SHIFT = "shift"  # the Delay of the timer


class Calendars:
    """Keeps the floor in step with the plant's calendars. It calls `notify` after each change."""

    def __init__(self, time: WorkingTime, notify: Callable[[FloorRun], None]) -> None:
        self.time, self.plant, self._notify = time, time.plant, notify

    # Building the model

    def add_flows(self, model: Model) -> None:
        """Add the flow of the timer, and that of a job that waits in its machine."""
        model.flow(Delay(0, label=_SHIFT), self._change_shift, name="shifts")
        model.flow(Hold(CLOSED, why=self.time.explain), lambda job, run: "work", name="off shift")

    def wait_steps(self) -> Steps:
        """Return the steps that keep a job in its machine until its next task may start."""
        return [self._wait_if_closed] if self.time.calendars else []

    def piece_steps(self) -> Steps:
        """Return the steps that follow each piece of a lot."""
        return [self._next_piece if self.time.calendars else pieces.next_piece]

    def _wait_if_closed(self, job: Job, run: FloorRun) -> str | None:
        machine, timer = machine_of(job), run.state.next_shift
        closes = timer and timer.event and timer.event[0] < run.now + self.time.rounding
        if not (machine.closed or closes or job.step.uses or job.station in self.time.choosy):
            return None  # the usual case needs no arithmetic
        outage = machine.outage  # a machine that is out of service gives its job back
        if (outage and outage.needs_operator) or self.time.may_start(run, job):
            return None
        time_sheets.begin(run, machine, STARVED)
        return CLOSED

    def _next_piece(self, job: Job, run: FloorRun) -> str | None:
        onward = pieces.next_piece(job, run)
        if onward == "process" and self.time.pauses(job) and not self.time.may_start(run, job):
            return pieces.interrupt(job, run)
        return onward

    def _change_shift(self, timer: Entity, run: FloorRun) -> None:
        self.update(run)

    # Changing the floor

    def start_simulated(self, run: FloorRun) -> None:
        """Give a simulation the plant's `start` as its date. A fork keeps the date that it has."""
        if run.state.origin is None:
            self.set_origin(run, origin_of(self.plant))

    def set_origin(self, run: FloorRun, origin: float | None) -> None:
        """Set the date of time 0, as Unix time."""
        run.state.origin = origin
        self.update(run)

    def update(self, run: FloorRun) -> None:
        """Make everything open or closed as it must be now, and set the timer."""
        floor, plant = run.state, self.plant
        if not (self.time.calendars or floor.has_calendars):
            return
        floor.has_calendars = bool(self.time.calendars)
        hours = {name: self.time.hours(run, name) for name in self.time.calendars}
        texts = {name: self.time.closed_text(run, each) for name, each in hours.items()}
        for name, pool in floor.pools.items():
            pool.closed = texts.get(plant.resources[name].calendar or "")
            attendance.record(run, name, [pool.busy], closed=bool(pool.closed))
        if plant.transport:
            floor.vehicles_closed = texts.get(plant.transport.calendar or "")
            levels = [vehicle.busy for vehicle in floor.vehicles]
            attendance.record(run, VEHICLE, levels, closed=bool(floor.vehicles_closed))
        for name, station in floor.stations.items():
            for machine in station.machines:
                machine.closed = texts.get(plant.stations[name].calendar or "")
                if machine.job:
                    self._update_job(run, machine, machine.job)
            time_sheets.review(run, station)
        if floor.jobs:
            floor.dirty_stations += [each for each in floor.stations.values() if each.queue]
            mark_all_dirty(run)
        _set_timer(
            run, min((each.next_change(run.now) for each in hours.values()), default=math.inf)
        )
        self._notify(run)

    def _update_job(self, run: FloorRun, machine: Machine, job: Job) -> None:
        label = run.program.labels[job.at]
        if label == CLOSED and job in run.holds[CLOSED]:
            if self.time.may_start(run, job):
                run.proceed(job)
        elif label in ("setup", "process") and run.state.simulated:
            must_pause = self.time.pauses(job) and not self.time.may_start(run, job)
            if machine.paused and not must_pause:
                _resume(run, machine, job)
            elif must_pause and not machine.paused and self._has_time_left(run, job):
                _pause(run, machine, job)

    def _has_time_left(self, run: FloorRun, job: Job) -> bool:
        """Return whether the job's task is under way, and does not end in this instant."""
        return job in run.paused or bool(job.event and job.event[0] > run.now + self.time.rounding)


def _set_timer(run: FloorRun, time: float) -> None:
    floor = run.state
    if floor.next_shift:
        run.unschedule(floor.next_shift)
    floor.next_shift = None
    if time < math.inf:
        floor.next_shift = timer = run.create()
        timer.at = run.program.positions[_SHIFT]
        # A negative order puts the timer before all other events of its instant.
        run.schedule(timer, time - run.now, timer.at + 1, order=-timer.id)


def _pause(run: FloorRun, machine: Machine, job: Job) -> None:
    machine.paused = True
    if machine.down:  # `breakdowns.py` has stopped the clocks already
        return
    run.pause(job)
    if machine.processing:
        machine.station.busy.add(-1.0, run.now)
        if machine.uptime_clock:
            run.pause(machine.uptime_clock)


def _resume(run: FloorRun, machine: Machine, job: Job) -> None:
    machine.paused = False
    if machine.down:
        return
    run.resume(job)
    if machine.processing:
        machine.station.busy.add(1.0, run.now)
        if clock := machine.uptime_clock:
            run.proceed(clock) if clock in run.holds["first task"] else run.resume(clock)
