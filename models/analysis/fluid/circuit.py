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
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from models.analysis.rates import components
from models.analysis.visits import Network
from models.plant.pac import settings, standing_orders
from models.plant.schema import Plant

Array = NDArray[np.float64]
Totals = Mapping[str, Array | float]  # cumulative amounts, by part


class Circuit:
    """The structure of one plant's equations, with WIP and flow as functions of the state."""

    def __init__(self, plant: Plant, net: Network) -> None:
        self.visits = [visit for visit in net.visits() if visit.mean]  # instant visits hold no WIP
        self.nodes = list(net.servers)
        self.servers = np.array([*net.servers.values()], dtype=float)[:, None]
        self.node_of = np.array([self.nodes.index(visit.node) for visit in self.visits], dtype=int)
        self.by_node = (np.arange(len(self.nodes))[:, None] == self.node_of).astype(float)
        self.shared = bool((self.by_node.sum(axis=1) > 1).any())
        self.rows = {
            part: [row for row, visit in enumerate(self.visits) if visit.part == part]
            for part in net.routes
        }
        self.needs = {part: components(plant, part) for part in net.routes}
        self.settings = settings(plant)
        self.standing = {
            part: standing_orders(plant, part)
            for part, demand in plant.demand.items()
            if demand.unlimited
        }

    def wip(self, left: Array, demanded: Totals) -> Array:
        """Return the amount that has arrived at each visit and has not left it."""
        ordered, cards = self._cards(left, demanded)
        arrived = np.empty_like(left)
        arrived[1:] = left[:-1]
        for part, rows in self.rows.items():
            begun = cards[part]
            for name in self.needs[part]:
                # A store with too little stock serves all its orders in proportion.
                supply = self.settings[name].stock + left[self.rows[name][-1]]
                served = supply / np.maximum(ordered[name], 1e-300)
                begun = np.minimum(begun, cards[part] * np.minimum(served, 1))
            arrived[rows[0]] = begun
        return np.maximum(arrived - left, 0)

    def sold_shares(self, left: Array, demanded: Totals) -> dict[str, float]:
        """Return the share of each component's orders that came from customers."""
        ordered, cards = self._cards(left, demanded)
        from_customers = dict(ordered)
        for part, needs in self.needs.items():
            for name, quantity in needs.items():
                from_customers[name] = from_customers[name] - quantity * cards[part]
        return {
            name: float(np.mean(from_customers[name] / np.maximum(ordered[name], 1e-300)))
            if name in demanded or name in self.standing
            else 0.0
            for needs in self.needs.values()
            for name in needs
        }

    def _cards(self, left: Array, demanded: Totals) -> tuple[Totals, Totals]:
        """Return the orders that each store has received, and the cards that it has made."""
        ordered = {part: demanded.get(part, 0.0) for part in self.rows}
        cards = {}
        for part in reversed(self.rows):
            made, setting = left[self.rows[part][-1]], self.settings[part]
            if part in self.standing:
                ordered[part] = ordered[part] + setting.stock + made + self.standing[part]
            cards[part] = ordered[part]
            if setting.process_tags < math.inf:
                cards[part] = np.minimum(ordered[part], made + setting.process_tags)
            for name, quantity in self.needs[part].items():
                ordered[name] = ordered[name] + quantity * cards[part]
        return ordered, cards

    def flow(self, wip: Array, times: Array) -> Array:
        """Return the flow out of each visit: WIP/t_e below saturation, and k/t_e above it."""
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
