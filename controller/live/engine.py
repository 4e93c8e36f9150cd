"""The live run and its recovery data: every step is journalled, and now and then a snapshot."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace

from controller.errors import BadInput, ModelError, Refused
from controller.kernel.messages import Done, Input, Output
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.live.garbage import uncollected
from controller.live.journal import Journal
from controller.live.records import Blueprint, Snapshot, StepRecord, to_json
from controller.live.replay import Build, Difference, model_step, recover
from controller.live.stored import Stretch

STEPS_A_SNAPSHOT = 500
SNAPSHOT_BYTES_A_STEP = 200  # a large run is saved more rarely, so that saving costs a fixed share
SNAPSHOTS_KEPT = 20


class Engine:
    """Making one reads and checks, and may refuse. Nothing is written before `begin`."""

    def __init__(
        self,
        journal: Journal,
        model: Model,
        blueprint: Blueprint,
        build: Build,
        version: str,
        stretch: Stretch | None,
        seed: int = 0,
    ) -> None:
        self._journal, self._blueprint, self._version = journal, blueprint, version
        self.difference: Difference | None = None
        self.last_step = 0
        self.replayed = len(stretch.steps) if stretch else 0
        self._due_at = 0
        if stretch is None:
            self._start(model, seed)
        else:
            self.last_step = stretch.snapshot.step + len(stretch.steps)
            self.stretch, self._is_new = stretch, False
            self._recover(model, build)

    def _start(self, model: Model, seed: int) -> None:
        try:
            self.run = Run(model, seed=seed, live=True)
            self.stretch, self._is_new = Stretch(self._snapshot(), []), True
        except BadInput:
            raise
        except Exception as error:  # a refusal, since a restart would meet it again
            cause = error if isinstance(error, ModelError) else repr(error)
            raise Refused(f"the model cannot start, so correct it: {cause}") from error

    @uncollected()
    def _recover(self, model: Model, build: Build) -> None:
        """Replay under the journal's own text, and only then apply an edited one."""
        stretch = self.stretch
        old = stretch.snapshot
        if (old.blueprint, old.version) == (self._blueprint, self._version):
            self.run, self.difference = recover(model, stretch)
        elif stretch.steps:
            self.run, self.difference = recover(build(old.blueprint), stretch)
            if not self.difference:
                self._adopt(model, self._saved_for_edit())
        else:
            self._adopt(model, old.run)
        self._rewind()

    def _rewind(self) -> None:
        """After a replay that differs, show the floor as it last was beyond doubt."""
        if self.difference:
            stretch = self.stretch
            good = stretch.steps[: self.difference.step - stretch.snapshot.step - 1]
            self.run, _ = recover(self.run.model, replace(stretch, steps=good))

    def _saved_for_edit(self) -> str:
        try:
            return self._saved()
        except ModelError as error:
            raise Refused(
                f"{error}. Put the old model and version back, let the work that holds this"
                " finish, and stop it cleanly before the change"
            ) from error

    def _adopt(self, model: Model, saved: str) -> None:
        self.run = restore(model, json.loads(saved))
        self.stretch, self._is_new = Stretch(self._snapshot(), []), True

    def begin(self) -> None:
        if self._is_new:
            self._store(self.stretch.snapshot)
        self._plan_snapshot()

    def step(self, time: float, inputs: Sequence[Input]) -> Output:
        """After a `ModelError`, the run is as before the step, or there is a `difference`."""
        if time <= self.run.now and any(isinstance(given, Done) for given in inputs):
            # An answer belongs to the first step of its instant, as it does in simulation.
            time = math.nextafter(self.run.now, math.inf)
        try:
            output = model_step(self.run, time, inputs)
        except ModelError:
            self.run, self.difference = recover(self.run.model, self.stretch)
            self._rewind()
            raise
        self.last_step += 1
        accepted = [given for index, given in enumerate(inputs) if index not in output.refusals]
        record = StepRecord(self.last_step, self.run.now, accepted, output.commands)
        self.stretch.steps.append(record)
        self._journal.add("INSERT INTO steps VALUES (?,?,?,?,?)", record.row())
        self._journal.put("step", self.last_step)
        return output

    @property
    def snapshot_due(self) -> bool:
        return self.last_step >= self._due_at

    def take_snapshot(self) -> None:
        """Raises `ModelError` if the run holds something that is not data."""
        try:
            # A run that differs is behind the floor, and from it motions would be made again.
            if self.stretch.steps and not self.difference:
                self.stretch = Stretch(self._snapshot(), [])
                self._store(self.stretch.snapshot)
        finally:
            self._plan_snapshot(self.last_step)

    def _plan_snapshot(self, after: int | None = None) -> None:
        snapshot = self.stretch.snapshot
        steps = max(STEPS_A_SNAPSHOT, len(snapshot.run) // SNAPSHOT_BYTES_A_STEP)
        self._due_at = (snapshot.step if after is None else after) + steps

    @uncollected()
    def _saved(self) -> str:
        try:
            return to_json(save(self.run))
        except (ValueError, RecursionError) as error:
            raise ModelError(f"the run holds a value too large or deep to save ({error})") from None

    def _snapshot(self) -> Snapshot:
        return Snapshot(self.last_step, self.run.now, self._version, self._blueprint, self._saved())

    def _store(self, snapshot: Snapshot) -> None:
        add = self._journal.add
        add("INSERT INTO snapshots VALUES (NULL,?,?,?,?,?,?)", snapshot.row)
        add(f"DELETE FROM snapshots WHERE id <= (SELECT max(id) - {SNAPSHOTS_KEPT} FROM snapshots)")
        add("DELETE FROM steps WHERE step <= (SELECT min(step) FROM snapshots)")
        self._journal.put("step", self.last_step)
