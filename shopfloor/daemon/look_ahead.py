"""Starts the look-ahead worker, passes it the executive's questions, and replaces it if it fails.

The worker keeps a copy of the run. So a question carries only the steps since the last question,
and a snapshot only if the snapshot is new. While there is no worker, the dispatch rules decide.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from controller.journal.reading import JournalSegment
from controller.journal.records import Snapshot, StepRecord
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.tasks import in_background
from shopfloor.daemon.worker_main import Question
from shopfloor.daemon.workers import WorkerFailed, WorkerLauncher, WorkerProcess

START_S = 20.0  # the longest that the daemon's start waits for the first worker
STUCK_S = 30.0  # a worker that is this far past its deadline is killed
STEPS_A_PART = 500


@asynccontextmanager
async def running(cell: RunningCell) -> AsyncIterator[None]:
    """Keep a look-ahead worker running for the executive. This is a service of the daemon."""
    client = _Client(WorkerLauncher(cell, "look-ahead", "shopfloor.daemon.look_ahead_worker"))
    async with in_background(client.keep_alive()):
        with suppress(TimeoutError):
            await asyncio.wait_for(client.first_start_over.wait(), START_S)
        cell.executive.look_ahead.worker = client.ask
        yield


class _Client:
    def __init__(self, launcher: WorkerLauncher) -> None:
        self.first_start_over = asyncio.Event()  # whether or not the start succeeded
        self._launcher = launcher
        self._question: asyncio.Future[Question] | None = None  # pending while the worker is free
        self._reply: asyncio.Future[Any] | None = None  # pending while the worker computes
        self._snapshot: Snapshot | None = None  # the worker has this snapshot
        self._steps = 0  # and this many steps after it
        self._failed_at_work = False

    async def ask(self, segment: JournalSegment, seconds: float) -> Any:
        """Return a plan, or None if the worker is dead or is still busy with an older question."""
        if self._question is None or self._question.done():
            return None
        question: Question = {"until_s": time.monotonic() + seconds}
        if segment.snapshot is not self._snapshot:
            self._snapshot, self._steps = segment.snapshot, 0
            question["snapshot"] = segment.snapshot
        question["steps"], self._steps = segment.steps[self._steps :], len(segment.steps)
        self._question.set_result(question)
        self._reply = asyncio.get_running_loop().create_future()
        return await asyncio.shield(self._reply)

    async def keep_alive(self) -> None:
        stuck = (
            f"gave no answer for {STUCK_S:g} s, because a rule loops or the computer has no idle"
            " time"
        )
        while True:
            try:
                async with self._launcher.running(stuck) as worker:
                    await self._use(worker)
            except WorkerFailed as failure:
                self.first_start_over.set()
                await self._launcher.report_failure(failure, "The dispatch rules decide meanwhile.")

    async def _use(self, worker: WorkerProcess) -> None:
        """Pass questions to the worker until it fails."""
        try:
            await worker.receive()  # the worker is ready
            self.first_start_over.set()
            if not self._failed_at_work:  # otherwise only an answer shows that the cause is gone
                self._launcher.clear_alarm()
            while True:
                await self._answer_once(worker)
        finally:
            self._snapshot = self._question = None
            self._answered(None)

    async def _answer_once(self, worker: WorkerProcess) -> None:
        question = self._question = asyncio.get_running_loop().create_future()
        # Reading from the start also detects a worker that dies while it has no question.
        async with in_background(worker.receive()) as (reply,):
            await asyncio.wait([question, reply], return_when=asyncio.FIRST_COMPLETED)
            if question.done():
                self._failed_at_work = True  # until the answer has come
                for part in _parts(**question.result()):
                    async with asyncio.timeout(STUCK_S):  # for each part; all may take far longer
                        await worker.send(part)
                seconds = max(0, question.result()["until_s"] - time.monotonic())
                async with asyncio.timeout(seconds + STUCK_S):
                    await reply
        self._answered(json.loads(reply.result()))
        self._failed_at_work = False
        self._launcher.report_success()

    def _answered(self, plan: Any) -> None:
        if self._reply:
            self._reply.set_result(plan)
        self._reply = None


def _parts(
    until_s: float, steps: list[StepRecord], snapshot: Snapshot | None = None
) -> Iterator[Question]:
    """Split a question into parts. The worker answers only the last part."""
    if snapshot:
        yield {"snapshot": snapshot, "steps": []}
    last = max(0, len(steps) - STEPS_A_PART)
    for start in range(0, last, STEPS_A_PART):
        yield {"steps": steps[start : min(start + STEPS_A_PART, last)]}
    yield {"steps": steps[last:], "until_s": until_s}
