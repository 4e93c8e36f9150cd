"""Writes the journal in grouped commits, on a thread, so that the loop never waits for the disk.

`add` only queues a statement. The task `serve` takes all queued statements, and lets the `Writer`
commit them as one transaction. So everything that one callback of the loop adds is in one commit,
and commits keep their order.

`added` counts the queued statements, and `durable` counts those on disk. Whatever must not happen
before a change is on disk, such as a write to a PLC or an answer to an operator, waits with `then`
or `flush`.

A journal can stop committing in three ways:

- It has a `failure`, such as a full disk. The commit is tried again until it succeeds, and
  everything that waits for it continues to wait.
- It is `lost`, because its files were deleted or replaced. It never commits again.
- It is `abandoned` by the controller. Queued statements are dropped, as in a crash.
"""

import asyncio
import fcntl
import sqlite3
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

from controller.errors import BadInput, Refused, ShopfloorError
from controller.journal import disk, schema
from controller.journal.file_monitor import Lost
from controller.journal.reading import meta_row, reading
from controller.journal.writer import FAILURES, Statement, Values, Writer, connect

T = TypeVar("T")

RETRY_S = 1.0
FAILURE_POLL_S = 0.1
CALLS_AT_ONCE = 1000  # after a commit; then polls and heartbeats get the loop for a moment

_RESTART = (
    "Stop the service. Put the folder back, or run `shopfloor restore`. Then start the service"
    " again."
)
_DAMAGED = "Stop the service, and restore a backup with `shopfloor restore`."


