"""Simulates a model: the calendar answers every task, and no device is used."""

import math
from dataclasses import dataclass, replace

from controller.errors import BadInput, Deadlock, Endless
from controller.kernel.blocks import Create
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.statistics import Tally
from controller.kernel.waits import stuck, waits


@dataclass(frozen=True, slots=True)
class Result:
    """The measurements of a simulation, from the end of the warm-up to `time`.

    Attributes:
        time: The model time at which the simulation ended.
        tallies: The observations of each `run.tally`, by name.
        levels: The average over time of each `run.level`, by name.
        utilization: The average share of each resource's capacity that was in use.
        queues: The average number of entities that waited for each resource.
        run: The run itself, which can be saved, forked or continued.
    """

    time: float
    tallies: dict[str, Tally]
    levels: dict[str, float]
    utilization: dict[str, float]
    queues: dict[str, float]
    run: Run


def simulate(
    model: Model | Run, *, until: float | None = None, warmup: float = 0, seed: int | str = 0
) -> Result:
    """Simulate a model, and return its measurements.

    Args:
        model: A model to simulate from time 0, or a run to continue.
        until: The model time at which to stop. By default the simulation ends when nothing is left
            to do, which needs a limit on each Create.
        warmup: The model time at which the measurements start.
        seed: The seed of all random streams. A run that is continued keeps its own seed.

    Raises:
        Deadlock: Some entities would wait for ever.
        ModelError: A function or a block of the model failed.
    """
    run = model if isinstance(model, Run) else Run(model, seed=seed)
    if run.live:
        raise BadInput("This run controls devices. Simulate `fork(run)` instead.")
    check_end(run.model, until)
    play(run, until, warmup)
    if entities := stuck(run):
        raise Deadlock(run.now, [str(wait) for wait in waits(run, entities)])
    finish(run, until)
    return measure(run)


def check_end(model: Model, until: float | None) -> None:
    """Raise `BadInput` if a simulation of the model would never end."""
    if until is None and any(not block.limit for _, block in model.program.each(Create)):
        raise Endless(
            f"The model {model.name!r} makes entities for ever. Say until when to simulate, or"
            " give each Create a limit."
        )


def play(run: Run, until: float | None, warmup: float) -> None:
    """Carry out the events up to `until`, and restart the statistics at `warmup`."""
    end = math.inf if until is None else until
    if until is not None and not run.now <= until < math.inf:
        raise BadInput(f"until must be a finite time from {run.now:g} up, not {until:g}.")
    if warmup and not 0 < warmup < end:
        raise BadInput(f"warmup must lie between 0 and until, not at {warmup:g}.")
    if run.since < warmup < run.now:
        raise BadInput(
            f"The run is at time {run.now:g}, past a warmup of {warmup:g}. Give a later warmup."
        )
    if warmup > run.since:
        run.advance(warmup)
        if run.horizon < warmup or (until is None and not run.upcoming()):
            if stuck(run):
                return
            raise BadInput(
                f"The run ended at {run.now:g}, within the warm-up. Give a shorter warm-up."
            )
        run.now = warmup
        run.restart_statistics()
    run.advance(end)


def finish(run: Run, until: float | None) -> None:
    """Move the clock forward to `until`, unless the model stopped the run earlier."""
    if until is not None:
        run.now = run.horizon


def measure(run: Run) -> Result:
    """Return the run's measurements up to its present time."""
    span = run.since, run.now
    return Result(
        run.now,
        {name: replace(tally) for name, tally in run.tallies.items()},
        {name: level.mean(*span) for name, level in run.levels.items()},
        {
            name: resource.used.mean(*span) / resource.capacity
            for name, resource in run.resources.items()
        },
        {name: resource.waiting.mean(*span) for name, resource in run.resources.items()},
        run,
    )
