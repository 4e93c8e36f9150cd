"""Playing journalled steps again, and checking that they give the journalled commands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from controller.errors import ModelError, ShopfloorError
from controller.journal.reading import JournalSegment
from controller.journal.records import ModelSource, StepRecord
from controller.kernel.messages import Command, Done, Input, Output
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, script
from controller.kernel.step import step
from controller.live.background import parse_json

Build = Callable[[ModelSource], Model]


@dataclass(frozen=True, slots=True)
class Difference:
    step: int
    time: float
    journalled: str
    replayed: str

    def __str__(self) -> str:
        return (
            f"at step {self.step}, time {self.time:g}, the journal has {self.journalled},"
            f" and the replay gives {self.replayed}"
        )


def model_step(run: Run, time: float, inputs: Sequence[Input]) -> Output:
    """Whatever cuts a step short is a `ModelError`, since it leaves the run half changed."""
    try:
        return step(run, time, inputs)
    except ModelError:
        raise
    except (ShopfloorError, SystemExit) as error:
        cause = repr(error) if isinstance(error, SystemExit) else error
        raise ModelError(f"at time {run.now:g}: {cause}") from error


def recover(model: Model, segment: JournalSegment) -> tuple[Run, Difference | None]:
    """The run at the end of the stretch, under the very model that made it."""
    saved = parse_json(segment.snapshot.run)
    run = restore(model, saved, edited=False)
    while saved["records"]:  # one call that frees them all would keep other threads waiting
        saved["records"].pop()
    return run, play(run, segment.steps)


def resimulate(model: Model, segment: JournalSegment, *, edited: bool = False) -> Difference | None:
    """Run the stretch in simulation mode: the calendar answers each task, when its device did."""
    run = restore(model, parse_json(segment.snapshot.run), edited=edited)
    script(run, {it.task: s.time for s in segment.steps for it in s.inputs if isinstance(it, Done)})
    return play(run, segment.steps)


def play(run: Run, steps: list[StepRecord]) -> Difference | None:
    for record in steps:
        inputs = [given for given in record.inputs if run.live or not isinstance(given, Done)]
        try:
            output = model_step(run, record.time, inputs)
        except ModelError as error:
            return Difference(record.number, record.time, "no error", str(error))
        for index, refusal in output.refusals.items():
            accepted = f"an accepted {type(inputs[index]).__name__}"
            return Difference(record.number, record.time, accepted, f"a refusal: {refusal}")
        for journalled, replayed in zip_longest(record.commands, output.commands):
            if journalled != replayed:
                return Difference(record.number, record.time, _told(journalled), _told(replayed))
    return None


def _told(command: Command | None) -> str:
    if command is None:
        return "no further command"
    return (
        f"task {command.task}: {command.op} {list(command.args)} on {command.resource}"
        f" at {command.time!r}"
    )
