"""The differential equations of the fluid model.

The model is drawn as an electric circuit: WIP is the charge of a capacitor, and a station with k
machines and the effective process time t_e is a transistor that passes min(WIP, k) / t_e.

The state is the cumulative amount that has left each visit since time 0, named `left`. With
cumulative amounts, every control rule is a minimum. For example, a part's cards are the smaller of
its orders and of its output plus its process tags.

The first axis of an array is the visit or the node. The second is the case: a replication, or a
point in time.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from models.analysis.lots import order_quantity
from models.analysis.rates import components, start_rates
from models.analysis.visits import Network, Visit
from models.plant.pac import first_steps, settings, standing_orders
from models.plant.schema import Plant

DELAY = ""  # the node of the delays between steps, which has no limit; no station has this name

Array = NDArray[np.float64]
Totals = Mapping[str, Array | float]  # cumulative amounts, by part


class Circuit:
    """The structure of one plant's equations, with WIP and flow as functions of the state.

    Amounts are pieces. The options of one step are one *stage*, which splits its inflow among them.
    """

    def __init__(self, plant: Plant, net: Network) -> None:
        stages = [stage for part in net.routes for stage in _stages(net, part)]
        self.visits = [visit for stage in stages for visit in stage]
        self.stage_of = np.array([n for n, stage in enumerate(stages) for _ in stage], dtype=int)
        self.first_rows = np.flatnonzero(np.diff(self.stage_of, prepend=-1))
        self.shares = np.array([visit.share for visit in self.visits])[:, None]
        self.pieces = np.array([visit.pieces for visit in self.visits])[:, None]
        servers = {**net.servers, DELAY: math.inf}
        self.nodes = list(servers)
        self.calendars = [net.calendars.get(node) for node in self.nodes]
        self.servers = np.array([*servers.values()], dtype=float)[:, None]
        self.node_of = np.array([self.nodes.index(visit.node) for visit in self.visits], dtype=int)
        self.by_node = (np.arange(len(self.nodes))[:, None] == self.node_of).astype(float)
        self.shared = bool((self.by_node[:-1].sum(axis=1) > 1).any())
        self.rows = {
            part: [row for row, visit in enumerate(self.visits) if visit.part == part]
            for part in net.routes
        }
        self.stages = {part: self.stage_of[rows].tolist() for part, rows in self.rows.items()}
        self.needs = {part: components(plant, part) for part in net.routes}
        self.settings = settings(plant)
        unlimited = [part for part, demand in plant.demand.items() if demand.unlimited]
        self.paces = {part: list(self._paces(plant, part)) for part in unlimited}
        self.standing = {
            part: standing_orders(plant, part) for part in unlimited if not self.paces[part]
        }

    def _paces(self, plant: Plant, product: str) -> Iterator[tuple[int, float, float]]:
        """Yield the stage of each first step, the pieces that fill it, and those in one product."""
        per_product = start_rates(plant, {product: 1.0})
        for part, number, at_once in first_steps(plant, product):
            row = next(row for row in self.rows[part] if self.visits[row].step == number)
            lot = order_quantity(plant, part) if part == product else self.visits[row].pieces
            yield int(self.stage_of[row]), at_once * lot, per_product[part]

    def by_stage(self, amounts: Array) -> Array:
        """Add up the amounts of the options of each stage."""
        if len(self.first_rows) == len(amounts):
            return amounts
        return np.add.reduceat(amounts, self.first_rows)

    def wip(self, left: Array, demanded: Totals) -> Array:
        """Return the amount that has arrived at each visit and has not left it."""
        passed = self.by_stage(left)
        ordered, cards = self._cards(passed, demanded)
        arrived = np.empty_like(passed)
        arrived[1:] = passed[:-1]
        for part, stages in self.stages.items():
            begun = cards[part]
            for name in self.needs[part]:
                # A store with too little stock serves all its orders in proportion.
                supply = self.settings[name].stock + passed[self.stages[name][-1]]
                served = supply / np.maximum(ordered[name], 1e-300)
                begun = np.minimum(begun, cards[part] * np.minimum(served, 1))
            arrived[stages[0]] = begun
        if passed is not left:
            arrived = arrived[self.stage_of] * self.shares
        return np.maximum(arrived - left, 0)

    def sold_shares(self, left: Array, demanded: Totals) -> dict[str, float]:
        """Return the share of each component's orders that came from customers."""
        ordered, cards = self._cards(self.by_stage(left), demanded)
        from_customers = dict(ordered)
        for part, needs in self.needs.items():
            for name, quantity in needs.items():
                from_customers[name] = from_customers[name] - quantity * cards[part]
        return {
            name: float(np.mean(from_customers[name] / np.maximum(ordered[name], 1e-300)))
            if name in demanded or name in self.paces
            else 0.0
            for needs in self.needs.values()
            for name in needs
        }

    def _cards(self, passed: Array, demanded: Totals) -> tuple[Totals, Totals]:
        """Return the orders that each store has received, and the cards that it has made."""
        ordered = {part: demanded.get(part, 0.0) for part in self.rows}
        cards = {}
        for part in reversed(self.rows):
            made, setting = passed[self.stages[part][-1]], self.settings[part]
            if part in self.standing:
                ordered[part] = ordered[part] + setting.stock + made + self.standing[part]
            elif paces := self.paces.get(part):  # enough orders to keep each first step full
                ordered[part] = np.max(
                    [(passed[n] + full) / each for n, full, each in paces], axis=0
                )
            cards[part] = ordered[part]
            if setting.process_tags < math.inf:
                cards[part] = np.minimum(ordered[part], made + setting.process_tags)
            for name, quantity in self.needs[part].items():
                ordered[name] = ordered[name] + quantity * cards[part]
        return ordered, cards

    def flow(self, wip: Array, times: Array) -> Array:
        """Return the flow out of each visit: WIP/t_e below saturation, and k/t_e above it."""
        return np.asarray(self.pieces * self._job_flow(wip / self.pieces, times))

    def _job_flow(self, wip: Array, times: Array) -> Array:
        if not self.shared:
            return np.asarray(np.minimum(wip, self.servers[self.node_of]) / times)
        # All visits to one station have the same wait: the wait at which k units are in process.
        # Newton's method on the reciprocal finds that wait, in one step if the times are equal.
        waits = np.zeros((len(self.nodes), wip.shape[1]))
        for _ in range(50):
            stays = times + waits[self.node_of]
            working = wip * times / stays
            busy = self.by_node @ working
            excess = np.maximum(busy / self.servers - 1, 0)
            if excess.max() < 1e-12:
                break
            waits += excess * busy / np.maximum(self.by_node @ (working / stays), 1e-300)
        return np.asarray(wip / stays)


def _stages(net: Network, part: str) -> Iterator[list[Visit]]:
    """Yield the part's stages, with its delays. A stage that takes no time holds no WIP."""
    for stage in net.stages(part):
        if any(visit.mean for visit in stage):
            yield stage
        if delay := sum(visit.share * visit.delay for visit in stage):
            yield [Visit(part, DELAY, delay, 0.0, in_cycle=stage[0].in_cycle)]
