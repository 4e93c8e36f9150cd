"""Starts worker processes, exchanges messages with them, and explains their failures.

Long computations run in a worker, because a thread would take the GIL from the control loop. A
worker is a module that runs with `python -m`, has no link to any device, and uses `worker_main`.
All workers have the same protocol:

    standard input    questions from the daemon, each a pickled dict
    standard output   replies, each a line with its length and then that many bytes
    standard error    goes to the daemon's log, and its last lines explain a failure

Replies are not pickled, so that the daemon never loads objects from a process that reads uploads.

A worker that dies, hangs or sends nonsense never stops the cell. `WorkerLauncher.running` turns
each such case into `WorkerFailed`. The caller reports that, which raises an alarm and delays the
next start.
"""

import asyncio
import os
import pickle
import signal
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from subprocess import PIPE

import structlog

from controller.errors import ShopfloorError
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.worker_main import Question

BUFFER_BYTES = 64 * 2**20  # of each pipe's reader
PIECE_BYTES = 2**18  # of a question, written without a pause
KEPT_BYTES = 4096  # of a worker's error output
KEPT_LINES = 20
READ_PAUSE_S = 0.01  # so that a rule that prints without end cannot keep the loop busy
EXIT_S = 2.0  # for a failed worker to write its error and end
KILLED_S = 0.5  # the wait for a killed worker to end; on a busy computer it may end later
# Beside one busy process, this leaves a worker a third of the core. At 10 it would get a tenth.
NICENESS = 3
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 15.0  # before the next start, doubled after each failure

log = structlog.get_logger()


class WorkerFailed(Exception):
    """A worker did not answer. `cause` completes the sentence "The worker ..."."""

    def __init__(self, cause: str, output: str = "") -> None:
        super().__init__(cause)
        self.cause, self.output = cause, output


class WorkerProcess:
    """One running worker, as the daemon sees it."""

    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        assert process.stdin
        assert process.stdout
        self._name, self._process = name, process
        self._input, self._output = process.stdin, process.stdout
        self._error_output = b""  # only the last part
        self._reader = asyncio.create_task(self._read_errors())

    async def send(self, question: Question) -> None:
        """Send a question in pieces. It may hold 100,000 orders, and the loop must not pause."""
        pieces = _Pieces()
        await asyncio.to_thread(pickle.dump, question, pieces)
        for piece in pieces:
            for start in range(0, len(piece), PIECE_BYTES):
                self._input.write(piece[start : start + PIECE_BYTES])
                await self._input.drain()

    async def receive(self) -> bytes:
        """Return the next reply. Raise EOFError if the worker ends first."""
        return await self._output.readexactly(int(await self._output.readuntil()))

    async def explain_end(self) -> str:
        """Return how the worker ended. Call this when its output has ended too early."""
        await self._wait(EXIT_S)
        code = self._process.returncode
        if code is None:
            return "stopped answering"
        if code >= 0:
            last = self.last_lines().rpartition("\n")[2][:200]
            return f"ended with exit code {code}" + (f" ({last})" if last else "")
        name = next((known.name for known in signal.Signals if known == -code), -code)
        hint = ", perhaps because memory ran out" if code == -signal.SIGKILL else ""
        return f"was ended by signal {name}{hint}"

    async def interrupt(self) -> None:
        """Make a worker that is stuck print its stack and end."""
        self._signal(signal.SIGUSR1)
        await self._wait(EXIT_S)

    def last_lines(self) -> str:
        """Return the lines of the error output that best explain a failure."""
        lines = self._error_output.decode(errors="replace").strip().splitlines()
        # Python prints the stack of a crash with the innermost call first.
        starts = [n for n, line in enumerate(lines) if line.startswith("Current thread ")]
        return "\n".join(lines[starts[-1] :][:KEPT_LINES] if starts else lines[-KEPT_LINES:])

    async def close(self) -> None:
        """Kill the worker, and wait briefly for its end."""
        self._input.close()
        self._signal(signal.SIGKILL)
        drain = asyncio.create_task(self._drain())
        try:
            await asyncio.wait([drain], timeout=KILLED_S)
        finally:
            drain.cancel()
            self._reader.cancel()

    async def _drain(self) -> None:
        await self._output.read()
        await self._process.wait()

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.wait([self._reader])
                await self._process.wait()

    def _signal(self, number: int) -> None:
        if self._process.returncode is None:
            with suppress(ProcessLookupError):  # `kill()` may reap it, and asyncio then warns
                os.kill(self._process.pid, number)

    async def _read_errors(self) -> None:
        assert self._process.stderr
        while data := await self._process.stderr.read(BUFFER_BYTES):
            self._error_output = (self._error_output + data)[-KEPT_BYTES * 4 :]
            text = data[-KEPT_BYTES:].decode(errors="replace").rstrip()
            log.info("worker output", worker=self._name, text=text)
            await asyncio.sleep(READ_PAUSE_S)


