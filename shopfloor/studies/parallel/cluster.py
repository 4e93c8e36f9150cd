"""Workers on a Dask cluster. The scheduler repeats the runs of a worker that is lost."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Client, KilledWorker

from controller.errors import BadInput, ShopfloorError
from models.files.names import shown
from shopfloor.studies.parallel.runs import RunRequest, run_bundle
from shopfloor.studies.parallel.workers import BundleResult, Workers

CONNECT_S = 10
FIRST_WORKER_S = 60


@contextmanager
def on_cluster(engine: str, address: str) -> Iterator[Workers]:
    """Connect to the scheduler at `address`, and wait until it has a worker."""
    client = _connect(address)

    def submit(requests: list[RunRequest]) -> Callable[[], BundleResult]:
        # A partial hides the arguments. Dask would search them for tasks, and take them apart.
        result: Callable[[], BundleResult] = client.submit(
            partial(run_bundle, engine, requests), key=None, pure=False
        ).result
        return result

    def failure(cause: str, remedy: str) -> ShopfloorError:
        return ShopfloorError(f"--scheduler {address}: {cause}. {remedy}, and try again.")

    def guarded(call: Callable[..., Any], *args: Any) -> Any:
        try:
            return call(*args)
        except ImportError as error:
            raise failure(
                f"A worker cannot import a module ({error})",
                "Install shopfloor[design] on each worker",
            ) from None
        except KilledWorker:
            raise failure("One run kills every worker", "Give the workers more memory") from None
        except (CancelledError, OSError, RuntimeError) as error:
            raise failure(f"The cluster failed ({error})", "Check its log") from None

    try:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except TimeoutError:
            raise failure(
                "The cluster has no workers", f"Start a worker with `dask worker {address}`"
            ) from None
        threads = sum(client.nthreads().values())
        yield Workers(lambda bundle: partial(guarded, guarded(submit, bundle)), max(2, threads))
    finally:
        client.close()


def _connect(address: str) -> Any:
    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own
        raise BadInput(f"--scheduler is empty. {remedy}")
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise BadInput(
            f"--scheduler {shown(address)}: The connection failed ({error}). {remedy}"
        ) from None
