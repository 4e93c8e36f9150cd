"""Explains what each entity waits for, and finds the entities that are in a deadlock."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from controller.kernel import resources
from controller.kernel.entity import Entity

if TYPE_CHECKING:
    from controller.kernel.run import Run

NAMED_HOLDERS = 5


@dataclass(frozen=True, slots=True)
class Wait:
    """Where an entity waits, what it needs, and which entities hold that."""

    who: str
    block: str
    calls: list[str]  # the GoSubs that it will return to, outermost first
    needs: str
    holders: list[str]

    def data(self) -> dict[str, object]:
        """Return the wait as JSON data, without the entity's name."""
        return {
            "block": self.block,
            "calls": self.calls,
            "needs": self.needs,
            "holders": self.holders,
        }

    def __str__(self) -> str:
        held = f", held by {listed(self.holders)}" if self.holders else ""
        return f"{self.who} waits at {self.block!r} for {self.needs}{held}"


def listed(names: list[str]) -> str:
    """Join the first few names with commas, and say how many more there are."""
    more = len(names) - NAMED_HOLDERS
    return ", ".join(names[:NAMED_HOLDERS]) + (f" and {more} more" if more > 0 else "")


def waits(run: Run, entities: list[Entity] | None = None) -> list[Wait]:
    """Return the wait of each of these entities, or by default of all entities."""
    holders = cache(lambda: _holders(run.entities()))  # slow in a large run, and seldom needed
    labels = run.program.labels
    found = []
    for entity in run.entities() if entities is None else entities:
        needs = run.program.blocks[entity.at].explain(entity, run)
        wants = resources.place(entity)[2] if isinstance(entity.wait, tuple) else ()
        found.append(
            Wait(
                repr(entity),
                labels[entity.at],
                [labels[at] for at, _ in entity.stack],
                needs or _time_awaited(run, entity),
                [repr(holder) for name, _ in wants for holder in holders()[name]],
            )
        )
    return found


def _time_awaited(run: Run, entity: Entity) -> str:
    if entity.event:
        return f"time {entity.event[0]:g}"
    return "its clock to resume" if entity in run.paused else "the controller to reach it"


def stuck(run: Run) -> list[Entity]:
    """Return the entities that can never continue, as far as the kernel can tell."""
    if not run.upcoming() and not run.unsettled and not (run.live and run.tasks):
        stopped = [task.entity for task in run.tasks.values() if task.entity]
        return [*stopped, *filter(run.model.is_stuck, run.parked())]
    # A model that removes entities from queues may still break a circular wait.
    return [] if run.removed else _in_circular_wait(run)


def _in_circular_wait(run: Run) -> list[Entity]:
    """Return the entities that stay blocked even if all others release their resources."""
    queued = [entity for entity in run.parked() if isinstance(entity.wait, tuple)]
    holding = [entity for entity in queued if entity.held]
    free = {name: resource.capacity for name, resource in run.resources.items()}
    for entity in holding:
        for name, units in entity.held.items():
            free[name] -= units

    def blocked(entity: Entity) -> bool:
        return any(units > free[name] for name, units in resources.place(entity)[2])

    while served := {entity for entity in holding if not blocked(entity)}:
        holding = [entity for entity in holding if entity not in served]
        for entity in served:
            for name, units in entity.held.items():
                free[name] += units
    return holding + [entity for entity in queued if not entity.held and blocked(entity)]


def _holders(entities: list[Entity]) -> dict[str, list[Entity]]:
    holders = defaultdict(list)
    for entity in entities:
        for name in entity.held:
            holders[name].append(entity)
    return holders
