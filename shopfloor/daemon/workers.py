"""Starting the daemon's worker processes, and reporting one that dies."""

import asyncio
import os
import signal
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from subprocess import PIPE

import structlog

from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.worker_main import share_cpu

LINE_BYTES = 64 * 2**20
KEPT_BYTES = 4096  # of a worker's error output
KEPT_LINES = 20
READ_PAUSE_S = 0.01  # so that a rule that prints without end cannot keep the loop busy
LAST_WORDS_S = 2.0  # that a failed worker gets to write its error and end
KILLED_S = 0.5  # on a busy computer a killed process may need longer, and nobody waits for that
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 15.0  # before the next start, doubled after each failure

log = structlog.get_logger()


class WorkerProcess:
    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        assert process.stdin
        assert process.stdout
        self.name, self.process = name, process
        self.input, self.output = process.stdin, process.stdout
        self.error_output = b""  # its end only
        self._reader = asyncio.create_task(self._read_errors())

    async def explain_end(self) -> str:
        """Returns how the worker ended. Call it when its output has ended too early."""
        await self._wait(LAST_WORDS_S)
        code = self.process.returncode
        if code is None:
            return "stopped answering"
        if code >= 0:
            last = self.last_lines().rpartition("\n")[2][:200]
            return f"ended with exit code {code}" + (f" ({last})" if last else "")
        name = next((known.name for known in signal.Signals if known == -code), -code)
        hint = ", perhaps because memory ran out" if code == -signal.SIGKILL else ""
        return f"was ended by signal {name}{hint}"

    async def interrupt(self) -> None:
        """Makes a worker that is stuck write where it is, and end."""
        self._signal(signal.SIGUSR1)
        await self._wait(LAST_WORDS_S)

    def last_lines(self) -> str:
        lines = self.error_output.decode(errors="replace").strip().splitlines()
        # Python prints the stack of a crash with the innermost call first.
        starts = [n for n, line in enumerate(lines) if line.startswith("Current thread ")]
        return "\n".join(lines[starts[-1] :][:KEPT_LINES] if starts else lines[-KEPT_LINES:])

    async def close(self) -> None:
        self.input.close()
        self._signal(signal.SIGKILL)
        drain = asyncio.create_task(self._drain())
        try:
            await asyncio.wait([drain], timeout=KILLED_S)
        finally:
            drain.cancel()
            self._reader.cancel()

    async def _drain(self) -> None:
        await self.output.read()
        await self.process.wait()

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.wait([self._reader])
                await self.process.wait()

    def _signal(self, number: int) -> None:
        if self.process.returncode is None:
            with suppress(ProcessLookupError):  # `kill()` may reap it, and asyncio then warns
                os.kill(self.process.pid, number)

    async def _read_errors(self) -> None:
        assert self.process.stderr
        while data := await self.process.stderr.read(LINE_BYTES):
            self.error_output = (self.error_output + data)[-KEPT_BYTES * 4 :]
            text = data[-KEPT_BYTES:].decode(errors="replace").rstrip()
            log.info("worker output", worker=self.name, text=text)
            await asyncio.sleep(READ_PAUSE_S)


class Workers:
    """Starts the workers of one kind, and keeps their alarm."""

    def __init__(self, cell: RunningCell, name: str, module: str) -> None:
        self._cell, self.name, self._module = cell, name, module
        self._pause_s = self._next_start_s = 0.0

    @asynccontextmanager
    async def started(self) -> AsyncIterator[WorkerProcess]:
        """Runs the module, after a pause if the last worker failed. Leaving kills it."""
        await asyncio.sleep(self._next_start_s - time.monotonic())
        # -P keeps the working folder's modules from hiding ours. In a group of its own, Ctrl-C
        # does not reach it. After setsid Linux would schedule it apart, and ignore its niceness.
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-X", "faulthandler", "-m", self._module,
            stdin=PIPE, stdout=PIPE, stderr=PIPE, limit=LINE_BYTES, process_group=0,
        )  # fmt: skip
        worker = WorkerProcess(self.name, process)
        try:
            share_cpu(process.pid)  # from here, so that its imports are covered too
            yield worker
        finally:
            await worker.close()

    async def report_failure(self, cause: str, worker: WorkerProcess | None = None) -> str:
        """Logs the cause, raises the alarm and delays the next start. Returns the alarm's text."""
        text = f"the {self.name} worker {cause}"
        self._pause_s = min(max(FIRST_PAUSE_S, 2 * self._pause_s), LONGEST_PAUSE_S)
        self._next_start_s = time.monotonic() + self._pause_s
        if not self._cell.executive.stopping.is_set():  # systemd signals the workers too
            output = worker.last_lines() if worker else ""
            log.error("worker failed", worker=self.name, cause=cause, output=output)
            await self._cell.started.wait()
            self._set_alarm(text)
        return text

    def report_success(self) -> None:
        self._pause_s = self._next_start_s = 0.0
        self.clear_alarm()

    def clear_alarm(self) -> None:
        self._set_alarm(None)

    def _set_alarm(self, text: str | None) -> None:
        if not self._cell.executive.stopping.is_set():
            self._cell.executive.alarms.set("worker", f"{self.name} worker", text)
