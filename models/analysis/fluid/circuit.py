"""The equations of a plant as a fluid.

The state is how much has left each visit since time 0. In such totals every control signal is a
minimum: a part's cards are the lesser of its orders and of what it has made plus its tags.
Arrays are by visit or by node, then by case: replications, or moments in time.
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
Totals = Mapping[str, Array | float]  # by part


class Circuit:
    def __init__(self, plant: Plant, net: Network) -> None:
        self.visits = [it for it in net.visits() if it.mean]  # the others pass all that comes
        self.nodes = list(net.servers)
        self.servers = np.array([*net.servers.values()], dtype=float)[:, None]
        self.node_of = np.array([self.nodes.index(it.node) for it in self.visits], dtype=int)
        self.by_node = (np.arange(len(self.nodes))[:, None] == self.node_of).astype(float)
        self.shared = bool((self.by_node.sum(axis=1) > 1).any())
        self.rows = {
            part: [row for row, it in enumerate(self.visits) if it.part == part]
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
        """What has come to each visit, and not left."""
        ordered, cards = self._cards(left, demanded)
        came = np.empty_like(left)
        came[1:] = left[:-1]
        for part, rows in self.rows.items():
            begun = cards[part]
            for name in self.needs[part]:
                # A store that is short serves all who order from it in proportion.
                supply = self.settings[name].stock + left[self.rows[name][-1]]
                served = supply / np.maximum(ordered[name], 1e-300)
                begun = np.minimum(begun, cards[part] * np.minimum(served, 1))
            came[rows[0]] = begun
        return np.maximum(came - left, 0)

    def sold_shares(self, left: Array, demanded: Totals) -> dict[str, float]:
        """Of the orders that each component's store has had, the share that came from customers."""
        ordered, cards = self._cards(left, demanded)
        own = dict(ordered)
        for part, needs in self.needs.items():
            for name, quantity in needs.items():
                own[name] = own[name] - quantity * cards[part]
        return {
            name: float(np.mean(own[name] / np.maximum(ordered[name], 1e-300)))
            if name in demanded or name in self.standing
            else 0.0
            for needs in self.needs.values()
            for name in needs
        }

    def _cards(self, left: Array, demanded: Totals) -> tuple[Totals, Totals]:
        """The orders that each store has had, and the cards that it has made."""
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
        """Out of each visit: WIP/t_e below saturation, and k/t_e above it."""
        if not self.shared:
            return np.asarray(np.minimum(wip, self.servers[self.node_of]) / times)
        # All that share a station wait equally long: the wait at which k units are in work.
        # Newton's method on the reciprocal finds it, in one step if their times are equal.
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