class _Pieces(list[bytes]):
    def write(self, data: bytes) -> None:
        """Collect a piece. The pickler calls this for each 64 kB, and the loop can run then."""
        self.append(data)


class WorkerLauncher:
    """Starts the workers of one kind, and manages their alarm."""

    def __init__(self, cell: RunningCell, name: str, module: str) -> None:
        self._cell, self._name, self._module = cell, name, module
        self._pause_s = self._next_start_s = 0.0

    @asynccontextmanager
    async def running(self, timeout_cause: str = "timed out") -> AsyncIterator[WorkerProcess]:
        """Start a worker, after a pause if the last one failed, and kill it when the block ends.

        A ShopfloorError passes out of the block. Any other exception becomes `WorkerFailed`, and
        for a TimeoutError its cause is `timeout_cause`.
        """
        await asyncio.sleep(self._next_start_s - time.monotonic())
        worker = await self._start()
        try:
            yield worker
        except ShopfloorError:
            raise
        except Exception as error:
            if isinstance(error, TimeoutError):
                await worker.interrupt()
                cause = timeout_cause
            elif isinstance(error, OSError | EOFError):
                cause = await worker.explain_end()
            else:
                cause = f"could not be understood ({error!r})"
            raise WorkerFailed(cause, worker.last_lines()) from None
        finally:
            await worker.close()

    async def _start(self) -> WorkerProcess:
        # With -P, modules in the working folder cannot hide Shopfloor's. The process group keeps
        # Ctrl-C away. With setsid, Linux would schedule the worker apart, and ignore its niceness.
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-X", "faulthandler", "-m", self._module,
                stdin=PIPE, stdout=PIPE, stderr=PIPE, limit=BUFFER_BYTES, process_group=0,
            )  # fmt: skip
        except OSError as error:
            raise WorkerFailed(f"did not start ({error.strerror})") from None
        _lower_priority(process.pid)  # the daemon does this, so that it covers the imports too
        return WorkerProcess(self._name, process)

    async def report_failure(self, failure: WorkerFailed, effect: str = "") -> str:
        """Log the failure, raise the alarm and delay the next start. Return the alarm's text."""
        text = f"The {self._name} worker {failure.cause}. {effect}".strip()
        self._pause_s = min(max(FIRST_PAUSE_S, 2 * self._pause_s), LONGEST_PAUSE_S)
        self._next_start_s = time.monotonic() + self._pause_s
        if not self._cell.executive.stopping.is_set():  # at a stop, systemd signals the workers too
            log.error(
                "worker failed", worker=self._name, cause=failure.cause, output=failure.output
            )
            await self._cell.started.wait()
            self._set_alarm(text)
        return text

    def report_success(self) -> None:
        """Clear the alarm, and let the next worker start without a pause."""
        self._pause_s = self._next_start_s = 0.0
        self.clear_alarm()

    def clear_alarm(self) -> None:
        """Clear the alarm, but keep the pause before the next start."""
        self._set_alarm(None)

    def _set_alarm(self, text: str | None) -> None:
        self._cell.set_alarm("worker", f"{self._name} worker", text)


def _lower_priority(pid: int) -> None:
    """Let the control loop go first. A batch process that wakes never interrupts another."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.nice(0) + NICENESS)
    with suppress(OSError, AttributeError):  # only Linux has this policy
        os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))
