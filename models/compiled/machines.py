"""Set up a machine, process its job and free it again, as in `models.floor.machines`."""

from models.compiled import time_sheets
from models.compiled.compiler import Record, address, compiled, inlined
from models.compiled.entities import launch, pause, resume, wait
from models.compiled.queues import mark_dirty
from models.compiled.records import (
    AWAIT_OPENING,
    AWAIT_REPAIR,
    AWAIT_WORK,
    END_PIECE,
    END_SETUP,
    WEAR,
    as_entity,
    as_machine,
    as_station,
    as_step,
)
from models.compiled.setups import setup_after
from models.compiled.working_time import may_start


@inlined
def take(run: Record, machine: Record, job: Record) -> None:
    """Put the job into a free machine, and start the work."""
    machine.job, job.machine = address(job), address(machine)
    as_station(machine.station).empty -= 1
    work(run, job)


@inlined
def work(run: Record, job: Record) -> None:
    """Start the job's setup or processing. If its machine cannot start now, let the job wait."""
    machine, step, now = as_machine(job.machine), as_step(job.step), run.now
    station = as_station(machine.station)
    if station.has_sheets:
        if not _prepare(run, station, machine, job):
            time_sheets.notice(run, station)
            return
        time_sheets.begin(run, machine, time_sheets.WORKING)
        if machine.wear:
            resume_wear(run, machine)
    else:
        machine.worked -= now
    machine.processing, machine.since = 1, now
    wait(run, job, step.time, END_PIECE)


@inlined
def _prepare(run: Record, station: Record, machine: Record, job: Record) -> bool:
    """Return whether processing can start. If not, the job waits, or its setup starts."""
    if not may_start(run, job, machine):
        job.action = AWAIT_OPENING
        return False
    if machine.down:
        job.action = AWAIT_REPAIR
        return False
    if not station.changeovers:
        return True
    step = as_step(job.step)
    setup = setup_after(step, machine.family)
    if setup:
        wait(run, job, setup, END_SETUP)
    else:
        machine.family = step.family
    return not setup


@compiled
def resume_wear(run: Record, machine: Record) -> None:
    """Let the uptime run, for a machine whose failures depend on its busy time."""
    breakdown = as_entity(machine.wear)
    resume(run, breakdown)
    if breakdown.action == AWAIT_WORK:
        launch(run, breakdown, WEAR)


@inlined
def _stop_processing(run: Record, machine: Record) -> None:
    station = as_station(machine.station)
    machine.processing = 0
    if station.has_sheets:
        time_sheets.begin(run, machine, time_sheets.STARVED)
        if machine.wear and not machine.down:
            pause(run, as_entity(machine.wear))
    else:
        machine.worked += run.now


@compiled
def next_piece(run: Record, job: Record) -> None:
    """Start the next piece of a lot, unless its machine has to stop between the two pieces."""
    machine = as_machine(job.machine)
    station = as_station(machine.station)
    job.todo -= 1
    if station.pauses and not may_start(run, job, machine):
        job.action = AWAIT_OPENING
    elif machine.down:
        job.action = AWAIT_REPAIR if may_start(run, job, machine) else AWAIT_OPENING
    else:
        wait(run, job, as_step(job.step).time, END_PIECE)
        return
    _stop_processing(run, machine)


@inlined
def end_step(run: Record, job: Record) -> None:
    """Free the job's machine, and update the station's statistics."""
    machine, now, pieces = as_machine(job.machine), run.now, job.pieces
    station = as_station(machine.station)
    _stop_processing(run, machine)
    machine.job = 0
    station.finished += pieces
    station.time_spent += (now - job.joined) * pieces
    station.wip -= pieces
    station.wip_moment -= now * pieces
    station.empty += 1
    if station.queued:
        mark_dirty(run, station)
