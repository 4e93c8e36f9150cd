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
from shopfloor.studies.parallel.workers import BundleResult, Workers

_MOST_WORKERS = 1024


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_workers(
    engine: str, count: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Workers]:
    """Start `count` local workers, by default one for each core, or connect to a scheduler."""
    if scheduler is not None:
        from shopfloor.studies.parallel.cluster import on_cluster

        return on_cluster(engine, scheduler)
    count = count or cores()
    if count > max(_MOST_WORKERS, cores()):
        raise BadInput(
            f"--workers: The value {count} is too large. Give at most {cores()}, one for each core."
        )
    if engine == "compiled":
        from models.compiled.loop import load

        load()  # in the main thread, where Ctrl-C can interrupt the compilation
    if count == 1:
        return _in_this_thread(engine)
    return _on_threads(count) if engine == "compiled" else _on_processes(count)


@contextmanager
def _in_this_thread(engine: str) -> Iterator[Workers]:
    yield Workers(lambda requests: partial(run_bundle, engine, requests), 1)


@contextmanager
def _on_threads(count: int) -> Iterator[Workers]:
    """Use threads, because the compiled engine releases the interpreter's lock."""
    pool, stop = ThreadPoolExecutor(count), threading.Event()
    try:
        yield Workers(
            lambda bundle: pool.submit(run_bundle, "compiled", bundle, stop).result, count
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_processes(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")
    worker_end, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _exit_with_parent, (worker_end,))

    def submit(requests: list[RunRequest]) -> Callable[[], BundleResult]:
        future: Future[BundleResult] = pool.submit(run_bundle, "blocks", requests)
        return future.result

    try:
        yield Workers(submit, count)
    except BrokenExecutor:
        raise ShopfloorError(
            "A worker process died, perhaps for lack of memory. Try again with fewer --workers."
        ) from None
    finally:
        our_end.close()
        pool.shutdown()
        worker_end.close()


def _exit_with_parent(worker_end: Any) -> None:
    """End this worker when the command's end of the pipe closes, even if the command is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            worker_end.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
