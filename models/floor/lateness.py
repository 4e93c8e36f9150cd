"""The lateness of a run's orders, counting the orders that are still open."""

from dataclasses import replace

from models.plant.lateness import Lateness
from models.state.floor import FloorRun


def lateness_by_part(run: FloorRun) -> dict[str, Lateness]:
    """Return each part's sums, over the orders done since the warm-up and the open orders."""
    sums = {name: replace(store.counts.lateness) for name, store in run.state.stores.items()}
    for order in run.state.orders.values():
        if order.due is not None:
            sums[order.store.part.name].add(order.due, None, run.now, order.late_cost)
    return sums
