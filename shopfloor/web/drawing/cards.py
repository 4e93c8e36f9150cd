"""A station's card: its name, its carousels and its machines. A point is a complex number."""

import math
from dataclasses import dataclass, field
from typing import Any

from models.plant.carousels import CarouselPlan, carousel_plans
from models.plant.schema import Plant

GRID = 50  # pixels in one unit of `[drawing]`
TITLE, PAD, GAP = 32, 10, 6
MACHINE_WIDTH, MACHINE_HEIGHT = 136, 62
SLOT = 13  # a radius
DRAWN_SLOTS = 32  # a larger carousel shows a count


def pair(point: complex) -> list[float]:
    return [round(point.real, 1), round(point.imag, 1)]


def on_grid(given: list[float]) -> complex:
    return complex(*given) * GRID


@dataclass
class Card:
    name: str
    width: float = PAD
    height: float = 0
    centre: complex = 0j
    machines: list[dict[str, Any]] = field(default_factory=list)  # from the top left corner
    carousels: list[dict[str, Any]] = field(default_factory=list)

    @property
    def corners(self) -> tuple[complex, complex]:
        half = complex(self.width, self.height) / 2
        return self.centre - half, self.centre + half

    def nearest(self, point: complex) -> complex:
        low, high = self.corners
        return complex(
            min(max(point.real, low.real), high.real), min(max(point.imag, low.imag), high.imag)
        )

    def rim(self, towards: complex, margin: float = 0) -> complex:
        """Where the line from its centre to a point leaves it."""
        way = towards - self.centre or 1
        shares = (
            abs(way.real) / (self.width / 2 + margin),
            abs(way.imag) / (self.height / 2 + margin),
        )
        return self.centre + way / max(shares)

    def data(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "at": pair(self.corners[0]),
            "size": [self.width, self.height],
            "machines": self.machines,
            "carousels": self.carousels,
        }


def station_cards(plant: Plant) -> list[Card]:
    plans: dict[str, list[CarouselPlan]] = {name: [] for name in plant.stations}
    for plan in carousel_plans(plant).values():
        plans[plan.station].append(plan)
    return [plain_card(name, it.machines, plans[name]) for name, it in plant.stations.items()]


def plain_card(name: str, machines: int, carousels: list[CarouselPlan] | None = None) -> Card:
    """From the left: the machines, the main carousel, and any transfer carousels."""
    card = Card(name)
    rows = machines if machines <= 3 else math.ceil(math.sqrt(machines))
    stacks = [it for it in ((carousels or [])[:1], (carousels or [])[:0:-1]) if it]
    stacked = rows * (MACHINE_HEIGHT + GAP) - GAP
    inner = max([stacked, *(sum(2 * _outer(it) + GAP for it in stack) - GAP for stack in stacks)])
    card.height = TITLE + inner + PAD
    for index in range(machines):
        column, row = divmod(index, rows)
        x = PAD + column * (MACHINE_WIDTH + GAP)
        y = TITLE + (inner - stacked) / 2 + row * (MACHINE_HEIGHT + GAP)
        size = [MACHINE_WIDTH, MACHINE_HEIGHT]
        card.machines.append({"name": f"{name}.{index + 1}", "at": [x, y], "size": size})
        card.width = x + MACHINE_WIDTH + PAD
    for stack in stacks:
        widest = max(map(_outer, stack))
        for row, plan in enumerate(stack):
            y = _outer(plan) if row == 0 else inner - _outer(plan)
            at = [card.width + widest, TITLE + (inner / 2 if len(stack) == 1 else y)]
            card.carousels.append(
                {
                    "name": plan.name,
                    "label": plan.name.removeprefix(f"{name}-").removesuffix("carousel"),
                    "at": at,
                    "radius": _outer(plan) - SLOT - 3,
                    "slots": plan.slots if plan.slots <= DRAWN_SLOTS else 0,
                }
            )
        card.width += 2 * widest + PAD
    return card


def _outer(plan: CarouselPlan) -> int:
    slots = plan.slots if plan.slots <= DRAWN_SLOTS else 8
    return round(max(SLOT + 10, (SLOT + 1) / math.sin(math.pi / max(slots, 2)))) + SLOT + 3
