"""Small changes to the floor's state, which many flows make in the same way."""

from collections.abc import Iterator
from contextlib import suppress
from heapq import heapify, heappop, heappush
from operator import indexOf, itemgetter

from controller.kernel.entity import Entity
from models.state.floor import FloorRun, Heaps, Job, Rank, Usage


def launch(run: FloorRun, entity: Entity, label: str) -> None:
    """Start a new entity at a label."""
    entity.at = at = run.program.positions[label]
    run.ready.append((entity, at))


def in_order(heap: list[Rank]) -> Iterator[Rank]:
    """Yield a heap's entries from the lowest. The cost grows only with the number that is read."""
    frontier = [(rank, 0) for rank in heap[:1]]
    while frontier:
        rank, index = heappop(frontier)
        yield rank
        for child in range(2 * index + 1, min(2 * index + 3, len(heap))):
            heappush(frontier, (heap[child], child))


def remove_from_heap(heap: list[Rank], job: Job, *, quickly: bool = False) -> None:
    """Remove the job's entry from a heap. This is always quick if the job is the first."""
    if heap[0][3] is job:
        heappop(heap)
    elif quickly or job.tray or job.step.option:  # these often leave from within a long queue
        with suppress(ValueError):
            _remove_at(heap, indexOf(map(itemgetter(3), heap), job))
    else:  # a custom check sees the order of the list, so old journals need this order
        heap[:] = [rank for rank in heap if rank[3] is not job]
        heapify(heap)


def _remove_at(heap: list[Rank], index: int) -> None:
    while index:  # each entry above it moves down, so the first entry is then there twice
        heap[index] = heap[(index - 1) // 2]
        index = (index - 1) // 2
    heappop(heap)


def remove_from_heaps(heaps: Heaps, job: Job) -> None:
    """Remove the job from the heap of its group, and drop that heap if it is then empty."""
    keys = [key for key in heaps if key[:2] == (job.store.part.name, job.index)]
    for key in [key for key in keys if heaps[key][0][3] is job] or keys:
        remove_from_heap(heaps[key], job)
        if not heaps[key]:
            del heaps[key]


def mark_all_dirty(run: FloorRun) -> None:
    """Make every rule decide again, after a change that could affect any rule."""
    floor = run.state
    floor.dirty_stations += [station for station in floor.stations.values() if station.has_rules]
    floor.gates_dirty = floor.starts_dirty = run.unsettled = True


def begin_use(run: FloorRun, resource: str) -> None:
    """Record for the resource rules that a job takes the named resource."""
    usage = run.state.usage.setdefault(resource, Usage())
    usage.jobs, usage.since = usage.jobs + 1, run.now


def end_use(run: FloorRun, resource: str) -> None:
    """Record for the resource rules that the named resource is free again."""
    if usage := run.state.usage.get(resource):
        usage.time, usage.since = usage.time + run.now - usage.since, run.now


def trace(
    run: FloorRun,
    kind: str,
    resource: str,
    start: float,
    job: Job | None,
    origin: object = None,
    destination: object = None,
) -> None:
    """Report something that a resource has just finished doing."""
    run.note(
        "trace",
        kind=kind,
        job=job and job.id,
        part=job and job.store.part.name,
        step=(job and job.step.number) or None,
        resource=resource,
        **{"from": origin, "to": destination},
        start=start,
        end=run.now,
    )
