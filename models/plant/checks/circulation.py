"""Settings that must deadlock, whatever the times.

Where each store has one customer, no two jobs compete for a unit, so the order of events cannot
change whether the cards come to a stop. Playing them without time then settles the question. A
store with several customers is taken to serve each in the end, which refuses nothing wrongly.
"""

import math
from collections import Counter
from collections.abc import Iterator

from models.files.names import dotted
from models.plant.pac import Setting, settings, standing_orders
from models.plant.schema import NO_TIME, Plant

PLENTY = 10**12  # stands for tags without limit
MOVES = 100_000  # by then, cards that still circulate get the benefit of the doubt


def circulation_problems(plant: Plant) -> Iterator[str]:
    by_part = settings(plant)
    yield from _short_batches(plant, by_part)
    if all(setting.batch == 1 for setting in by_part.values()):
        return
    customers = Counter(
        [*plant.demand, *(it for part in plant.parts.values() for it in part.needs)]
    )
    owned = {
        name: {
            it: n
            for it, n in plant.parts[name].needs.items()
            if it in by_part and customers[it] == 1
        }
        for name in by_part
    }
    inner = {component for needs in owned.values() for component in needs}
    for product in by_part:
        if product not in inner:
            yield from _play(plant, by_part, owned, product, alone=customers[product] == 1)


def _short_batches(plant: Plant, by_part: dict[str, Setting]) -> Iterator[str]:
    for name, setting in by_part.items():
        part = plant.parts[name]
        held = (plant.resources[it].count // count for it, count in part.holds.items())
        most = min(setting.process_tags, setting.permits, *held)
        for at in dict.fromkeys(step.station for step in part.route):
            station = plant.stations[at]
            if station.batch and station.waits_for_a_batch and station.batch.least > most:
                yield (
                    f"{dotted('stations', at)}.batch.least: it would wait for ever for"
                    f" {station.batch.least} jobs of {name!r}, whose cards or holds allow only"
                    f" {most:g} at once; lower it, or give the batch a wait"
                )


def _play(
    plant: Plant,
    by_part: dict[str, Setting],
    owned: dict[str, dict[str, int]],
    product: str,
    alone: bool,
) -> Iterator[str]:
    line = [product]
    for name in line:  # grows as it is read: each part comes before its components
        line += owned[name]
    stock = {name: by_part[name].stock for name in line}
    tags, cards = dict.fromkeys(line, 0), dict.fromkeys(line, 0)
    demand = plant.demand.get(product) if alone else None
    # Only customers that never go away bring tags while the store is empty.
    lost = demand and demand.unmet == "lost" and by_part[product].delay == NO_TIME
    endless = not (demand and (demand.unlimited or lost))
    if demand and demand.unlimited:
        tags[product] = standing_orders(plant, product)
    seen = set()
    for _ in range(MOVES // len(line)):
        tags[product] = PLENTY if endless else tags[product] + stock[product]
        stock[product] = 0
        _authorize(line, by_part, owned, tags, cards)
        if not _make(line, owned, stock, cards):
            yield from _standstill(line, by_part, tags, cards)
            return
        if (state := (*stock.values(), *tags.values(), *cards.values())) in seen:
            return
        seen.add(state)


def _authorize(
    line: list[str],
    by_part: dict[str, Setting],
    owned: dict[str, dict[str, int]],
    tags: dict[str, int],
    cards: dict[str, int],
) -> None:
    for name in line:
        setting = by_part[name]
        count = (
            int(min(tags[name], setting.process_tags - cards[name]))
            // setting.batch
            * setting.batch
        )
        tags[name] -= count
        cards[name] += count
        for component, quantity in owned[name].items():
            tags[component] += count * quantity


def _make(
    line: list[str], owned: dict[str, dict[str, int]], stock: dict[str, int], cards: dict[str, int]
) -> bool:
    made = False
    for name in reversed(line):
        count = min([cards[name], *(stock[it] // n for it, n in owned[name].items())])
        cards[name] -= count
        stock[name] += count
        for component, quantity in owned[name].items():
            stock[component] -= count * quantity
        made |= count > 0
    return made


def _standstill(
    line: list[str], by_part: dict[str, Setting], tags: dict[str, int], cards: dict[str, int]
) -> Iterator[str]:
    """Blames the last store up the line that waits for a batch. With no tags, none waits."""
    short = [name for name in line if 0 < tags[name] < by_part[name].batch and not cards[name]]
    for name in short[-1:]:
        others = "".join(
            f", while {cards[it]} of the {by_part[it].process_tags:g} process tags of {it!r} wait"
            " for material"
            for it in line
            if cards[it] and by_part[it].process_tags < math.inf
        )
        yield (
            f"{dotted('control', 'batch', name)}: this must deadlock: the store runs short with"
            f" {tags[name]} order tags of a batch of {by_part[name].batch}, and no more can"
            f" come{others}; lower the batch, or raise this part's stock"
        )
