"""Trials on a Dask cluster. Its scheduler runs again what a lost worker had."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Client, KilledWorker

from controller.errors import BadInput, ShopfloorError
from models.files.names import shown
from shopfloor.studies.parallel.runs import RunRequest, run_bundle
from shopfloor.studies.parallel.workers import Result, Workers

CONNECT_S = 10
FIRST_WORKER_S = 60


@contextmanager
def on_cluster(engine: str, address: str) -> Iterator[Workers]:
    client = _connect(address)

    def submit(trials: list[RunRequest]) -> Callable[[], Result]:
        # As a partial, since Dask would search the arguments for tasks, and take them apart.
        result: Callable[[], Result] = client.submit(
            partial(run_bundle, engine, trials), key=None, pure=False
        ).result
        return result

    def lost(cause: str, remedy: str) -> ShopfloorError:
        return ShopfloorError(f"--scheduler {address}: {cause}; {remedy}, and try again")

    def guarded(call: Callable[..., Any], *args: Any) -> Any:
        try:
            return call(*args)
        except ImportError as error:
            raise lost(f"a worker says {error}", "install shopfloor[design] on each") from None
        except KilledWorker:
            raise lost("one trial kills every worker", "give them more memory") from None
        except (CancelledError, OSError, RuntimeError) as error:
            raise lost(f"the cluster failed ({error})", "check its log") from None

    try:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except TimeoutError:
            raise lost("it has no workers", f"start some with `dask worker {address}`") from None
        threads = sum(client.nthreads().values())
        yield Workers(lambda it: partial(guarded, guarded(submit, it)), lambda: max(2, threads))
    finally:
        client.close()


def _connect(address: str) -> Any:
    remedy = "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
    if not address.strip():  # Dask would start a cluster of its own
        raise BadInput(f"--scheduler is empty; {remedy}")
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise BadInput(
            f"--scheduler {shown(address)}: cannot connect ({error}); {remedy}"
        ) from None
