"""The look-ahead worker: a process with a copy of the run, and no link to any device.

It reads pickled questions from the daemon, and answers each with a plan on one line.
"""

import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from controller.journal.reading import JournalSegment
from controller.journal.records import ModelSource, Snapshot, to_json
from controller.kernel.run import Run
from controller.live import replay
from models.build import build_model
from models.floor.model import FloorModel
from models.lookahead.budget import Deadline
from models.lookahead.search import best_plan
from models.plant.reader import parse_plant
from shopfloor.daemon.worker_main import become_worker, give_way


class Adviser:
    _run: Run
    _model: FloorModel
    _blueprint: ModelSource | None = None

    def answer(self, question: dict[str, Any]) -> dict[str, Any] | None:
        """A long question comes in parts, and only the last one has a deadline and an answer."""
        if "snapshot" in question:
            self._start_from(question["snapshot"])
        if difference := replay.play(self._run, question["steps"]):
            raise SystemExit(f"look-ahead cannot follow the run: {difference}")
        if "until_s" not in question:
            return None
        budget = Deadline(time.monotonic, question["until_s"])
        return best_plan(self._model, self._run, budget).data()

    def _start_from(self, snapshot: Snapshot) -> None:
        if snapshot.model_source != self._blueprint:
            self._blueprint = snapshot.model_source
            self._model = build_model(parse_plant(snapshot.model_source.text, trusted=True))
        self._run, _ = replay.recover(self._model, JournalSegment(snapshot, []))


def _questions() -> Iterator[dict[str, Any]]:
    with suppress(EOFError, pickle.UnpicklingError):  # the daemon has ended, perhaps as it wrote
        while True:
            yield pickle.load(sys.stdin.buffer)


def main() -> None:
    become_worker()
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a user's rule may print
    sys.stdout = sys.stderr
    adviser = Adviser()
    print("ready", file=replies, flush=True)
    give_way()
    with suppress(BrokenPipeError):
        for question in _questions():
            if (plan := adviser.answer(question)) is not None:
                print(to_json(plan), file=replies, flush=True)


if __name__ == "__main__":
    main()
