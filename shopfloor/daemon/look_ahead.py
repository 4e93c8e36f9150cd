"""The daemon's end of the look-ahead worker: starting it, feeding it, and replacing it."""

import asyncio
import json
import pickle
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from controller.journal.reading import JournalSegment
from controller.journal.records import Snapshot, StepRecord
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.workers import WorkerProcess, Workers

START_S = 20.0  # that the daemon waits for its first worker
STUCK_S = 30.0  # past its time, after which a worker is killed
STEPS_A_PART = 500
PIECE_BYTES = 2**18


@asynccontextmanager
async def working(cell: RunningCell) -> AsyncIterator["Worker"]:
    worker = Worker(Workers(cell, "look-ahead", "shopfloor.daemon.look_ahead_worker"))
    keeper = asyncio.create_task(worker.keep_alive())
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(worker.tried.wait(), START_S)
        cell.executive.look_ahead.worker = worker.ask
        yield worker
    finally:
        keeper.cancel()
        await asyncio.gather(keeper, return_exceptions=True)


class Worker:
    """It keeps a copy of the run, so a question costs the loop only the steps since the last."""

    def __init__(self, workers: Workers) -> None:
        self.tried = asyncio.Event()
        self.process: asyncio.subprocess.Process | None = None  # once it is ready
        self._workers = workers
        self._question: asyncio.Future[dict[str, Any]] | None = None  # while it waits for one
        self._reply: asyncio.Future[Any] | None = None  # while it thinks
        self._snapshot: Snapshot | None = None  # that it has, with so many steps
        self._steps = 0
        self._failed_at_work = False

    async def ask(self, stretch: JournalSegment, seconds: float) -> Any:
        """None if it is dead, or still busy with a question that it was late for."""
        if self._question is None or self._question.done():
            return None
        question: dict[str, Any] = {"until_s": time.monotonic() + seconds}
        if stretch.snapshot is not self._snapshot:
            self._snapshot, self._steps = stretch.snapshot, 0
            question["snapshot"] = stretch.snapshot
        question["steps"], self._steps = stretch.steps[self._steps :], len(stretch.steps)
        self._question.set_result(question)
        self._reply = asyncio.get_running_loop().create_future()
        return await asyncio.shield(self._reply)

    async def keep_alive(self) -> None:
        while True:
            worker = None
            try:
                async with self._workers.started() as worker:
                    cause = await self._live_once(worker)
            except OSError as error:
                cause = f"did not start ({error.strerror})"
            self.tried.set()
            await self._workers.report_failure(f"{cause}; the plain rules decide meanwhile", worker)

    async def _live_once(self, worker: WorkerProcess) -> str:
        """Returns how the worker failed."""
        try:
            await worker.output.readuntil()
            self.process = worker.process
            self.tried.set()
            if not self._failed_at_work:  # or else only an answer shows that it works again
                self._workers.clear_alarm()
            while True:
                await self._answer_once(worker)
        except TimeoutError:
            self._forget()
            await worker.interrupt()
            return (
                f"gave no answer for {STUCK_S:g} s, because a rule loops or the computer has no"
                " idle time"
            )
        except (OSError, EOFError):
            self._forget()
            return await worker.explain_end()
        except Exception as error:  # the next worker must start, whatever went wrong
            return f"could not be understood ({error!r})"
        finally:
            self._forget()

    async def _answer_once(self, worker: WorkerProcess) -> None:
        question = self._question = asyncio.get_running_loop().create_future()
        line = asyncio.create_task(worker.output.readline())
        try:
            await asyncio.wait([question, line], return_when=asyncio.FIRST_COMPLETED)
            if question.done():
                self._failed_at_work = True  # until the answer has come
                for part in _parts(**question.result()):
                    async with asyncio.timeout(STUCK_S):  # catching up may take far longer
                        await _send(worker.input, part)
                seconds = max(0, question.result()["until_s"] - time.monotonic())
                async with asyncio.timeout(seconds + STUCK_S):
                    await line
        finally:
            line.cancel()
        if not line.result().endswith(b"\n"):
            raise EOFError
        self._answered(json.loads(line.result()))
        self._failed_at_work = False
        self._workers.report_success()

    def _forget(self) -> None:
        self.process = self._snapshot = self._question = None
        self._answered(None)

    def _answered(self, plan: Any) -> None:
        if self._reply:
            self._reply.set_result(plan)
        self._reply = None


def _parts(
    until_s: float, steps: list[StepRecord], snapshot: Snapshot | None = None
) -> Iterator[dict[str, Any]]:
    """Splits a question. The worker answers the last part alone."""
    if snapshot:
        yield {"snapshot": snapshot, "steps": []}
    last = max(0, len(steps) - STEPS_A_PART)
    for start in range(0, last, STEPS_A_PART):
        yield {"steps": steps[start : min(start + STEPS_A_PART, last)]}
    yield {"steps": steps[last:], "until_s": until_s}


class _Pieces(list[bytes]):
    def write(self, data: bytes) -> None:
        """The pickler calls this for each 64 kB. It is Python code, so the loop can run then."""
        self.append(data)


async def _send(pipe: asyncio.StreamWriter, part: dict[str, Any]) -> None:
    """A snapshot or a step may hold 100,000 orders, so neither is encoded or written at once."""
    pieces = _Pieces()
    await asyncio.to_thread(pickle.dump, part, pieces)
    for piece in pieces:
        for start in range(0, len(piece), PIECE_BYTES):
            pipe.write(piece[start : start + PIECE_BYTES])
            await pipe.drain()
