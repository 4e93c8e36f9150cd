"""Where trials run: in this thread, on this machine's cores, or on a Dask cluster.

Outcomes come back in the order of their trials, and each depends on its trial alone.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from shopfloor.studies.parallel.runs import Outcome, RunRequest

Result = tuple[list[Outcome], float]

_BUNDLE_S = 0.05  # short trials travel together, so that sending them costs little
_MOST_IN_A_BUNDLE = 100


@dataclass(frozen=True)
class Workers:
    submit: Callable[[list[RunRequest]], Callable[[], Result]]  # gives what waits for the result
    count: Callable[[], int]

    def run(self, trials: Iterable[RunRequest]) -> Iterator[Outcome]:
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


def _take(source: Iterator[RunRequest], size: int) -> list[RunRequest]:
    return list(islice(source, size))
