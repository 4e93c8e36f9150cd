"""Named random streams, so that two policies can be compared with the same random numbers.

Each source of randomness has its own stream. A stream is drawn in batches, and each batch is seeded
with the run's seed, the stream's name and the batch's number. So two integers give a stream's
position, and a saved run stays small.
"""

from collections import deque
from dataclasses import dataclass
from random import Random

from controller.kernel.distributions import Constant, Distribution, Uniform

_UNIT = Uniform(0, 1)


@dataclass(frozen=True, slots=True)
class Source:
    """A distribution, and the name of the random stream that it is drawn from."""

    name: str
    distribution: Distribution
    varies: bool = False  # the stream serves other distributions too, so no batch is drawn ahead

    @property
    def mean(self) -> float:
        """Return the distribution's mean."""
        return self.distribution.moments()[0]


def source(name: str, distribution: Distribution) -> Source | float:
    """Return a `Source`, or a plain number for a constant, which needs no stream."""
    if isinstance(distribution, Constant):
        return float(distribution.value)
    return Source(name, distribution)


class Streams:
    """All random streams of one run. `places` continues them from a saved position."""

    __slots__ = ("_batches", "_unused", "drawn", "seed")

    def __init__(self, seed: int | str, places: dict[str, list[int]] | None = None) -> None:
        self.seed = seed
        self.drawn: dict[str, deque[float]] = {}  # hot paths pop from these directly
        self._batches = {name: batches for name, (batches, _) in (places or {}).items()}
        self._unused = {name: unused for name, (_, unused) in (places or {}).items()}

    def places(self) -> dict[str, list[int]]:
        """Return each stream's position: the batches started, and the samples left in the last."""
        return {
            name: [batches, self._unused.get(name) or len(self.drawn.get(name, ()))]
            for name, batches in self._batches.items()
        }

    def copy(self) -> "Streams":
        """Return independent streams that will give the same numbers."""
        duplicate = Streams(self.seed)
        duplicate.drawn = {name: batch.copy() for name, batch in self.drawn.items()}
        duplicate._batches, duplicate._unused = self._batches.copy(), self._unused.copy()
        return duplicate

    def draw(self, source: Source) -> float:
        """Return the next sample of a source."""
        if source.varies:
            uniforms = Source(f"{source.name} (uniform)", _UNIT)
            return source.distribution.sample(lambda: self.draw(uniforms))
        try:
            return self.drawn[source.name].pop()
        except LookupError:
            return self.refill(source)

    def refill(self, source: Source) -> float:
        """Make the stream's next batch, or after a restore its present one, and draw from it."""
        name = source.name
        unused = self._unused.pop(name, 0)
        number = self._batches[name] = self._batches.get(name, 0) + (not unused)
        size = 4 << min(number, 7)  # small at first: most streams of a short run are hardly used
        batch = source.distribution.batch(Random(f"{self.seed}/{name}/{number}").random, size)
        if unused:
            del batch[unused:]
        self.drawn[name] = samples = deque(batch)  # which pops faster than a list
        return samples.pop()
