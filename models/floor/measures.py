"""What a run has measured since its warm-up. docs/study/simulation.md defines each measure."""

from typing import Any

from controller.kernel.run import Run
from controller.kernel.statistics import Level
from models.state.floor import Counts, Floor, Station, Store

Measures = dict[str, Any]


def restart(run: Run) -> None:
    floor: Floor = run.state
    levels = [vehicle.busy for vehicle in floor.vehicles]
    levels += [pool.busy for pool in floor.pools.values()]
    for store in floor.stores.values():
        store.counts = Counts()
        levels += store.stock, store.wip, store.issued
    for station in floor.stations.values():
        station.finished, station.time_spent = 0, 0.0
        levels += station.wip, station.busy
    for level in levels:
        level.restart(run.now)


def measures(run: Run) -> Measures:
    """Plain numbers. A measure with nothing to measure is None."""
    floor: Floor = run.state
    made = {name: store for name, store in floor.stores.items() if store.part.route}
    stations = list(floor.stations.values())
    result = _of_stores(run, list(made.values()))
    result["makespan"] = None if floor.orders else floor.makespan
    result["utilization"] = _utilization(run, stations)
    if floor.vehicles:
        busy = _mean(run, [vehicle.busy for vehicle in floor.vehicles])
        result["vehicle_utilization"] = busy / len(floor.vehicles)
    result["by_part"] = {name: _of_stores(run, [store]) for name, store in made.items()}
    ordered = {order.store for order in floor.orders.values()}
    for name, store in made.items():
        result["by_part"][name]["makespan"] = None if store in ordered else store.makespan
    result["by_station"] = {station.name: _of_station(run, station) for station in stations}
    _add_extras(run, result, made)
    return result


def _add_extras(run: Run, result: Measures, made: dict[str, Store]) -> None:
    """The measures that only some plants have."""
    floor: Floor = run.state
    if any(step.inspection for store in made.values() for step in store.part.route):
        for count in ("scrapped", "reworked"):
            for name, store in made.items():
                result["by_part"][name][count] = float(getattr(store.counts, count))
            result[count] = sum(it[count] for it in result["by_part"].values())
    if floor.pools:
        result["by_resource"] = {
            name: {"utilization": _mean(run, [pool.busy]) / len(pool.units)}
            for name, pool in floor.pools.items()
        }
    if supplied := [store for store in floor.stores.values() if store.part.supplied]:
        result["by_supply"] = {it.part.name: {"stock": _mean(run, [it.stock])} for it in supplied}


def _ratio(amount: float, base: float) -> float | None:
    return amount / base if base else None


def _mean(run: Run, levels: list[Level]) -> float:
    # Rounding can leave a level that never rose a hair below zero.
    return max(0.0, sum(level.mean(run.since, run.now) for level in levels))


def _of_stores(run: Run, stores: list[Store]) -> Measures:
    def total(count: str) -> float:
        return float(sum(getattr(store.counts, count) for store in stores))

    wip = _mean(run, [store.wip for store in stores])
    stock = _mean(run, [store.stock for store in stores])
    return {
        "completed": total("completed"),
        "throughput": _ratio(total("completed"), run.now - run.since),
        "made": total("made"),
        "cycle_time": _ratio(total("cycle_time"), total("made")),
        "wip": wip,
        "stock": stock,
        "inventory": wip + stock + _mean(run, [store.issued for store in stores]),
        "fill_rate": _ratio(total("met_at_once"), total("demanded")),
        "delay": _ratio(total("delay"), total("served")),
    }


def _utilization(run: Run, stations: list[Station]) -> float | None:
    machines = sum(len(station.machines) for station in stations)
    return _ratio(_mean(run, [station.busy for station in stations]), machines)


def _of_station(run: Run, station: Station) -> Measures:
    return {
        "completed": float(station.finished),
        "throughput": _ratio(station.finished, run.now - run.since),
        "cycle_time": _ratio(station.time_spent, station.finished),
        "wip": _mean(run, [station.wip]),
        "utilization": _utilization(run, [station]),
    }
