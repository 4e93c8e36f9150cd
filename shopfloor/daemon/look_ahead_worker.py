"""The look-ahead worker. It keeps a copy of the run, and answers each question with a plan."""

import time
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
from shopfloor.daemon.worker_main import Question, questions, run_only_when_idle, serving_daemon


class Planner:
    """Follows the run, and searches for the best plan from its latest state."""

    _run: Run
    _model: FloorModel
    _model_source: ModelSource | None = None

    def answer(self, question: Question) -> dict[str, Any] | None:
        """Apply one part of a question. Only the last part has a deadline, and gets a plan."""
        if "snapshot" in question:
            self._start_from(question["snapshot"])
        if difference := replay.play(self._run, question["steps"]):
            raise SystemExit(f"The look-ahead cannot follow the run: {difference}")
        if "until_s" not in question:
            return None
        budget = Deadline(time.monotonic, question["until_s"])
        return best_plan(self._model, self._run, budget).data()

    def _start_from(self, snapshot: Snapshot) -> None:
        if snapshot.model_source != self._model_source:
            self._model_source = snapshot.model_source
            self._model = build_model(parse_plant(snapshot.model_source.text, trusted=True))
        self._run, _ = replay.recover(self._model, JournalSegment(snapshot, []))


def main() -> None:
    """Answer the daemon's questions until the daemon ends."""
    planner = Planner()
    with serving_daemon() as reply:
        reply(b"ready")
        run_only_when_idle()
        for question in questions():
            if (plan := planner.answer(question)) is not None:
                reply(to_json(plan).encode())


if __name__ == "__main__":
    main()
