"""Explain a firing sequence that ends in a deadlock, in terms of jobs and stations."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator

from models.analysis.petri.net import Net, Transition


class Explanation:
    """Replays a firing sequence, and numbers the jobs so that each step can name its job."""

    def __init__(self, net: Net, firings: Iterable[Transition]) -> None:
        self.net = net
        self.tokens = Counter(dict(enumerate(place.tokens for place in net.places)))
        self.jobs: dict[int, deque[str]] = defaultdict(deque)  # by place
        self.count = 0
        self.orders: list[str] = []  # the part of each order, in order of arrival
        self.steps = [self._fire(transition) for transition in firings]

    def _fire(self, transition: Transition) -> str:
        self.tokens.subtract(transition.takes)
        if any(self.tokens[place] < 0 for place in transition.takes):
            raise AssertionError(f"{transition.name} is not enabled")
        self.tokens.update(transition.gives)
        self.orders += [transition.orders] if transition.orders else []
        source, target = transition.moves
        job = self.jobs[source].popleft() if self.jobs[source] else None
        new = []
        for place, count in transition.gives.items():
            if part := self.net.places[place].part:
                if job and place == target:
                    self.jobs[place].append(job)
                    continue
                new += [f"job {self.count + n + 1} ({part})" for n in range(count)]
                self.jobs[place] += new[-count:]
                self.count += count
        if new and target is None:
            return f"{job or transition.subject} {transition.verb}: {', '.join(new)}"
        return f"{job or next(iter(new), transition.subject)} {transition.verb}"

    def waits(self) -> Iterator[str]:
        """Yield a line for each job or order that is unfinished, with what it waits for."""
        for number, place in enumerate(self.net.places):
            if not (place.unfinished and self.tokens[number]):
                continue
            missing = self._missing(number)
            ending = f", and lacks {', or '.join(missing)}" if missing else ""
            state = place.name.removeprefix(f"{place.part} ")
            for job in self.jobs[number] or [None]:
                subject = f"{job} {state}" if job else _amount(self.tokens[number], place.name)
                yield subject + ending

    def _missing(self, place: int) -> list[str]:
        exits = [
            transition
            for transition in self.net.transitions
            if transition.moves[0] == place and transition.moves[1] != place
        ]
        missing = (
            " and ".join(
                _amount(count - self.tokens[number], self.net.places[number].name)
                for number, count in transition.takes.items()
                if self.tokens[number] < count
            )
            for transition in exits
        )
        return [text for text in dict.fromkeys(missing) if text]


def _amount(count: int, name: str) -> str:
    return f"one {name}" if count == 1 else f"{count} × {name}"
