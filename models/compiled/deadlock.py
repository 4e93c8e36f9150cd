"""Check whether a compiled run has ended in a deadlock, with the floor's own test."""

from collections import Counter
from collections.abc import Iterator
from ctypes import addressof

from controller.kernel.run import Run
from models.compiled.layout import Layout
from models.compiled.records import Entity, Record
from models.floor.deadlock import describe_waiting_tags, starved_stores
from models.plant.schema import Plant
from models.state.floor import Floor, Job


def stuck_tags(layout: Layout, run: Run, plant: Plant) -> list[str]:
    """Describe the order tags that will wait for ever. In this engine, only batches cause that."""
    if all(store.batch == 1 for store in layout.stores.values()):
        return []
    _copy_tags(layout, run.state)
    return [
        line for store in starved_stores(run, plant, set()) for line in describe_waiting_tags(store)
    ]


def _copy_tags(layout: Layout, floor: Floor) -> None:
    """Copy the stores' state into `floor`. One job stands for all that wait for no material."""
    floor.simulated = True
    stores = {addressof(record): floor.stores[name] for name, record in layout.stores.items()}
    for name, record in layout.stores.items():
        store = floor.stores[name]
        store.cards, store.surplus = record.cards, record.surplus
        store.lose_unmet, store.unlimited = bool(record.lose_unmet), bool(record.unlimited)
        store.order_tags.extend([None] * record.order_tags)
        for requisition in _entities_in(record.requisitions):
            if (at := requisition.customer) and at not in floor.jobs:
                floor.jobs[at] = Job(at, stores[Entity.from_address(at).store], None)
            if job := floor.jobs.get(at):
                job.lacks = {**(job.lacks or {}), name: 1}
            store.requisitions.append((job, 0.0))
    owed = Counter(job.store for job in floor.jobs.values())
    for at, store in stores.items():
        if store.cards > owed[store]:
            floor.jobs[at] = Job(at, store, None)


def _entities_in(head: int) -> Iterator[Record]:
    entity = Entity.from_address(head)
    while entity.next != head:
        entity = Entity.from_address(entity.next)
        yield entity
