"""The emulator's time. It moves only when asked, and then catches up with the clock."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

INSTANT_S = 1e-9  # times this close differ only by how their sums were rounded


@dataclass(slots=True)
class Event:
    time: float
    action: Callable[[], None] | None  # None once it is called off


class Timeline:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.now = clock()  # while an event happens, its own time
        self._events: list[tuple[float, int, Event]] = []
        self._order = itertools.count()

    def after(self, delay_s: float, action: Callable[[], None]) -> Event:
        """With no delay, the action comes after everything else of this instant."""
        event = Event(self.now + delay_s, action)
        rank = event.time if delay_s else event.time + INSTANT_S / 2
        heapq.heappush(self._events, (rank, next(self._order), event))
        return event

    def advance(self) -> None:
        now, events = self._clock(), self._events
        while events and events[0][2].time <= now + INSTANT_S:
            event = heapq.heappop(events)[2]
            if event.action:
                self.now = event.time
                event.action()
        self.now = now

    def next_time(self) -> float | None:
        events = self._events
        while events and events[0][2].action is None:
            heapq.heappop(events)
        return events[0][2].time if events else None
