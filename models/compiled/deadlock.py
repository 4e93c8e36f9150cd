"""Check whether a compiled run is in a deadlock, as `models.floor.deadlock` does."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from ctypes import addressof

from controller.kernel.waits import listed
from models.compiled.compiler import Record
from models.compiled.layout import Layout
from models.compiled.records import CHANGE_SHIFT, FAIL, Entity
from models.compiled.results import copy_statistics, new_run
from models.floor.deadlock import describe_waiting_tags, starved_stores
from models.floor.places import PLACE
from models.state.floor import Floor, Job


def may_lock(layout: Layout) -> bool:
    """Return whether jobs could wait for each other's places in a circle."""
    return layout.routes.has_circle and not layout.run.checks_safety


def deadlocked(layout: Layout) -> list[str]:
    """Return lines that say who waits for what, if some job or customer will wait for ever."""
    return (_locked_jobs(layout) if may_lock(layout) else []) or _stuck_tags(layout)


def _locked_jobs(layout: Layout) -> list[str]:
    """Describe the jobs that wait for a station whose places all stay taken for ever.

    A job that has options counts only if that is true of all of them, or if the floor stands still.
    """
    stands_still, stations = _stands_still(layout), layout.stations
    wanted = {  # by the address of a step
        addressof(layout.routes.steps[step]): {each.station for each in stop.alternatives}
        for part in layout.parts.values()
        for stop in part.route
        for step in stop.alternatives
    }
    waiting = [
        (job, name)
        for name, groups in layout.routes.groups.items()
        for group in groups
        for job in _entities_in(group.jobs)
    ]
    before = -1
    while len(waiting) != before and not stands_still:
        before = len(waiting)
        held = Counter(job.place for job, _ in waiting)
        locked = {name for name, each in stations.items() if held[addressof(each)] == each.places}
        waiting = [(job, name) for job, name in waiting if wanted[job.step] <= locked]
    waiting.sort(key=lambda entry: (not entry[0].place, entry[0].number))
    parts = {addressof(store): name for name, store in layout.stores.items()}
    names = [f"job {job.number} ({parts[job.store]})" for job, _ in waiting]
    inside: dict[int, list[str]] = defaultdict(list)
    for who, (job, _) in zip(names, waiting, strict=True):
        inside[job.place].append(who)
    return [
        f"{who} waits at {PLACE!r} for a place at {name}, which holds"
        f" {listed(inside[addressof(stations[name])])}"
        for who, (_, name) in zip(names, waiting, strict=True)
    ]


def _stands_still(layout: Layout) -> bool:
    """Return whether no job is under way, and no event that is due could let a job go on."""
    events = (each for each in _entities_in(layout.run.calendar) if each.due < math.inf)
    has_jobs = any(station.wip for station in layout.stations.values())
    return not has_jobs and all(each.action in (FAIL, CHANGE_SHIFT) for each in events)


def _stuck_tags(layout: Layout) -> list[str]:
    """Describe the order tags that will wait for ever. In this engine, only batches cause that."""
    if all(store.batch == 1 for store in layout.stores.values()):
        return []
    run = new_run(layout)
    copy_statistics(layout, run, 0, layout.run.now)
    _copy_tags(layout, run.state)
    starved = starved_stores(run, layout.plant, set())
    return [line for store in starved for line in describe_waiting_tags(store)]


def _copy_tags(layout: Layout, floor: Floor) -> None:
    """Copy the stores' state into `floor`. One job stands for all that wait for no material."""
    floor.simulated = True
    stores = {addressof(record): floor.stores[name] for name, record in layout.stores.items()}
    owed = Counter[int]()  # by store, the pieces of the jobs that wait for material
    for name, record in layout.stores.items():
        store = floor.stores[name]
        store.cards, store.surplus = record.cards, record.surplus
        store.lose_unmet, store.unlimited = bool(record.lose_unmet), bool(record.unlimited)
        store.order_tags.extend([None] * record.order_tags)
        for requisition in _entities_in(record.requisitions):
            if (at := requisition.customer) and at not in floor.jobs:
                customer = Entity.from_address(at)
                floor.jobs[at] = Job(at, stores[customer.store], None)
                owed[customer.store] += customer.pieces
            if job := floor.jobs.get(at):
                job.lacks = {**(job.lacks or {}), name: 1}
            store.requisitions.append((job, 0.0))
    for at, store in stores.items():
        if store.cards > owed[at]:
            floor.jobs[at] = Job(at, store, None)


def _entities_in(head: int) -> Iterator[Record]:
    entity = Entity.from_address(head)
    while entity.next != head:
        entity = Entity.from_address(entity.next)
        yield entity
