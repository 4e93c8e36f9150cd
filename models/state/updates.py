"""Small changes to the floor's state, which many flows make in the same way."""

from heapq import heapify, heappop

from controller.kernel.entity import Entity
from models.state.floor import FloorRun, Heaps, Job, Rank, Usage


def launch(run: FloorRun, entity: Entity, label: str) -> None:
    """Start a new entity at a label."""
    entity.at = at = run.program.positions[label]
    run.ready.append((entity, at))


def remove_from_heap(heap: list[Rank], job: Job) -> None:
    """Remove the job's entry from a heap. This is quick if the job is the first."""
    if heap[0][3] is job:
        heappop(heap)
    else:
        heap[:] = [rank for rank in heap if rank[3] is not job]
        heapify(heap)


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
