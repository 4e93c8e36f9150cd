"""Runs a worker for one HTTP request. This module runs in the daemon."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from controller.errors import ShopfloorError
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.worker_main import Question
from shopfloor.daemon.workers import WorkerFailed, WorkerLauncher, WorkerProcess
from shopfloor.web.http import limits
from shopfloor.web.workers.replies import encode_error


def launcher_for(cell: RunningCell, name: str) -> WorkerLauncher:
    """Return the launcher for the module of that name in this package."""
    return WorkerLauncher(cell, name, f"{__package__}.{name}")


@asynccontextmanager
async def worker_for_request(launcher: WorkerLauncher) -> AsyncIterator[WorkerProcess]:
    """Run a worker. If it fails, report the failure and raise the error for the client."""
    too_slow = (
        f"took over {limits.ANSWER_S:g} s. Check that no custom rule loops, or use the command"
        " line, which has no time limit"
    )
    try:
        async with launcher.running(too_slow) as worker:
            yield worker
    except WorkerFailed as failure:
        text = await launcher.report_failure(failure)
        raise ShopfloorError(f"{text} The daemon's log has the details.") from None


async def ask(launcher: WorkerLauncher, question: Question) -> bytes:
    """Return a new worker's reply to the question, for `decode_reply`.

    A failure becomes a reply too, so that a cache can keep it and does not try again at once.
    """
    try:
        async with worker_for_request(launcher) as worker, asyncio.timeout(limits.ANSWER_S):
            await worker.send(question)
            reply = await worker.receive()
    except ShopfloorError as error:
        return encode_error(error)
    launcher.report_success()
    return reply
