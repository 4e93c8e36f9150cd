"""Work on so many jobs that a controller must do it in slices, with other steps in between.

A controller must answer its devices quickly, even while it takes 100,000 orders. So an action that
concerns more jobs than its `at_once` makes only its quick changes. It leaves the rest in the
floor's state, as a `SlicedWork`. Each action "continue" then does one slice. The state is saved and
the actions are journalled, so the work goes on after a kill, and it replays like any other step.
The controller calls this the model's bulk work: see `Model.has_bulk_work`.

The floor must decide as if a single step had done all the work. Three things ensure that:

1. All items are handled first. Only then do the entities that they started move, in the order of
   their start, and with the clock set to the time of the action.
2. During a slice, the floor's queues are swapped with queues that belong to the work. So no rule
   sees the new jobs yet, and the machines go on with the jobs that they had before.
3. The last slice merges the queues of the work into those of the floor.
"""

from collections import deque
from collections.abc import Callable, Iterable
from heapq import heappush
from typing import Any

from models.state.floor import Floor, FloorRun, Job, Rank, SlicedWork
from models.state.updates import mark_all_dirty

# A handler works on the first items, up to the given number of jobs. It returns how many jobs it
# has handled, which is at least 1.
Handler = Callable[[FloorRun, SlicedWork, int], int]

# The kinds of work. Saved runs hold these names.
ORDERS, RELEASES, DELIVERY = "orders", "releases", "delivery"
WITHDRAW, HOLD_BACK, END_DRAIN = "withdraw", "hold back", "end drain"
REDATE = "redate"

_GROUPED = "place_requests", "gate_requests", "start_requests"


def defer(run: FloorRun, kind: str, items: Iterable[Any], time: float | None = None) -> None:
    """Leave the items to be handled in slices, after all earlier sliced work."""
    run.state.sliced_work.append(SlicedWork(kind, run.now if time is None else time, deque(items)))


def for_each(handle: Callable[[FloorRun, Any], None]) -> Handler:
    """Make the handler for a kind of work in which each item is one job."""

    def handler(run: FloorRun, work: SlicedWork, jobs: int) -> int:
        count = min(jobs, len(work.items))
        for _ in range(count):
            handle(run, work.items.popleft())
        return count

    return handler


def do_slice(run: FloorRun, handler: Handler, jobs: int) -> int:
    """Continue the oldest work for up to `jobs` jobs, and return how many were handled."""
    floor = run.state
    work = floor.sliced_work[0]
    _swap_queues(floor, work)
    handled = 0
    while handled < jobs and (work.items or work.moving):
        # Each release is an event of its own, so its jobs move before the next order is opened.
        moves_first = work.kind == RELEASES and work.moving and not work.handled
        handled += (_move if moves_first or not work.items else handler)(run, work, jobs - handled)
        work.moving.extend((entity, at - entity.at) for entity, at in run.ready)
        run.ready.clear()
    _swap_queues(floor, work)
    work.dirty_stations = list(dict.fromkeys(work.dirty_stations))
    if not (work.items or work.moving):
        merge_queues(run, floor.sliced_work.popleft())
    return handled


def _move(run: FloorRun, work: SlicedWork, jobs: int) -> int:
    now, count = run.now, min(jobs, len(work.moving))
    for _ in range(count):
        entity, skip = work.moving.popleft()
        # A new job only joins a queue. Any other entity may enter the calendar, which has no past.
        run.now = work.time if isinstance(entity, Job) else now
        run.move(entity, entity.at + skip)
    run.now = now
    return count


def _swap_queues(floor: Floor, work: SlicedWork) -> None:
    for name in (*_GROUPED, "calls", "dirty_stations"):
        own = getattr(work, name)
        setattr(work, name, getattr(floor, name))
        setattr(floor, name, own)
    for name, station in floor.stations.items():
        station.queue, work.queues[name] = work.queues.get(name, []), station.queue


def merge_queues(run: FloorRun, work: SlicedWork) -> None:
    """Move the jobs from the work's own queues to those of the floor."""
    floor = run.state
    floor.dirty_stations += work.dirty_stations
    work.dirty_stations = []
    for name, queue in work.queues.items():
        if queue:
            floor.dirty_stations.append(floor.stations[name])
            _merge(floor.stations[name].queue, queue)
    for name in _GROUPED:
        heaps = getattr(work, name)
        for key, heap in heaps.items():
            _merge(getattr(floor, name).setdefault(key, []), heap)
        heaps.clear()
    _merge(floor.calls, work.calls)
    floor.places_dirty = True
    mark_all_dirty(run)


def _merge(heap: list[Rank], others: list[Rank]) -> None:
    for rank in others:
        heappush(heap, rank)
    others.clear()
