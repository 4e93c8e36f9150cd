"""Checks for settings of the policy that must deadlock, whatever the times are.

`models.plant.pac` explains order tags, process tags and cards.

How it works: if each store has one customer, no two jobs compete for a unit. The order of events
then cannot change whether the cards stop circulating, so a simulation without time gives the
answer. It runs until no job can be made, which is a deadlock, or until a state repeats. The check
assumes that a store with several customers serves each of them in the end. So it may miss a
deadlock, but it never refuses a plant that works.
"""

import math
from collections import Counter
from collections.abc import Iterator

from models.files.names import dotted
from models.plant.checks.deadlock import CertainDeadlock
from models.plant.pac import Setting, settings, standing_orders
from models.plant.schema import NO_TIME, Plant

_UNLIMITED = 10**12  # a number of order tags that never runs out
_MOST_MOVES = 100_000  # cards that still circulate after so many moves pass the check


def circulation_problems(plant: Plant) -> Iterator[str]:
    """Check that each machine's batch can fill, and that the cards keep circulating."""
    by_part = settings(plant)
    yield from _batch_problems(plant, by_part)
    if all(setting.batch == 1 for setting in by_part.values()):
        return
    customers = Counter(
        [*plant.demand, *(needed for part in plant.parts.values() for needed in part.needs)]
    )
    sole_needs = {  # for each part, the made components that have no other customer
        name: {
            needed: quantity
            for needed, quantity in plant.parts[name].needs.items()
            if needed in by_part and customers[needed] == 1
        }
        for name in by_part
    }
    components = {component for needs in sole_needs.values() for component in needs}
    for product in by_part:
        if product not in components:
            line = _Line(product, by_part, sole_needs)
            if line.deadlocks(plant, one_customer=customers[product] == 1):
                yield from line.deadlock_problems()


def _batch_problems(plant: Plant, by_part: dict[str, Setting]) -> Iterator[str]:
    for name, setting in by_part.items():
        part = plant.parts[name]
        by_holds = (plant.resources[held].count // count for held, count in part.holds.items())
        most_jobs = min(setting.process_tags, setting.permits, *by_holds)
        for visited in dict.fromkeys(step.station for _, step in part.steps()):
            station = plant.stations[visited]
            if station.batch and station.waits_for_a_batch and station.batch.least > most_jobs:
                yield CertainDeadlock(
                    f"{dotted('stations', visited)}.batch.least: The station would wait for ever"
                    f" for {station.batch.least} jobs of {name!r}, because the part's cards or"
                    f" holds allow only {most_jobs:g} at once. Lower this value, or add the key"
                    " wait to the batch."
                )


class _Line:
    """The stores of one product and of the components that only it needs, without time."""

    def __init__(
        self, product: str, by_part: dict[str, Setting], needs: dict[str, dict[str, int]]
    ) -> None:
        self.settings, self.needs = by_part, needs
        self.parts = [product]
        for name in self.parts:  # the list grows, so each part comes before its components
            self.parts += needs[name]
        self.stock = {name: by_part[name].stock for name in self.parts}
        self.order_tags = dict.fromkeys(self.parts, 0)
        self.cards = dict.fromkeys(self.parts, 0)

    def deadlocks(self, plant: Plant, one_customer: bool) -> bool:
        """Circulate the cards, and return whether they stop."""
        product, stock, order_tags = self.parts[0], self.stock, self.order_tags
        demand = plant.demand.get(product) if one_customer else None
        # Only customers that wait keep bringing order tags while the store is empty.
        lost = demand and demand.unmet == "lost" and self.settings[product].delay == NO_TIME
        endless = not (demand and (demand.unlimited or lost))
        if demand and demand.unlimited:
            order_tags[product] = standing_orders(plant, product)
        seen = set()
        for _ in range(_MOST_MOVES // len(self.parts)):
            order_tags[product] = _UNLIMITED if endless else order_tags[product] + stock[product]
            stock[product] = 0
            self._form_cards()
            if not self._make_units():
                return True
            if (state := (*stock.values(), *order_tags.values(), *self.cards.values())) in seen:
                break
            seen.add(state)
        return False

    def _form_cards(self) -> None:
        for name in self.parts:
            setting = self.settings[name]
            pairs = int(min(self.order_tags[name], setting.process_tags - self.cards[name]))
            count = pairs // setting.batch * setting.batch
            self.order_tags[name] -= count
            self.cards[name] += count
            for component, quantity in self.needs[name].items():
                self.order_tags[component] += count * quantity

    def _make_units(self) -> bool:
        """Finish each job that has its material, and return whether there was such a job."""
        made = False
        for name in reversed(self.parts):
            needs = self.needs[name].items()
            count = min([self.cards[name], *(self.stock[needed] // n for needed, n in needs)])
            self.cards[name] -= count
            self.stock[name] += count
            for component, quantity in needs:
                self.stock[component] -= count * quantity
            made |= count > 0
        return made

    def deadlock_problems(self) -> Iterator[str]:
        """Name the store furthest upstream that has some order tags, but too few for a batch."""
        order_tags, cards, by_part = self.order_tags, self.cards, self.settings
        waiting = [
            name
            for name in self.parts
            if 0 < order_tags[name] < by_part[name].batch and not cards[name]
        ]
        for name in waiting[-1:]:
            others = "".join(
                f", while {cards[other]} of the {by_part[other].process_tags:g} process tags of"
                f" {other!r} wait for material"
                for other in self.parts
                if cards[other] and by_part[other].process_tags < math.inf
            )
            yield CertainDeadlock(
                f"{dotted('control', 'batch', name)}: These settings must deadlock. The store runs"
                f" out of stock with {order_tags[name]} order tags of a batch of"
                f" {by_part[name].batch}, and no more can come{others}. Lower the batch, or raise"
                " this part's stock."
            )
