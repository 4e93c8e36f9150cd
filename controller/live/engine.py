"""Keeps the live run, and journals what a restart needs to rebuild it.

A step is deterministic: the same run, time and inputs give the same commands. So the journal holds
a *segment*: a snapshot of the run, and each step since then with its inputs and commands.

- At a start, the engine restores the snapshot and replays the steps. If the replay gives other
  commands than the journal has, that is a `difference`, and the cell must not run.
- If the model or Shopfloor has changed, the replay uses the old model source from the journal. Only
  the result is moved to the new model.
- An exception in the model leaves the run half changed. The engine then rebuilds the run from the
  segment, which does not have the failed step.
- From time to time, a new snapshot starts a new segment, so that a restart stays short.

A large run is saved in a forked process and rebuilt in a thread, so that devices are still polled.
"""

import asyncio
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import structlog

from controller.errors import BadInput, ModelError, Refused
from controller.journal.journal import Journal
from controller.journal.reading import JournalSegment
from controller.journal.records import ModelSource, Snapshot, StepRecord, pack, to_json
from controller.kernel.messages import Action, Busy, Done, Input, Output
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.live.background import in_child, in_thread
from controller.live.garbage import uncollected
from controller.live.replay import Build, Difference, model_step, recover
from controller.live.watchdog import watched

STEPS_PER_SNAPSHOT = 500
SNAPSHOT_BYTES_PER_STEP = (
    200  # a large run is saved more rarely, so that saving costs a fixed share
)
SNAPSHOTS_KEPT = 20
STEPS_DELETED_AT_ONCE = 10_000
JOBS_PER_STEP = 1000  # an action leaves the remaining jobs as bulk work
# A run above either limit takes about 50 ms to save.
LARGE_ENTITIES = 3000
LARGE_BYTES = 2**20

_FAILED = b"!"  # no compressed text starts with it

log = structlog.get_logger()


