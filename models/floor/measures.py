"""What a run has measured since its warm-up. docs/study/simulation.md defines each measure."""

from typing import Any

from controller.kernel.statistics import Level
from models.floor import attendance, time_sheets
from models.floor.lateness import lateness_by_part
from models.floor.traffic_measures import traffic_measures
from models.floor.vehicles import VEHICLE
from models.plant import load
from models.plant.lateness import lateness_measures
from models.state.floor import Counts, FloorRun, Station, Store

Measures = dict[str, Any]


def restart(run: FloorRun) -> None:
    """Reset all statistics at the end of the warm-up."""
    floor = run.state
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
    if traffic := floor.traffic:
        traffic.waited, traffic.lowest_battery = {}, None
    time_sheets.restart(run)
    attendance.restart(run)


def measures(run: FloorRun) -> Measures:
    """Return the run's measures as plain numbers. A measure without any observation is None."""
    floor = run.state
    made = {name: store for name, store in floor.stores.items() if store.part.route}
    stations = list(floor.stations.values())
    result = _of_stores(run, list(made.values()))
    result["makespan"] = None if floor.orders else floor.makespan
    result["utilization"] = _utilization(run, stations)
    if floor.vehicles:
        busy = [vehicle.busy for vehicle in floor.vehicles]
        result["vehicle_utilization"] = attendance.utilization(run, VEHICLE, busy, len(busy))
    result["by_part"] = {name: _of_stores(run, [store]) for name, store in made.items()}
    ordered = {order.store for order in floor.orders.values()}
    lateness = lateness_by_part(run)
    result |= lateness_measures(lateness.values())
    for name, store in made.items():
        result["by_part"][name]["makespan"] = None if store in ordered else store.makespan
        result["by_part"][name] |= lateness_measures([lateness[name]])
    result["by_station"] = {station.name: _of_station(run, station) for station in stations}
    if floor.splits_time:
        _add_splits(run, result)
    _add_extras(run, result, made)
    return result


def _add_splits(run: FloorRun, result: Measures) -> None:
    """Add how each machine and each station spent its time, and the load of each station.

    In a plant with calendars, these times also give the utilization, which counts only open time.
    """
    result["by_machine"], by_station = {}, {}
    for name, station in run.state.stations.items():
        splits = {machine.name: time_sheets.times(run, machine) for machine in station.machines}
        result["by_machine"] |= {machine: _shares(split) for machine, split in splits.items()}
        together = by_station[name] = load.combined(splits.values())
        result["by_station"][name] |= {"load": load.load(together), **_shares(together)}
    if run.state.has_calendars:
        result["utilization"] = load.utilization(load.combined(by_station.values()))
        for name, split in by_station.items():
            result["by_station"][name]["utilization"] = load.utilization(split)


def _shares(split: load.Split) -> Measures:
    whole = sum(split.values())
    return {state: _ratio(time, whole) for state, time in split.items()}


def _add_extras(run: FloorRun, result: Measures, made: dict[str, Store]) -> None:
    """Add the measures that only some plants have."""
    floor = run.state
    if any(step.inspection for store in made.values() for step in store.part.route):
        for count in ("scrapped", "reworked"):
            for name, store in made.items():
                result["by_part"][name][count] = float(getattr(store.counts, count))
            result[count] = sum(part[count] for part in result["by_part"].values())
    if floor.traffic:
        result |= traffic_measures(run)
    if floor.pools:
        result["by_resource"] = {
            name: {"utilization": attendance.utilization(run, name, [pool.busy], len(pool.units))}
            for name, pool in floor.pools.items()
        }
    if supplied := [store for store in floor.stores.values() if store.part.supplied]:
        result["by_supply"] = {
            store.part.name: {"stock": _mean(run, [store.stock])} for store in supplied
        }


def _ratio(amount: float, base: float) -> float | None:
    return amount / base if base else None


def _mean(run: FloorRun, levels: list[Level]) -> float:
    # Rounding can put the mean of a level that stayed at 0 slightly below 0.
    return max(0.0, sum(level.mean(run.since, run.now) for level in levels))


def _of_stores(run: FloorRun, stores: list[Store]) -> Measures:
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


def _utilization(run: FloorRun, stations: list[Station]) -> float | None:
    """Return the share of all time in which the machines worked. See also `_add_splits`."""
    machines = sum(len(station.machines) for station in stations)
    return _ratio(_mean(run, [station.busy for station in stations]), machines)


def _of_station(run: FloorRun, station: Station) -> Measures:
    return {
        "completed": float(station.finished),
        "throughput": _ratio(station.finished, run.now - run.since),
        "cycle_time": _ratio(station.time_spent, station.finished),
        "wip": _mean(run, [station.wip]),
        "utilization": _utilization(run, [station]),
    }
