"""Change a machine from one family to another.

A machine is set up for the family of the last job that it made. During a setup it has no family,
so a setup that was aborted is always made again, whichever job comes next.
"""

from controller.kernel.blocks import Label
from models.control.views import mean_setup
from models.floor import time_sheets
from models.floor.machines import machine_of, machine_task, step_args
from models.floor.steps import Steps
from models.state.catalog import UNFINISHED_SETUP
from models.state.floor import FloorRun, Job, Machine
from models.state.updates import trace
from models.state.upkeep import SETUP, STARVED


def setup_steps() -> Steps:
    """Return the steps that set up the job's machine, if the job needs that."""
    task = machine_task(
        "setup", lambda job, run: job.machine.setup_time, lambda job, run: step_args(job)
    )
    return [_start_setup, task, _end_setup, Label("set up")]


def _start_setup(job: Job, run: FloorRun) -> str | None:
    machine = machine_of(job)
    if machine.outage or machine.family == job.family:
        return "set up"
    if not (time := job.step.setup_after(machine.family)):
        return "set up"
    machine.family, machine.since, machine.setup_time = UNFINISHED_SETUP, run.now, time
    time_sheets.begin(run, machine, SETUP)
    return None


def _end_setup(job: Job, run: FloorRun) -> None:
    machine = machine_of(job)
    machine.family = job.family
    time_sheets.begin(run, machine, STARVED)
    if run.notes is not None:
        trace(run, "setup", machine.name, machine.since, job)


def best_prepared(job: Job, machines: list[Machine]) -> list[Machine]:
    """Return the machines that have the job's family, or else those with the shortest setup."""
    step, family = job.step, job.family
    if not step.changeovers:
        return machines
    if ready := [machine for machine in machines if machine.family == family]:
        return ready
    times = [mean_setup(step, family, machine.family) for machine in machines]
    shortest = min(times)
    return [machine for machine, time in zip(machines, times, strict=True) if time == shortest]