class Engine:
    """Steps the live run, and journals each step.

    The constructor recovers the run, and may refuse. Nothing is written before `begin`.
    """

    def __init__(
        self,
        journal: Journal,
        model: Model,
        model_source: ModelSource,
        build: Build,
        version: str,
        segment: JournalSegment | None,
        seed: int = 0,
    ) -> None:
        self._journal, self._model_source, self._version = journal, model_source, version
        self.difference: Difference | None = None
        self.last_step = 0
        self.is_edited = segment is not None and segment.snapshot.model_source != model_source
        self.replayed = len(segment.steps) if segment else 0
        self._due_at = 0
        self.background = False  # whether a thread or a process may work on a large run
        self.damaged = False  # whether the run is still as a model error left it
        self.has_work = asyncio.Event()  # set while it is damaged, or the model has bulk work
        if segment is None:
            self._start(model, seed)
        else:
            self.last_step = segment.snapshot.step + len(segment.steps)
            self.segment, self._is_new = segment, False
            self._recover(model, build)

    def _start(self, model: Model, seed: int) -> None:
        try:
            self.run = watched(lambda: Run(model, seed=seed, live=True))
            self.segment, self._is_new = JournalSegment(self._snapshot(), []), True
        except BadInput:
            raise
        except Exception as error:  # a refusal, since a restart would meet it again
            cause = error if isinstance(error, ModelError) else repr(error)
            raise Refused(f"The model cannot start, and must be corrected: {cause}") from error

    @uncollected()
    def _recover(self, model: Model, build: Build) -> None:
        """Replay with the model source in the journal, and only then move to an edited model."""
        segment = self.segment
        old = segment.snapshot
        if (old.model_source, old.version) == (self._model_source, self._version):
            self.run, self.difference = recover(model, segment)
        elif segment.steps:
            self.run, self.difference = recover(build(old.model_source), segment)
            if not self.difference:
                self._adopt(model, self._saved_for_edit())
        else:
            self._adopt(model, old.run)
        self._rewind()

    def _rewind(self) -> None:
        """After a replay that differs, go back to the last step that still agreed."""
        if self.difference:
            self.run = _run_before(self.difference, self.run.model, self.segment)

    def _saved_for_edit(self) -> str:
        try:
            return self._saved()
        except ModelError as error:
            raise Refused(
                f"{error} Put the old model and version back, and let the work that holds this"
                " value finish. Then stop the service cleanly before the change."
            ) from error

    def _adopt(self, model: Model, saved: str) -> None:
        try:
            self.run = watched(restore, model, json.loads(saved))
        except ModelError as error:  # a refusal, since a restart would meet it again
            raise Refused(
                f"The edited model cannot start, and must be corrected: {error}"
            ) from error
        self.segment, self._is_new = JournalSegment(self._snapshot(), []), True

    def begin(self) -> None:
        """Journal the first snapshot, if the run is new or its model was edited."""
        if self._is_new:
            self._store(self.segment.snapshot)
        self._due_at = self.segment.snapshot.step + self.snapshot_period
        self._update_has_work()

    def _update_has_work(self) -> None:
        if self.damaged or self.run.model.has_bulk_work(self.run):
            self.has_work.set()
        else:
            self.has_work.clear()

    def step(self, time: float, inputs: Sequence[Input]) -> Output:
        """Step the run to `time`, and journal the accepted inputs and the commands.

        After a `ModelError`, the run is as it was before the step, or there is a `difference`. A
        large run stays `damaged` until `rebuild` has been awaited.
        """
        self.refuse_while_damaged()
        inputs = [
            replace(given, at_once=JOBS_PER_STEP) if isinstance(given, Action) else given
            for given in inputs
        ]
        if time <= self.run.now and any(isinstance(given, Done) for given in inputs):
            # An answer belongs to the first step of its instant, as it does in simulation.
            time = math.nextafter(self.run.now, math.inf)
        try:
            output = watched(model_step, self.run, time, inputs)
        except ModelError:
            self.damaged = self.is_large
            if not self.damaged:
                self.run, self.difference = _rebuilt(self.run.model, self.segment)
            raise
        finally:
            self._update_has_work()
        self.last_step += 1
        accepted = [given for index, given in enumerate(inputs) if index not in output.refusals]
        record = StepRecord(self.last_step, self.run.now, accepted, output.commands)
        self.segment.steps.append(record)
        self._journal.add("INSERT INTO steps VALUES (?,?,?,?,?)", record.row())
        self._journal.put("step", self.last_step)
        return output

    def refuse_while_damaged(self) -> None:
        """Raise `Busy` until the run has been rebuilt after a model error."""
        if self.damaged:
            raise Busy("The run is being rebuilt after a model error. Try again.")

    async def rebuild(self) -> None:
        """Replace a damaged run with one that a thread replays from the segment."""
        damaged_run = self.run
        self.run, self.difference = await in_thread(
            partial(_rebuilt, damaged_run.model, self.segment)
        )
        self.damaged = False
        self._update_has_work()
        await in_thread(partial(damaged_run.model.free_memory, damaged_run))

    @property
    def snapshot_due(self) -> bool:
        """Return whether enough steps have passed since the last snapshot."""
        return self.last_step >= self._due_at

    def take_snapshot(self) -> None:
        """Start a new segment. Raise `ModelError` if the run holds something that is not data."""
        try:
            if self._may_save:
                self.segment = JournalSegment(self._snapshot(), [])
                self._store(self.segment.snapshot)
        finally:
            self._due_at = self.last_step + self.snapshot_period

    async def take_snapshot_in_background(self) -> None:
        """Do as `take_snapshot` does, but let a child process save a large run."""
        if not (self.is_large and self._may_save):
            self.take_snapshot()
            return
        step = self.last_step
        try:
            await self._snapshot_in_child()
        finally:
            self._due_at = step + self.snapshot_period

    @property
    def _may_save(self) -> bool:
        # A run that differs is behind the floor. A restart from it would repeat motions.
        return bool(self.segment.steps and not self.difference and not self.damaged)

    async def _snapshot_in_child(self) -> None:
        """Save the run in a child process. Steps made meanwhile start the new segment."""
        step, time, old_steps = self.last_step, self.run.now, self.segment.steps
        try:
            packed = await in_child(self._packed)
        except OSError as error:
            log.warning("no snapshot was taken, so a restart replays more", cause=str(error))
            return
        if packed.startswith(_FAILED):
            raise ModelError(packed.removeprefix(_FAILED).decode())
        saved = await in_thread(lambda: zlib.decompress(packed).decode())
        if not self._may_save:
            return
        snapshot = Snapshot(step, time, self._version, self._model_source, saved)
        self.segment = JournalSegment(snapshot, old_steps[step - self.segment.snapshot.step :])
        self._store(snapshot, packed)
        # Freeing all steps in one call is slow. Use a copy, because look-ahead may read the list.
        old_steps = old_steps.copy()
        while old_steps:
            del old_steps[-STEPS_DELETED_AT_ONCE:]
            await asyncio.sleep(0)

    def _packed(self) -> bytes:
        try:
            return pack(self._saved())
        except ModelError as error:
            return _FAILED + str(error).encode(errors="backslashreplace")

    @property
    def is_large(self) -> bool:
        """Return whether saving or rebuilding the run would pause the loop for too long."""
        if not self.background:
            return False
        size = max(self.run.model.size(self.run), len(self.segment.steps) // 2)
        return size > LARGE_ENTITIES or len(self.segment.snapshot.run) > LARGE_BYTES

    @property
    def snapshot_period(self) -> int:
        """Return the number of steps between two snapshots."""
        return max(STEPS_PER_SNAPSHOT, len(self.segment.snapshot.run) // SNAPSHOT_BYTES_PER_STEP)

    @uncollected()
    def _saved(self) -> str:
        try:
            return to_json(save(self.run))
        except (ValueError, RecursionError) as error:
            raise ModelError(
                f"The run holds a value that is too large or too deep to save ({error})."
            ) from None

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            self.last_step, self.run.now, self._version, self._model_source, self._saved()
        )

    def _store(self, snapshot: Snapshot, packed_run: bytes = b"") -> None:
        add = self._journal.add
        add("INSERT INTO snapshots VALUES (NULL,?,?,?,?,?,?)", partial(snapshot.row, packed_run))
        add(f"DELETE FROM snapshots WHERE id <= (SELECT max(id) - {SNAPSHOTS_KEPT} FROM snapshots)")
        self.delete_old_steps()
        self._journal.put("step", self.last_step)

    def delete_old_steps(self) -> None:
        """Delete a limited number of the steps that are older than the oldest snapshot."""
        self._journal.add(
            "DELETE FROM steps WHERE step <= min((SELECT min(step) FROM snapshots),"
            f" (SELECT min(step) FROM steps) + {STEPS_DELETED_AT_ONCE})"
        )


def _rebuilt(model: Model, segment: JournalSegment) -> tuple[Run, Difference | None]:
    run, difference = recover(model, segment)
    return _run_before(difference, model, segment) if difference else run, difference


def _run_before(difference: Difference, model: Model, segment: JournalSegment) -> Run:
    good = segment.steps[: difference.step - segment.snapshot.step - 1]
    return recover(model, replace(segment, steps=good))[0]
