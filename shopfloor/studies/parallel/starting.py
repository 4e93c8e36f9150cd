"""Starting the workers: in this thread, on this computer's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any

from controller.errors import BadInput, ShopfloorError
from shopfloor.studies.parallel.runs import RunRequest, run_bundle
from shopfloor.studies.parallel.workers import Result, Workers

_MOST_WORKERS = 1024


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_workers(
    engine: str, count: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Workers]:
    if scheduler is not None:
        from shopfloor.studies.parallel.cluster import on_cluster

        return on_cluster(engine, scheduler)
    count = count or cores()
    if count > max(_MOST_WORKERS, cores()):
        raise BadInput(f"--workers: {count} will not do; give up to {cores()}, one for each core")
    if engine == "compiled":
        from models.compiled.loop import load

        load()  # here, where Ctrl-C can end a compilation
    if count == 1:
        return _in_this_thread(engine)
    return _on_threads(count) if engine == "compiled" else _on_processes(count)


@contextmanager
def _in_this_thread(engine: str) -> Iterator[Workers]:
    yield Workers(lambda trials: partial(run_bundle, engine, trials), lambda: 1)


@contextmanager
def _on_threads(count: int) -> Iterator[Workers]:
    """The compiled engine runs without the interpreter's lock."""
    pool, stop = ThreadPoolExecutor(count), threading.Event()
    try:
        yield Workers(
            lambda it: pool.submit(run_bundle, "compiled", it, stop).result, lambda: count
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_processes(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _follow, (lifeline,))

    def submit(trials: list[RunRequest]) -> Callable[[], Result]:
        future: Future[Result] = pool.submit(run_bundle, "blocks", trials)
        return future.result

    try:
        yield Workers(submit, lambda: count)
    except BrokenExecutor:
        raise ShopfloorError(
            "a worker process died, perhaps for lack of memory; try again with fewer --workers"
        ) from None
    finally:
        our_end.close()
        pool.shutdown()
        lifeline.close()


def _follow(lifeline: Any) -> None:
    """A worker ends when the command lets go of the pipe, however the command ended."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
