"""Gets forecasts and what-ifs from a worker, one at a time, and shares them between clients."""

from controller.errors import ShopfloorError
from controller.journal.records import to_json
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.worker_main import Question
from shopfloor.web.shared.cache import ResultCache
from shopfloor.web.workers.client import ask, launcher_for
from shopfloor.web.workers.replies import decode_reply

FRESH_S = 5.0
SHARE = 0.5  # of one core, at most, for clients that repeat one question
QUESTIONS = 4  # different questions that are being answered, or wait for an answer


class Forecasts:
    """Answers the questions for the forecast worker, from a cache where it can."""

    def __init__(self, cell: RunningCell) -> None:
        self._cell = cell
        self._replies = ResultCache[bytes](FRESH_S, SHARE)
        self._launcher = launcher_for(cell, "forecast")
        self._pending: list[str] = []
        self._generation = 0

    def invalidate(self) -> None:
        """Give later clients no earlier answer, not even one that is still being computed."""
        self._generation += 1

    async def answer(self, question: Question) -> bytes:
        """Return the answer as JSON, or raise the worker's error."""
        self._cell.require_plant()
        await self._cell.started.wait()
        key = to_json(question)
        if len({*self._pending, key}) > QUESTIONS:
            raise ShopfloorError(f"{QUESTIONS} forecasts are being made. Try again shortly.")

        async def compute() -> bytes:
            await self._cell.wait_for_commit()
            return await ask(self._launcher, question | {"folder": self._cell.folder})

        self._pending.append(key)
        try:
            return decode_reply(await self._replies.get(compute, (key, self._generation)))
        finally:
            self._pending.remove(key)
