"""Choose among the options of a step.

A job chooses when it is ready for the step, since it must know where to go. From then on it is
*bound* for that station, until it has finished the step. The rules estimate a station's work from
the jobs that are bound for it, so in a plant with options every job is bound at every step.

An estimate can turn out wrong. So if a station runs out of work, or all its machines go out of
service, a few of the jobs that have an option there choose again. Only a job that holds nothing at
its station may do so. It then counts as a job that has just finished its previous step, and so the
banker's rule still holds.
"""

import math
from itertools import islice

from controller.kernel.blocks import Label
from models.control.options import expected_setup, is_out, option_view
from models.control.rules import choice_rule
from models.floor import machines, places, queues
from models.floor.fleet import Fleet
from models.floor.steps import Steps
from models.floor.working_time import WorkingTime
from models.plant.rule_names import ORDER_COMPLETE
from models.plant.schema import Plant
from models.state.catalog import Step
from models.state.floor import FloorRun, Job, Station
from models.state.updates import mark_all_dirty, remove_from_heap, remove_from_heaps

ASKED_AGAIN = 3  # the most jobs that one station asks in one decision


class Options:
    """Gives each job an option, by the rule of its step."""

    def __init__(self, plant: Plant, fleet: Fleet | None, working_time: WorkingTime) -> None:
        self.plant, self.fleet, self.working_time = plant, fleet, working_time
        self.rules = {
            (name, number): choice_rule(
                plant, step.choose or plant.control.option, f"{name} {number}", "option rule"
            )
            for name, part in plant.parts.items()
            for number, step in enumerate(part.route, 1)
            if len(step.alternatives) > 1
        }

    def choose_steps(self) -> Steps:
        """Return the steps in which a job that is ready for a stop takes an option."""
        return [self._choose, Label("option chosen"), *self.progress_steps()] if self.rules else []

    def stop_done_steps(self) -> Steps:
        """Return the steps that a job passes whenever it has finished a stop of its route."""
        return [unbind, *self.progress_steps()] if self.rules else []

    def progress_steps(self) -> Steps:
        """Return the steps that wake the jobs that wait for their order at another option."""
        stations = self.plant.stations.values()
        checks = {queue.remove for each in stations for queue in (each.input, each.output)}
        return [_wake_all] if self.rules and ORDER_COMPLETE in checks else []

    def _choose(self, job: Job, run: FloorRun) -> None:
        if job.step.number and not job.first_stop and job not in run.state.verdicts:
            _bind(run, job, self._best(run, job) if _options(job) else job.step)

    def _best(self, run: FloorRun, job: Job) -> Step:
        """Return the option of the job's lot, or else the one that the rule prefers."""
        stations, options, tray = run.state.stations, _options(job), job.tray
        usable = [each for each in options if not _is_out(stations[each.station])] or options
        pieces = tray.todo[job.index] if tray else 1
        if tray and tray.next_stop is not None:
            if taken := [each for each in usable if each.option == tray.lot.options.get(job.index)]:
                return taken[0]
            pieces *= tray.lot.jobs
        rule = self.rules[job.store.part.name, job.step.number]
        estimate = self.working_time.estimate
        views = {
            each: estimate(run, job, each, option_view(self.plant, run, job, each, pieces, travel))
            for each in usable
            if (travel := self._travel(run, job, each)) < math.inf
        }
        return min(views, key=lambda each: rule(views[each], job, run)) if views else job.step

    def _travel(self, run: FloorRun, job: Job, option: Step) -> float:
        if (fleet := self.fleet) is None or (job.last_station or fleet.home) == option.station:
            return 0.0
        goal = fleet.dropoff_place(run.state, option.station)
        return fleet.travel_time(fleet.origin(run.state, job), goal)

    def choose_again(self, run: FloorRun) -> bool:
        """Move one waiting job to a better option, and return whether there was such a job."""
        if run.state.sliced_work:  # some jobs are not in the floor's queues yet
            return False
        for station in run.state.stations.values():
            for job in _jobs_to_ask(station) if station.wanted_by else ():
                if self._may_move(run, job) and (best := self._best(run, job)) is not job.step:
                    _move(run, job, best)
                    return True
        return False

    def _may_move(self, run: FloorRun, job: Job) -> bool:
        if job.attrs.get("moved") == run.now or (job.tray and job.tray.worked):
            return False
        label = run.program.labels[job.at]
        if label == machines.QUEUE and job.claim is None:
            # A second trip is worth its time only if the job would otherwise wait for ever.
            return self.fleet is None or _is_out(run.state.stations[job.station])
        return label in (places.PLACE, queues.GATE)


def _wake_all(job: Job, run: FloorRun) -> None:
    mark_all_dirty(run)


def _options(job: Job) -> tuple[Step, ...]:
    route = job.store.part.route
    return route[job.index].options if job.index < len(route) else ()


def _is_out(station: Station) -> bool:
    return all(map(is_out, station.machines))


def _jobs_to_ask(station: Station) -> list[Job]:
    """Return the oldest jobs of a station that is out, or the newest that it could take."""
    if _is_out(station):
        few, many = sorted((station.wanted_by.keys(), station.bound.keys()), key=len)
        return list(islice((job for job in few if job in many), ASKED_AGAIN))
    if len(station.bound) < sum(machine.outage is None for machine in station.machines):
        elsewhere = (job for job in reversed(station.wanted_by) if job not in station.bound)
        return list(islice((job for job in elsewhere if job.machine is None), ASKED_AGAIN))
    return []


def _bind(run: FloorRun, job: Job, step: Step) -> None:
    stations = run.state.stations
    job.step, station = step, stations[step.station]
    if job.tray and job.tray.next_stop is not None and step.option:
        job.tray.lot.options[job.index] = step.option
    station.bound[job] = work = expected_setup(station, job, step) + job.work
    station.bound_work += work
    for option in _options(job):
        stations[option.station].wanted_by[job] = None


def unbind(job: Job, run: FloorRun) -> None:
    """Stop counting the job as work for its station, if it was counted."""
    stations = run.state.stations
    station = stations[job.station]
    if job in station.bound:
        work = station.bound.pop(job)
        station.bound_work = station.bound_work - work if station.bound else 0.0
        for option in _options(job):
            stations[option.station].wanted_by.pop(job, None)
        run.unsettled = True  # the station may now be short of work


def _move(run: FloorRun, job: Job, option: Step) -> None:
    floor = run.state
    label = run.program.labels[job.at]
    if label == machines.QUEUE:
        remove_from_heap(floor.stations[job.station].queue, job)
        machines.leave_unprocessed(job, run)
    else:
        remove_from_heaps(
            floor.place_requests if label == places.PLACE else floor.gate_requests, job
        )
    queues.arrive(job, run)
    unbind(job, run)
    _bind(run, job, option)
    job.attrs["moved"] = run.now  # once in an instant is enough, and cannot become a circle
    floor.places_dirty = True
    run.insert(job, "option chosen")
