"""Resources and their queues.

A request is granted whole or not at all, so a waiting entity holds no part of it. Freed units go
to the first request that they satisfy, by priority and then by arrival.
"""

from __future__ import annotations

from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from controller.errors import ModelError, unknown
from controller.kernel.entity import Entity, Wants
from controller.kernel.statistics import Level

if TYPE_CHECKING:
    from controller.kernel.run import Run


@dataclass(slots=True, eq=False)
class Resource:
    """A number of equal units that entities seize and release, with the queue for them."""

    capacity: float
    used: Level = field(default_factory=Level)
    waiting: Level = field(default_factory=Level)
    queue: deque[Entity] = field(default_factory=deque)
    ranked: bool = False  # while False, each waiting entity wants one unit, in order of arrival

    @property
    def free(self) -> int:
        """Return the number of units that no entity holds."""
        return int(self.capacity - self.used.value)


def check(capacities: dict[str, int], wants: Wants) -> str | None:
    """Return why the request can never be granted, or None if it can be."""
    for name, units in wants:
        if name not in capacities:
            return unknown("resource", name, capacities)
        if not isinstance(units, int) or not 0 < units <= capacities[name]:
            return f"The block asks for {units!r} of {name!r}. Ask for 1 to {capacities[name]}."
    return None


def request(run: Run, entity: Entity, wants: Wants, priority: float) -> bool:
    """Seize all the units and return True, or else join the queue of each resource."""
    if _fits(run, wants):
        _take(run, entity, wants)
        return True
    run.order += 1
    entity.wait = (-priority, run.order, wants)
    for name, _ in wants:
        resource = run.resources[name]
        resource.ranked = True
        resource.waiting.add(1, run.now)
        if resource.queue and place(resource.queue[-1]) > entity.wait:
            insort(resource.queue, entity, key=place)
        else:
            resource.queue.append(entity)
    return False


def abandon(run: Run, entity: Entity) -> Wants:
    """Take a waiting entity out of its queues, and return what it wanted."""
    wants: Wants = place(entity)[2]
    for name, _ in wants:
        resource = run.resources[name]
        resource.queue.remove(entity)
        resource.waiting.add(-1, run.now)
    entity.wait = None
    return wants


def release(run: Run, entity: Entity, units: Wants) -> None:
    """Give back units that the entity holds, and serve the queues that wait for them."""
    for name, count in units:
        if entity.held.get(name, 0) < count:
            raise ModelError(
                f"{entity} releases {count} of {name!r} but holds {entity.held.get(name, 0)}."
            )
    for name, count in units:
        entity.held[name] -= count
        if not entity.held[name]:
            del entity.held[name]
        run.resources[name].used.add(-count, run.now)
    grant(run, [run.resources[name] for name, _ in units])


def grant(run: Run, freed: list[Resource]) -> None:
    """Serve the queues of these resources for as long as a request fits."""
    while served := [first for resource in freed if (first := _first_that_fits(run, resource))]:
        entity = min(served, key=place)
        _take(run, entity, abandon(run, entity))
        run.ready.append((entity, entity.at + 1))


def place(entity: Entity) -> Any:
    """Return a queued entity's sort key: its negated priority, its arrival, and its request."""
    return entity.wait


def _first_that_fits(run: Run, resource: Resource) -> Entity | None:
    if resource.used.value < resource.capacity:
        for entity in resource.queue:
            if _fits(run, place(entity)[2]):
                return entity
    return None


def _fits(run: Run, wants: Wants) -> bool:
    for name, units in wants:
        resource = run.resources[name]
        if resource.used.value + units > resource.capacity:
            return False
    return True


def _take(run: Run, entity: Entity, wants: Wants) -> None:
    for name, units in wants:
        run.resources[name].used.add(units, run.now)
        entity.held[name] = entity.held.get(name, 0) + units
