"""Failures of machines, as in `models.floor.breakdowns`."""

from models.compiled import time_sheets
from models.compiled.compiler import Record, compiled
from models.compiled.entities import launch, pause, resume, wait
from models.compiled.queues import mark_dirty
from models.compiled.records import (
    AWAIT_REPAIR,
    AWAIT_WORK,
    END_REPAIR,
    FAIL,
    WORK,
    as_entity,
    as_machine,
    as_station,
)


@compiled
def wear(run: Record, breakdown: Record) -> None:
    """Start a machine's uptime. If only busy time counts, first wait until the machine works."""
    machine = as_machine(breakdown.machine)
    if machine.wear and (machine.paused or not machine.processing):
        breakdown.action = AWAIT_WORK
    else:
        wait(run, breakdown, machine.uptime, FAIL)


@compiled
def fail(run: Record, breakdown: Record) -> None:
    """Stop the machine, pause its job, and start the repair."""
    machine = as_machine(breakdown.machine)
    machine.down = 1
    time_sheets.notice(run, as_station(machine.station))
    job = as_entity(machine.job)
    # A task that ends at this instant is not paused.
    if machine.job and not job.paused and job.due > run.now:
        pause(run, job)
    wait(run, breakdown, machine.repair, END_REPAIR)


@compiled
def end_repair(run: Record, breakdown: Record) -> None:
    """Restart the machine, resume its job, and start the next uptime."""
    machine = as_machine(breakdown.machine)
    machine.down = 0
    time_sheets.notice(run, as_station(machine.station))
    if machine.job and not machine.paused:
        job = as_entity(machine.job)
        resume(run, job)
        if job.action == AWAIT_REPAIR:
            launch(run, job, WORK)
    mark_dirty(run, as_station(machine.station))
    wear(run, breakdown)
