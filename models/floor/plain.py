"""Shortcuts for the plain case: single pieces, on machines that only work or wait.

A call costs Python as much as several statements. So each function here does at once what a few
general functions do in turn, and its docstring names them. They remain the definition: a shortcut
hands over to them whenever it meets more than the plain case, such as a time sheet that an edit has
left. `tests/floor/test_plain.py` checks that both ways leave the same state.
"""

import math
from collections.abc import Callable
from heapq import heappop

from controller.kernel.blocks import Label
from controller.kernel.model import Model
from controller.kernel.parameters import Function
from models.floor import machines, stores
from models.floor.steps import Steps
from models.state.catalog import Part
from models.state.floor import FloorRun, Job
from models.state.updates import trace

_GENERAL_FINISH = "finish without a shortcut"


def with_shortcuts(model: Model, steps: Steps) -> Steps:
    """Return the job's flow with shortcuts, if no step of a feature stands in their way.

    The steps that `finish_stop` replaces become a side flow, so that their labels still exist.
    """
    steps = [deliver if step is stores.deliver else step for step in steps]
    first, end = steps.index(machines.finish_step), steps.index(machines.move_on) + 1
    between = [step for step in steps[first + 1 : end - 1] if not isinstance(step, Label)]
    if between != [machines.free_machine]:
        return steps
    model.flow(*steps[first:end], lambda job, run: "off the floor", name=_GENERAL_FINISH)
    return [*steps[:first], finish_stop, *steps[end:]]


def is_made_to_order(part: Part) -> bool:
    """Return whether the part has no stock, and each of its order tags becomes a job at once."""
    gathers_tags = part.batch > 1 or part.lot or part.tags < math.inf
    return bool(part.route) and not (gathers_tags or part.delay or part.fed_by or part.stock)


def demand(part: str) -> Function[None]:
    """Return `stores.ask` for a unit of generated demand, if the part `is_made_to_order`."""

    def ask(customer: object, run: FloorRun) -> None:
        floor = run.state
        store = floor.stores[part]
        if store.stock.value or store.surplus or store.lose_unmet:
            return stores.ask(run, store, None, None)
        store.counts.demanded += 1
        store.requisitions.append((None, run.now))
        store.cards += 1
        floor.last_job_number = number = floor.last_job_number + 1
        floor.jobs[number] = job = Job(number, store, None)
        job.at = at = run.program.positions["job"]
        run.ready.append((job, at))
        return None

    return ask


def settling(general: Callable[[FloorRun], None]) -> Callable[[FloorRun], None]:
    """Return `FloorModel.settle` for a plant whose only decision is to give jobs to machines.

    It does `Dispatcher.decide` and `machines._start_processing`.
    """

    def settle(run: FloorRun) -> None:
        floor = run.state
        if floor.starts_dirty or floor.gates_dirty or floor.places_dirty:
            return general(run)
        for station in floor.dirty_stations:
            for machine in station.machines:
                if not station.queue:
                    break
                if machine.sheet:
                    return general(run)
                if machine.job is None and machine.outage is None:
                    job = machine.job = heappop(station.queue)[3]
                    job.machine, job.begun = machine, True
                    del run.holds[machines.QUEUE][job]
                    machine.family = job.step.family or job.store.part.name
                    machine.since = now = run.now
                    machine.processing = True
                    machine.worked -= now
                    busy = station.busy
                    busy.value += 1.0
                    busy.moment += now
                    run.ready.append((job, run.program.positions["process"]))
        floor.dirty_stations.clear()
        return None

    return settle


def finish_stop(job: Job, run: FloorRun) -> str | None:
    """Do `machines.finish_step`, `machines.free_machine` and `machines.move_on`."""
    machine, floor, now = job.machine, run.state, run.now
    if (
        machine is None or machine.sheet or machine.batch or not machine.processing
        or job.tray or floor.verdicts
    ):  # fmt: skip
        return _GENERAL_FINISH
    machine.processing = False
    machine.job = job.machine = None
    machine.worked += now
    station, store = machine.station, job.store
    busy, wip = station.busy, station.wip
    busy.value -= 1.0
    busy.moment -= now
    wip.value -= 1.0
    wip.moment -= now
    station.finished += 1
    station.time_spent += now - job.joined
    if station.queue:
        floor.dirty_stations.append(station)
        run.unsettled = True
    if run.notes is not None:
        trace(run, "process", machine.name, machine.since, job)
    if job.step.last:
        wip, counts = store.wip, store.counts
        wip.value -= 1.0
        wip.moment -= now
        counts.made += 1
        counts.cycle_time += now - job.created
    job.index = index = job.index + 1
    if index == len(store.part.route):
        return None
    job.step = store.part.route[index]
    return "next stop"


def deliver(job: Job, run: FloorRun) -> None:
    """Do `stores.deliver`, if generated demand waits for the unit and gets it at once."""
    store = job.store
    waiting = store.requisitions
    if (
        not waiting or waiting[0][0] or job.pegged or job.tray or store.part.travel
        or store.unlimited or store.order_tags
    ):  # fmt: skip
        stores.deliver(job, run)
        return
    del run.state.jobs[job.id]
    store.cards -= 1
    counts = store.counts
    counts.served += 1
    counts.completed += 1
    counts.delay += run.now - waiting.popleft()[1]
    if run.notes is not None:
        stores.note_job(run, job, "done")
