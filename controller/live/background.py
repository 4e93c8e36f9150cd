"""Does long work without pausing the control loop: in a thread, or in a forked process."""

import asyncio
import gc
import json
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

ITEMS_PER_PIECE = 500
CHILD_TIMEOUT_S = 300  # a child process that takes longer is killed
_LAST_DESCRIPTOR = 2**31 - 1


def parse_json(text: str | bytes) -> Any:
    """Parse JSON as `json.loads` does, but let other threads run meanwhile.

    The parser is written in C, and keeps Python's global lock until it calls a Python function.
    """
    return json.loads(text, object_hook=lambda data: data, parse_float=_float)


def _float(word: str) -> float:
    return float(word)


def json_pieces(data: object) -> Iterator[str]:
    """Yield the text of `json.dumps` in pieces, so that no call keeps the global lock for long."""
    if isinstance(data, dict) and data:
        for index, (key, value) in enumerate(data.items()):
            yield f"{', ' if index else '{'}{json.dumps(str(key))}: "
            yield from json_pieces(value)
        yield "}"
    elif isinstance(data, list) and data:
        for at in range(0, len(data), ITEMS_PER_PIECE):
            yield (", " if at else "[") + json.dumps(data[at : at + ITEMS_PER_PIECE])[1:-1]
        yield "]"
    else:
        yield json.dumps(data)


async def in_thread(work: Callable[[], T]) -> T:
    """Call `work` in a thread. Unlike with `asyncio.to_thread`, the process can exit meanwhile."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name="background", daemon=True).start()
    return await asyncio.wrap_future(result)


async def in_child(work: Callable[[], bytes]) -> bytes:
    """Call `work` in a forked process, which sees all data as it is at this instant.

    Only this thread exists there, so `work` must use no lock, no file and no database.
    Raises `OSError` if the process cannot start, or does not finish.
    """
    source, sink = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about the locks of other threads
            child = os.fork()
        if not child:
            _run_as_child(work, sink)
    except OSError:
        os.close(source)
        raise
    finally:
        os.close(sink)
    ended = threading.Event()

    def collect() -> bytes:
        with open(source, "rb") as pipe:
            data = pipe.read()
        ended.set()
        if code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            raise OSError(f"the child process {how}")
        return data

    try:
        return await in_thread(collect)
    finally:
        if not ended.is_set():
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)


def _run_as_child(work: Callable[[], bytes], sink: int) -> NoReturn:
    code = 1
    try:
        signal.set_wakeup_fd(-1)
        # Otherwise the child would keep the folder's lock and the devices' connections after a
        # kill.
        os.closerange(0, sink)
        os.closerange(sink + 1, _LAST_DESCRIPTOR)
        gc.disable()
        for number in (signal.SIGTERM, signal.SIGINT):  # the parent decides what a stop means
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(CHILD_TIMEOUT_S)
        with open(sink, "wb") as pipe:
            pipe.write(work())
        code = 0
    finally:
        os._exit(code)  # the parent's clean-up code must not run here
