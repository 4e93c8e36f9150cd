"""What a run on a layout has measured about its vehicles since the warm-up."""

from collections import defaultdict
from typing import Any

from models.state.floor import FloorRun


def traffic_measures(run: FloorRun) -> dict[str, Any]:
    """Return the waits, with those that have not ended, and the lowest level of a battery.

    `by_node` has only the nodes at which a vehicle has waited.
    """
    traffic, vehicles = run.state.traffic, run.state.vehicles
    assert traffic
    waited = defaultdict(float, traffic.waited)
    for vehicle in vehicles:
        if (since := traffic.trips[vehicle.number].held_up_since) is not None and vehicle.path:
            waited[str(vehicle.path[0])] += run.now - max(since, run.since)
    whole = len(vehicles) * (run.now - run.since)
    return {
        "vehicle_wait": sum(waited.values()) / whole if whole else None,
        "lowest_battery": traffic.lowest_battery,
        "by_node": {node: {"wait": time} for node, time in waited.items()},
    }
