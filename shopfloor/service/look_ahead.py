"""The daemon's end of the look-ahead worker: starting it, feeding it, and replacing it."""

import asyncio
import json
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import astuple
from typing import Any

import structlog

from controller.live.records import Snapshot, to_json
from controller.live.stored import Stretch
from shopfloor.service.running import Service

START_S = 20.0  # that the daemon waits for its first worker
STUCK_S = 30.0  # past its time, after which a worker is killed
REST_S = 1.0  # before another is started
REPLY_BYTES = 64 * 2**20

log = structlog.get_logger()


@asynccontextmanager
async def working(service: Service) -> AsyncIterator["Worker"]:
    worker = Worker()
    keeper = asyncio.create_task(worker.keep_alive())
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(worker.tried.wait(), START_S)
        service.executive.advice.worker = worker.ask
        yield worker
    finally:
        keeper.cancel()
        await asyncio.gather(keeper, return_exceptions=True)


class Worker:
    """It keeps a copy of the run, so a question costs the loop only the steps since the last."""

    def __init__(self) -> None:
        self.tried = asyncio.Event()
        self.process: asyncio.subprocess.Process | None = None  # once it is ready
        self._reply: asyncio.Future[Any] | None = None  # while it thinks
        self._stuck: asyncio.TimerHandle | None = None
        self._snapshot: Snapshot | None = None  # that it has, with so many steps
        self._steps = 0

    async def ask(self, stretch: Stretch, seconds: float) -> Any:
        """None if it is dead, or still busy with a question that it was late for."""
        process, loop = self.process, asyncio.get_running_loop()
        if process is None or process.stdin is None or self._reply is not None:
            return None
        question: dict[str, Any] = {"until_s": time.monotonic() + seconds}
        if stretch.snapshot is not self._snapshot:
            self._snapshot, self._steps = stretch.snapshot, 0
            question["snapshot"] = astuple(stretch.snapshot)
        question["steps"] = [record.row()[:-1] for record in stretch.steps[self._steps :]]
        self._steps = len(stretch.steps)
        process.stdin.write(to_json(question).encode() + b"\n")
        self._reply = loop.create_future()
        self._stuck = loop.call_later(seconds + STUCK_S, _kill, process)
        return await asyncio.shield(self._reply)

    async def keep_alive(self) -> None:
        while True:
            try:
                await self._live_once()
                log.warning("the look-ahead worker has ended; the plain rules decide meanwhile")
            except (OSError, ValueError) as error:
                log.warning("the look-ahead worker failed", cause=str(error))
            self.tried.set()
            await asyncio.sleep(REST_S)

    async def _live_once(self) -> None:
        pipe = asyncio.subprocess.PIPE
        # -P keeps the working folder's modules from hiding ours. In a group of its own, Ctrl-C
        # does not reach it. After setsid Linux would schedule it apart, and ignore its niceness.
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", "shopfloor.service.look_ahead_worker",
            stdin=pipe, stdout=pipe, limit=REPLY_BYTES, process_group=0,
        )  # fmt: skip
        assert process.stdout
        try:
            if await process.stdout.readline():
                self.process = process
                self.tried.set()
            while line := await process.stdout.readline():
                self._answered(json.loads(line))
        finally:
            self.process = self._snapshot = None
            self._answered(None)
            _kill(process)
            await process.wait()

    def _answered(self, plan: Any) -> None:
        if self._reply and self._stuck:
            self._stuck.cancel()
            self._reply.set_result(plan)
        self._reply = None


def _kill(process: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        process.kill()
