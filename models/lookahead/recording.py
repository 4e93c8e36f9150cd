"""What a future notes as it is played: each take with its times, and when its jobs end."""

import math
from typing import Any

from controller.kernel.run import Run
from models.floor.fleet import Fleet
from models.plant.transport.track import CLEAR
from models.state.floor import Job, Vehicle
from models.state.look_ahead import Activity, LookAheadState, Resource


def start(run: Run, job: Job, resource: Resource, approach: float = 0.0, *places: Any) -> None:
    look_ahead: LookAheadState = run.state.look_ahead
    if before := look_ahead.latest.get(job.id):
        before.end = job.joined
    take, begin, due = (
        (resource, job.id, job.index),
        run.now + approach,
        job.order.due if job.order else None,
    )
    look_ahead.latest[job.id] = activity = Activity(take, job.joined, begin, begin, due, *places)
    look_ahead.activities.append(activity)


def finish(run: Run, job: Job) -> None:
    look_ahead: LookAheadState = run.state.look_ahead
    if activity := look_ahead.latest.get(job.id):
        activity.end = run.now
    elif job.machine:  # it was at work when the future began
        look_ahead.freed.setdefault(job.station, []).append((run.now, None))
    is_last = job.index == len(job.store.part.route) - 1
    if job.id in look_ahead.ends and (is_last or job in run.state.verdicts):
        look_ahead.unended -= look_ahead.ends[job.id] == math.inf
        look_ahead.ends[job.id] = run.now
        if not look_ahead.unended:
            run.stop()


def parked(run: Run, idle: list[Vehicle]) -> None:
    freed = run.state.look_ahead.freed
    for vehicle in idle:
        if vehicle.number not in freed:
            freed[vehicle.number] = [(run.now, vehicle.path[0])]


def sent(run: Run, fleet: Fleet, were_idle: list[Vehicle]) -> None:
    for vehicle in were_idle:
        if job := vehicle.job:
            origin, destination = fleet.pick_up(run.state, job), fleet.drop_off(run.state, job)
            approach = fleet.distance(vehicle.path[0], origin, CLEAR)
            start(run, job, vehicle.number, approach, origin, destination)
