"""The emulator's event queue. Its time moves only in `advance`, which reads the clock."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

INSTANT_S = 1e-9  # times that are this close differ only by rounding


@dataclass(slots=True)
class Event:
    """Holds an action that is scheduled for a time."""

    time: float
    action: Callable[[], None] | None  # None once it is cancelled


class Timeline:
    """Runs scheduled actions in the order of their times."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.now = clock()  # during an event, this is the event's time
        self._events: list[tuple[float, int, Event]] = []
        self._order = itertools.count()

    def after(self, delay_s: float, action: Callable[[], None]) -> Event:
        """Schedule an action. With no delay, it runs after all other events of this instant."""
        event = Event(self.now + delay_s, action)
        rank = event.time if delay_s else event.time + INSTANT_S / 2
        heapq.heappush(self._events, (rank, next(self._order), event))
        return event

    def advance(self) -> None:
        """Run each event that is due by the clock, and then set `now` to the clock's time."""
        now, events = self._clock(), self._events
        while events and events[0][2].time <= now + INSTANT_S:
            event = heapq.heappop(events)[2]
            if event.action:
                self.now = event.time
                event.action()
        self.now = now

    def next_time(self) -> float | None:
        """Return the time of the next event that is not cancelled, or None."""
        events = self._events
        while events and events[0][2].action is None:
            heapq.heappop(events)
        return events[0][2].time if events else None
