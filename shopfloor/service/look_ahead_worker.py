"""The look-ahead worker: a process with a copy of the run, and no link to any device.

It reads one question a line, and answers each with a plan.
"""

import json
import sys
import time
from contextlib import suppress
from typing import Any

from controller.kernel.run import Run
from controller.live import replay
from controller.live.records import Blueprint, Snapshot, StepRecord, to_json
from controller.live.stored import Stretch
from models.floor.model import FloorModel
from models.lookahead.budget import Deadline
from models.lookahead.search import best_plan
from models.plant.reader import parse_plant
from shopfloor.service.priority import give_way


class Adviser:
    _run: Run
    _model: FloorModel
    _blueprint: Blueprint | None = None

    def answer(self, question: dict[str, Any]) -> dict[str, Any]:
        if "snapshot" in question:
            step, at, version, blueprint, saved = question["snapshot"]
            self._start_from(Snapshot(step, at, version, Blueprint(*blueprint), saved))
        if difference := replay.play(self._run, [StepRecord.read(*it) for it in question["steps"]]):
            raise SystemExit(f"look-ahead cannot follow the run: {difference}")
        budget = Deadline(time.monotonic, question["until_s"])
        return best_plan(self._model, self._run, budget).data()

    def _start_from(self, snapshot: Snapshot) -> None:
        if snapshot.blueprint != self._blueprint:
            self._blueprint = snapshot.blueprint
            self._model = FloorModel(parse_plant(snapshot.blueprint.text, trusted=True))
        self._run, _ = replay.recover(self._model, Stretch(snapshot, []))


def main() -> None:
    replies, sys.stdout = sys.stdout, sys.stderr  # a user's rule may print
    adviser = Adviser()
    print("ready", file=replies, flush=True)
    give_way()
    with suppress(BrokenPipeError):
        for line in sys.stdin:
            if line.endswith("\n"):  # else the daemon was killed as it wrote
                print(to_json(adviser.answer(json.loads(line))), file=replies, flush=True)


if __name__ == "__main__":
    main()
