"""Replications of a block model, for `shopfloor simulate MODEL.py`."""

import os
from dataclasses import asdict

from controller.kernel.entity import Task
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.simulation import check_end, simulate
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize
from shopfloor.studies.simulation.trace import open_trace


def simulate_blocks(
    model: Model, experiment: Experiment, trace: str | os.PathLike[str] | None = None
) -> Measures:
    """Return the estimates of a block model's measures. The trace is of the first replication."""
    check_end(model, experiment.until)
    result = summarize(
        _replication(model, experiment, seed, None if number else trace)
        for number, seed in enumerate(experiment.seeds())
    )
    result["settings"] = {"name": model.name, "time_unit": model.time_unit, **asdict(experiment)}
    return result


def _replication(
    model: Model, experiment: Experiment, seed: int | str, trace: str | os.PathLike[str] | None
) -> Measures:
    run = Run(model, seed=seed)
    with open_trace(trace) as run.notes:
        if trace is not None:
            run.commands, run.tasks = _DiscardedCommands(), _TracedTasks(run)
        result = simulate(run, until=experiment.until, warmup=experiment.warmup)
    return {
        "time": result.time,
        "tallies": {name: tally.mean for name, tally in result.tallies.items()},
        "counts": {name: tally.count for name, tally in result.tallies.items()},
        "levels": result.levels,
        "utilization": result.utilization,
        "queues": result.queues,
    }


class _DiscardedCommands(list):  # type: ignore[type-arg]
    """A list that keeps nothing. A run creates tasks only if it has a list for their commands."""

    def append(self, command: object) -> None:
        """Discard the command."""


class _TracedTasks(dict[int, Task]):
    """A run's pending tasks. Removing a task writes its row to the trace."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __delitem__(self, number: int) -> None:
        task, run = self.pop(number), self._run
        command, job = task.command, task.entity and task.entity.id
        run.note(
            "trace",
            kind=command.op,
            job=job,
            resource=command.resource,
            start=command.time,
            end=run.now,
        )
