"""Run a model on the calendar alone."""

import math
from dataclasses import dataclass, replace

from controller.errors import BadInput, Deadlock
from controller.kernel.blocks import Create
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.statistics import Tally
from controller.kernel.waits import stuck, waits


@dataclass(frozen=True, slots=True)
class Result:
    """What was measured from the warm-up to `time`. `run` can be saved, forked or continued."""

    time: float
    tallies: dict[str, Tally]
    levels: dict[str, float]  # averages over time, as are the next two
    utilization: dict[str, float]  # by resource
    queues: dict[str, float]  # entities waiting, by resource
    run: Run


def simulate(
    model: Model | Run, *, until: float | None = None, warmup: float = 0, seed: int | str = 0
) -> Result:
    """Simulate a model from time 0, or go on with a run, which has its seed already.

    Without `until`, it ends when nothing is left to do. Raises `Deadlock` if entities are stuck.
    """
    run = model if isinstance(model, Run) else Run(model, seed=seed)
    if run.live:
        raise BadInput("this run controls devices; simulate `fork(run)` instead")
    check_end(run.model, until)
    play(run, until, warmup)
    if entities := stuck(run):
        raise Deadlock(run.now, [str(wait) for wait in waits(run, entities)])
    finish(run, until)
    return measure(run)


def check_end(model: Model, until: float | None) -> None:
    if until is None and any(not block.limit for _, block in model.program.each(Create)):
        raise BadInput(
            f"{model.name!r} makes entities for ever; say until when to simulate, or give each"
            " Create a limit"
        )


def play(run: Run, until: float | None, warmup: float) -> None:
    """Carry out the events up to `until`, and restart the statistics at `warmup`."""
    end = math.inf if until is None else until
    if until is not None and not run.now <= until < math.inf:
        raise BadInput(f"until must be a finite time from {run.now:g} up, not {until:g}")
    if warmup and not 0 < warmup < end:
        raise BadInput(f"warmup must lie between 0 and until, not at {warmup:g}")
    if run.since < warmup < run.now:
        raise BadInput(f"the run is at {run.now:g}, past a warmup of {warmup:g}; give a later one")
    if warmup > run.since:
        run.advance(warmup)
        if run.horizon < warmup or (until is None and not run.upcoming()):
            if stuck(run):
                return
            raise BadInput(f"the run ended at {run.now:g}, within the warm-up; shorten that")
        run.now = warmup
        run.restart_statistics()
    run.advance(end)


def finish(run: Run, until: float | None) -> None:
    """Move the clock on to `until`, unless the model stopped the run before."""
    if until is not None:
        run.now = run.horizon


def measure(run: Run) -> Result:
    span = run.since, run.now
    return Result(
        run.now,
        {name: replace(tally) for name, tally in run.tallies.items()},
        {name: level.mean(*span) for name, level in run.levels.items()},
        {name: it.used.mean(*span) / it.capacity for name, it in run.resources.items()},
        {name: it.waiting.mean(*span) for name, it in run.resources.items()},
        run,
    )