def lock(folder: Path) -> IO[str]:
    """Claim a state folder until the file is closed, or the process ends in any way."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        file = (folder / schema.LOCK).open("a+")
    except OSError as error:
        raise unusable(folder, error) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise Refused(
            f"Another Shopfloor is running on {folder}. Stop it first. A second cell needs its own"
            " `state` and its own PLCs."
        ) from None
    return file


def unusable(folder: Path, error: OSError) -> ShopfloorError:
    """Return the error to raise for a state folder that cannot be written."""
    problem = disk.diagnose(error, folder)
    if problem and not problem.lasting:
        return ShopfloorError(f"{folder} cannot be written ({problem.cause}). {problem.remedy}")
    return BadInput(
        f"{folder}: {error.strerror}. Set `state` to a folder that this user can write to."
    )


class Journal:
    """Queues statements on the loop, and tells callers when those statements are on disk."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.added = self.durable = 0
        self.failure: str | None = None  # why the last commit failed
        self.remedy = disk.FREE_SPACE  # for that failure
        self.lost = self.abandoned = False
        self.files = Writer(folder)
        self.on_failure: Callable[[], None] = lambda: None  # called when `failure` changes
        self._batch: list[Statement] = []
        self._waiting: deque[tuple[int, Callable[[], None]]] = deque()
        self._flushes: set[asyncio.Event] = set()
        self._work = asyncio.Event()
        self._writer = ThreadPoolExecutor(1, "journal")
        self._reader = ThreadPoolExecutor(1, "history")
        self._reading: sqlite3.Connection | None = None
        self._storing_since_s: float | None = None
        self._longest_wait_s = 0.0

    @property
    def failure_message(self) -> str:
        """Return the present failure and its remedy, as full sentences."""
        return f"The journal cannot be written ({self.failure}). {self.remedy}"

    def add(self, sql: str, values: Values = ()) -> None:
        """Queue a statement for the next commit."""
        self.added += 1
        if not self.abandoned:
            self._batch.append((sql, values))
            self._work.set()

    def abandon(self) -> None:
        """Write nothing more, as after a crash. A `flush` that is waiting raises an error."""
        self.abandoned = True
        self._batch = []
        for flushed in self._flushes:
            flushed.set()

    def put(self, key: str, value: object) -> None:
        """Queue a value for a key of the table `meta`."""
        self.add(schema.PUT, meta_row(key, value))

    def check_files(self) -> None:
        """Ask for a check that the files are still in place. Each commit checks that too."""
        self._work.set()

    def longest_wait_s(self) -> float:
        """Return the longest wait for a commit since the last call, even an unfinished one."""
        longest_s, self._longest_wait_s = max(self._longest_wait_s, self._waited_s()), 0.0
        return longest_s

    def _waited_s(self) -> float:
        since_s = self._storing_since_s
        return 0.0 if since_s is None else asyncio.get_running_loop().time() - since_s

    def then(self, callback: Callable[[], None]) -> None:
        """Call `callback` when everything that was added so far is on disk."""
        if self.durable == self.added and not self._waiting:
            callback()
        else:
            self._waiting.append((self.added, callback))

    async def flush(self) -> None:
        """Wait until everything that was added so far is on disk. Raise if it never will be."""
        flushed, added = asyncio.Event(), self.added
        if not self.abandoned:
            self._flushes.add(flushed)
            self.then(flushed.set)
            try:
                await flushed.wait()
            finally:
                self._flushes.remove(flushed)
        if self.lost:
            raise ShopfloorError(self.failure_message)
        if self.durable < added:
            raise ShopfloorError(
                "The controller stopped before the change was on disk. When it has restarted,"
                " check the cell's status, and try again if necessary."
            )

    async def flush_unless_failing(self) -> bool:
        """Wait as `flush` does, but return False as soon as a commit has failed."""
        flushed = asyncio.create_task(self.flush())
        try:
            while self.lost or not self.failure:
                if (await asyncio.wait([flushed], timeout=FAILURE_POLL_S))[0]:
                    flushed.result()
                    return True
        finally:
            flushed.cancel()
        return False

    async def serve(self) -> None:
        """Commit the queued statements, until this task is cancelled."""
        try:
            while True:
                await self._work.wait()
                self._work.clear()
                await (self._commit() if self._batch else self._check())
        except Lost as lost:
            await self._give_up(lost)
        await asyncio.Event().wait()  # the daemon stays up, to show the alarm

    async def _commit(self) -> None:
        batch, self._batch = self._batch, []
        if self._storing_since_s is None:
            self._storing_since_s = asyncio.get_running_loop().time()
        try:
            await self.store(batch)
        except FAILURES as error:
            self._batch[:0] = batch
            problem = disk.diagnose(error, self.folder) or disk.Problem(str(error), _DAMAGED)
            self._set_failure(problem.cause, problem.remedy)
            await asyncio.sleep(RETRY_S)
            self._work.set()
            return
        self._end_wait()
        self.durable += len(batch)
        self._set_failure(None)
        await self._call_waiting()
        if self.files.is_untidy and not (self._batch or self.abandoned):
            await self._tidy()

    async def _tidy(self) -> None:
        """Make a checkpoint. Each new commit waits for it, so a disk that hangs here is a stall."""
        self._storing_since_s = asyncio.get_running_loop().time()
        await self._on_thread(self.files.tidy)
        self._end_wait()

    def _end_wait(self) -> None:
        self._longest_wait_s = max(self._longest_wait_s, self._waited_s())
        self._storing_since_s = None

    async def _check(self) -> None:
        with suppress(*FAILURES):  # the next commit reports them
            await self._on_thread(self.files.check)

    async def _give_up(self, lost: Lost) -> None:
        self.lost, self._storing_since_s = True, None
        self.abandon()
        self._set_failure(f"{lost} while the controller ran", _RESTART)
        if rescued := await self._on_thread(lambda: self.files.rescue(lost)):
            self._set_failure(f"{self.failure}; all that it held is saved in {rescued}", _RESTART)

    async def _call_waiting(self) -> None:
        called = 0
        while self._waiting and self._waiting[0][0] <= self.durable:
            self._waiting.popleft()[1]()
            called += 1
            if called % CALLS_AT_ONCE == 0:
                await asyncio.sleep(0)

    def _set_failure(self, failure: str | None, remedy: str = disk.FREE_SPACE) -> None:
        if failure != self.failure:
            self.failure, self.remedy = failure, remedy
            self.on_failure()

    async def store(self, batch: list[Statement]) -> None:
        """Commit one batch on the writer's thread. Tests override this to inject crashes."""
        await self._on_thread(lambda: self.files.commit(batch))

    def _on_thread(self, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._writer, work)

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query on another thread, beside the commits. It sees only what is on disk."""
        return await asyncio.get_running_loop().run_in_executor(self._reader, self._read, query)

    def _read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        if self._reading is None:
            try:
                self._reading = connect(self.folder / schema.FILE, "ro")
            except sqlite3.OperationalError:  # a full disk has no room for the log's index
                with reading(self.folder) as database:
                    return query(database)
        return query(self._reading)

    async def close(self) -> None:
        """Close the journal's files. Statements that are still queued are not written."""
        self.files.giving_up.set()
        if self._reading:
            self._reading.interrupt()
        await asyncio.get_running_loop().run_in_executor(self._reader, self._close_reader)
        self._reader.shutdown()
        await self._on_thread(self.files.close)
        self._writer.shutdown()

    def _close_reader(self) -> None:
        if self._reading:
            self._reading.close()
            self._reading = None
