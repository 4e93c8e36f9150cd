"""The daemon's end of a worker."""

import asyncio

from controller.errors import ShopfloorError
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.workers import WorkerProcess, Workers
from shopfloor.web.http import limits
from shopfloor.web.workers.replies import ERRORS, failure


def workers_of(cell: RunningCell, name: str) -> Workers:
    """Returns the workers that run the module of that name in this package."""
    return Workers(cell, name, f"{__package__}.{name}")


async def ask(workers: Workers, question: str) -> bytes:
    """A failure is a reply too, so that it can be kept and is not worked out again at once."""
    worker = None
    try:
        async with workers.started() as worker:
            worker.input.write(f"{question}\n".encode())
            try:
                async with asyncio.timeout(limits.ANSWER_S):
                    reply = await worker.output.read()
                    if reply and await worker.process.wait() == 0:
                        workers.report_success()
                        return reply
                cause = await worker.explain_end()
            except TimeoutError:
                await worker.interrupt()
                cause = (
                    f"took over {limits.ANSWER_S:g} s; check that no rule of yours loops, or use"
                    " the command, which has no limit"
                )
    except OSError as error:
        cause = f"did not start ({error.strerror})"
    return failure(await failed(workers, cause, worker))


async def failed(workers: Workers, cause: str, worker: WorkerProcess | None) -> ShopfloorError:
    """Reports the failure, and returns the error for the request that waited."""
    return ShopfloorError(f"{await workers.report_failure(cause, worker)}; the log has more")


def answer_in(reply: bytes) -> bytes:
    error, _, body = reply.partition(b"\n")
    if error:
        raise ERRORS[error.decode()](body.decode())
    return body
