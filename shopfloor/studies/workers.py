"""Where trials run: in this thread, on this machine's cores, or on a Dask cluster.

Outcomes come back in the order of their trials, and each depends on its trial alone.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from controller.errors import BadInput, ShopfloorError
from shopfloor.studies.runs import Outcome, Trial, run_trials

Result = tuple[list[Outcome], float]

_BUNDLE_S = 0.05  # short trials travel together, so that sending them costs little
_MOST_IN_A_BUNDLE = 100
_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Workers:
    submit: Callable[[list[Trial]], Callable[[], Result]]  # gives what waits for the result
    count: Callable[[], int]

    def run(self, trials: Iterable[Trial]) -> Iterator[Outcome]:
        source, size = iter(trials), 1
        under_way: deque[Callable[[], Result]] = deque()
        while True:
            room = 4 * self.count() - len(under_way)
            bundles = iter(partial(_take, source, size), [])
            under_way.extend(map(self.submit, islice(bundles, max(0, room))))
            if not under_way:
                return
            outcomes, seconds = under_way.popleft()()
            fitting = int(_BUNDLE_S * len(outcomes) / (seconds + 1e-6))
            size = max(1, min(fitting, 2 * len(outcomes), _MOST_IN_A_BUNDLE))
            yield from outcomes


def _take(source: Iterator[Trial], size: int) -> list[Trial]:
    return list(islice(source, size))


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_workers(
    engine: str, count: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Workers]:
    if scheduler is not None:
        from shopfloor.studies.cluster import on_cluster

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
    yield Workers(lambda trials: partial(run_trials, engine, trials), lambda: 1)


@contextmanager
def _on_threads(count: int) -> Iterator[Workers]:
    """The compiled engine runs without the interpreter's lock."""
    pool, stop = ThreadPoolExecutor(count), threading.Event()
    try:
        yield Workers(
            lambda it: pool.submit(run_trials, "compiled", it, stop).result, lambda: count
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_processes(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _follow, (lifeline,))

    def submit(trials: list[Trial]) -> Callable[[], Result]:
        future: Future[Result] = pool.submit(run_trials, "blocks", trials)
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
