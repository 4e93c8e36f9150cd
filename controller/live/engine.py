"""The live run and its recovery data: every step is journalled, and now and then a snapshot."""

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

STEPS_A_SNAPSHOT = 500
SNAPSHOT_BYTES_A_STEP = 200  # a large run is saved more rarely, so that saving costs a fixed share
SNAPSHOTS_KEPT = 20
STEPS_DELETED_AT_ONCE = 10_000
JOBS_A_STEP = 1000  # an act leaves any more as bulk work
# A run above either limit takes some 50 ms to save.
LARGE_ENTITIES = 3000
LARGE_BYTES = 2**20

_FAILED = b"!"  # no compressed text starts with it

log = structlog.get_logger()


class Engine:
    """Making one reads and checks, and may refuse. Nothing is written before `begin`."""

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
            raise Refused(f"the model cannot start, so correct it: {cause}") from error

    @uncollected()
    def _recover(self, model: Model, build: Build) -> None:
        """Replay under the journal's own text, and only then apply an edited one."""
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
        """After a replay that differs, show the floor as it last was beyond doubt."""
        if self.difference:
            self.run = _run_before(self.difference, self.run.model, self.segment)

    def _saved_for_edit(self) -> str:
        try:
            return self._saved()
        except ModelError as error:
            raise Refused(
                f"{error}. Put the old model and version back, let the work that holds this"
                " finish, and stop it cleanly before the change"
            ) from error

    def _adopt(self, model: Model, saved: str) -> None:
        try:
            self.run = watched(restore, model, json.loads(saved))
        except ModelError as error:  # a refusal, since a restart would meet it again
            raise Refused(f"the edited model cannot start, so correct it: {error}") from error
        self.segment, self._is_new = JournalSegment(self._snapshot(), []), True

    def begin(self) -> None:
        if self._is_new:
            self._store(self.segment.snapshot)
        self._due_at = self.segment.snapshot.step + self.snapshot_period
        self._note_work()

    def _note_work(self) -> None:
        if self.damaged or self.run.model.has_bulk_work(self.run):
            self.has_work.set()
        else:
            self.has_work.clear()

    def step(self, time: float, inputs: Sequence[Input]) -> Output:
        """After a `ModelError`, the run is as before the step, or there is a `difference`.

        A large run is `damaged` until `rebuild` has been awaited.
        """
        self.refuse_while_damaged()
        inputs = [
            replace(given, at_once=JOBS_A_STEP) if isinstance(given, Action) else given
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
            self._note_work()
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
        broken = self.run
        self.run, self.difference = await in_thread(partial(_rebuilt, broken.model, self.segment))
        self.damaged = False
        self._note_work()
        await in_thread(partial(broken.model.free_memory, broken))

    @property
    def snapshot_due(self) -> bool:
        return self.last_step >= self._due_at

    def take_snapshot(self) -> None:
        """Raises `ModelError` if the run holds something that is not data."""
        try:
            if self._may_save:
                self.segment = JournalSegment(self._snapshot(), [])
                self._store(self.segment.snapshot)
        finally:
            self._due_at = self.last_step + self.snapshot_period

    async def take_snapshot_aside(self) -> None:
        """The same, but a child process saves a large run."""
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
        # A run that differs is behind the floor, and from it motions would be made again.
        return bool(self.segment.steps and not self.difference and not self.damaged)

    async def _snapshot_in_child(self) -> None:
        """The run goes on meanwhile, so the new stretch starts with the steps of that time."""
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
        # Freeing them all in one call is slow. It is a copy, since look-ahead may read the list.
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
        """Whether saving or rebuilding the run would pause the loop for too long."""
        if not self.background:
            return False
        size = max(self.run.model.size(self.run), len(self.segment.steps) // 2)
        return size > LARGE_ENTITIES or len(self.segment.snapshot.run) > LARGE_BYTES

    @property
    def snapshot_period(self) -> int:
        return max(STEPS_A_SNAPSHOT, len(self.segment.snapshot.run) // SNAPSHOT_BYTES_A_STEP)

    @uncollected()
    def _saved(self) -> str:
        try:
            return to_json(save(self.run))
        except (ValueError, RecursionError) as error:
            raise ModelError(f"the run holds a value too large or deep to save ({error})") from None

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
