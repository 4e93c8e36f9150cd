"""The daemon's end of a worker."""

import asyncio
import os
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from subprocess import PIPE
from typing import NamedTuple

from controller.errors import ShopfloorError
from shopfloor.web import limits
from shopfloor.web.workers.replying import ERRORS, failure

NICENESS = 10  # not `give_way`: someone waits for the answer, and a busy computer would starve it
LINE_BYTES = 2**22


class Worker(NamedTuple):
    process: asyncio.subprocess.Process
    input: asyncio.StreamWriter
    output: asyncio.StreamReader


@asynccontextmanager
async def started(name: str) -> AsyncIterator[Worker]:
    """Runs a module of this package. Leaving kills it."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", f"{__package__}.{name}",
        stdin=PIPE, stdout=PIPE, limit=LINE_BYTES, process_group=0,
    )  # fmt: skip
    assert process.stdin
    assert process.stdout
    try:
        with suppress(OSError):  # from here, so that its imports are covered too
            os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + NICENESS)
        yield Worker(process, process.stdin, process.stdout)
    finally:
        process.stdin.close()
        if process.returncode is None:
            with suppress(ProcessLookupError):  # `kill()` may reap it, and asyncio then warns
                os.kill(process.pid, signal.SIGKILL)
        await process.communicate()


async def ask(name: str, question: str) -> bytes:
    """A failure is a reply too, so that it can be kept and is not worked out again at once."""
    try:
        async with asyncio.timeout(limits.ANSWER_S), started(name) as worker:
            worker.input.write(f"{question}\n".encode())
            reply = await worker.output.read()
            if await worker.process.wait() == 0 and reply:
                return reply
        cause = f"the {name} process failed; see the log"
    except TimeoutError:
        cause = f"it took over {limits.ANSWER_S:g} s; use the command, which has no limit"
    except OSError as error:
        cause = f"the {name} process did not start ({error.strerror}); try again"
    return failure(ShopfloorError(cause))


def answer_in(reply: bytes) -> bytes:
    error, _, body = reply.partition(b"\n")
    if error:
        raise ERRORS[error.decode()](body.decode())
    return body
