"""A way into a deadlock, told in the plant's words."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator

from models.analysis.petri.net import Net, Transition


class Story:
    """Fires the transitions again, and follows each job through them."""

    def __init__(self, net: Net, way: Iterable[Transition]) -> None:
        self.net = net
        self.tokens = Counter(dict(enumerate(place.tokens for place in net.places)))
        self.jobs: dict[int, deque[str]] = defaultdict(deque)  # by place
        self.count = 0
        self.orders: list[str] = []  # the part of each, as they came
        self.steps = [self._fire(it) for it in way]

    def _fire(self, it: Transition) -> str:
        self.tokens.subtract(it.takes)
        if any(self.tokens[place] < 0 for place in it.takes):
            raise AssertionError(f"{it.name} is not enabled")
        self.tokens.update(it.gives)
        self.orders += [it.orders] if it.orders else []
        source, target = it.moves
        job = self.jobs[source].popleft() if self.jobs[source] else None
        new = []
        for place, count in it.gives.items():
            if part := self.net.places[place].part:
                if job and place == target:
                    self.jobs[place].append(job)
                    continue
                new += [f"job {self.count + n + 1} ({part})" for n in range(count)]
                self.jobs[place] += new[-count:]
                self.count += count
        if new and target is None:
            return f"{job or it.subject} {it.verb}: {', '.join(new)}"
        return f"{job or next(iter(new), it.subject)} {it.verb}"

    def waits(self) -> Iterator[str]:
        """Who is left at the end, and what each lacks."""
        for number, place in enumerate(self.net.places):
            if not (place.owed and self.tokens[number]):
                continue
            lacks = self._lacks(number)
            ending = f", and lacks {', or '.join(lacks)}" if lacks else ""
            state = place.name.removeprefix(f"{place.part} ")
            for who in self.jobs[number] or [None]:
                subject = f"{who} {state}" if who else _some(self.tokens[number], place.name)
                yield subject + ending

    def _lacks(self, place: int) -> list[str]:
        ways = [it for it in self.net.transitions if it.moves[0] == place and it.moves[1] != place]
        lacks = (
            " and ".join(
                _some(count - self.tokens[number], self.net.places[number].name)
                for number, count in it.takes.items()
                if self.tokens[number] < count
            )
            for it in ways
        )
        return [it for it in dict.fromkeys(lacks) if it]


def _some(count: int, name: str) -> str:
    return f"one {name}" if count == 1 else f"{count} × {name}"
