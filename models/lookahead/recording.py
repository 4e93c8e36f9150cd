"""Record what happens in a rollout: each assignment with its times, and when the jobs end."""

import math

from models.floor.fleet import Fleet
from models.lookahead.options import state_of
from models.state.floor import FloorRun, Job, Vehicle
from models.state.look_ahead import Activity, Place, Resource


def start(
    run: FloorRun, job: Job, resource: Resource, approach: float = 0.0, *places: Place
) -> None:
    """Record an assignment. A carry has the vehicle's `approach` time, an origin and a goal."""
    look_ahead = state_of(run)
    if before := look_ahead.latest.get(job.id):
        before.end = job.joined
    assignment, begin = (resource, job.id, job.index), run.now + approach
    due = job.order.due if job.order else None
    look_ahead.latest[job.id] = activity = Activity(
        assignment, job.joined, begin, begin, due, *places
    )
    look_ahead.activities.append(activity)


def finish(run: FloorRun, job: Job) -> None:
    """Record the end of a job's stop. Stop the rollout when all jobs that it scores have ended."""
    look_ahead = state_of(run)
    if activity := look_ahead.latest.get(job.id):
        activity.end = run.now
    elif job.machine:  # the job was in its machine when the rollout began
        look_ahead.freed.setdefault(job.station, []).append((run.now, None))
    is_last = job.index == len(job.store.part.route) - 1
    if job.id in look_ahead.ends and (is_last or job in run.state.verdicts):
        look_ahead.unended -= look_ahead.ends[job.id] == math.inf
        look_ahead.ends[job.id] = run.now
        if not look_ahead.unended:
            run.stop()


def parked(run: FloorRun, idle: list[Vehicle]) -> None:
    """Record when and where each vehicle is idle for the first time."""
    freed = state_of(run).freed
    for vehicle in idle:
        if vehicle.number not in freed:
            freed[vehicle.number] = [(run.now, vehicle.path[0])]


def sent(run: FloorRun, fleet: Fleet, were_idle: list[Vehicle]) -> None:
    """Record the carry of each vehicle that has just been given a job."""
    for vehicle in were_idle:
        if job := vehicle.job:
            origin, destination = fleet.origin(run.state, job), fleet.destination(run.state, job)
            approach = fleet.travel_time(vehicle.path[0], origin)
            start(run, job, vehicle.number, approach, origin, destination)
