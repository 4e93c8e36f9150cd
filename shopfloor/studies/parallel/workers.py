"""Sending simulation runs to workers in bundles.

Short runs are sent together, so that sending costs little. The size of the next bundle follows from
the time that the last one took. Outcomes return in the order of their requests, and each depends
only on its own request, so no result depends on the number of workers.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from shopfloor.studies.parallel.runs import Outcome, RunRequest

BundleResult = tuple[list[Outcome], float]

_BUNDLE_S = 0.05  # the time that one bundle should take
_MAX_BUNDLE_SIZE = 100


@dataclass(frozen=True)
class Workers:
    """A pool of threads, processes or cluster nodes that simulate.

    `submit` starts a bundle, and returns a function that waits for its result.
    """

    submit: Callable[[list[RunRequest]], Callable[[], BundleResult]]
    count: int

    def run(self, requests: Iterable[RunRequest]) -> Iterator[Outcome]:
        """Yield the outcome of each request, in order. Up to four bundles wait for each worker."""
        source, size = iter(requests), 1
        under_way: deque[Callable[[], BundleResult]] = deque()
        while True:
            room = 4 * self.count - len(under_way)
            bundles = iter(partial(_take, source, size), [])
            under_way.extend(map(self.submit, islice(bundles, max(0, room))))
            if not under_way:
                return
            outcomes, seconds = under_way.popleft()()
            fitting = int(_BUNDLE_S * len(outcomes) / (seconds + 1e-6))
            size = max(1, min(fitting, 2 * len(outcomes), _MAX_BUNDLE_SIZE))
            yield from outcomes


def _take(source: Iterator[RunRequest], size: int) -> list[RunRequest]:
    return list(islice(source, size))
