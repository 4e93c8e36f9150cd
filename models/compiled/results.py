"""Restart the statistics of a compiled run, and copy them for the floor's measures."""

from controller.kernel.run import Run
from models.compiled.layout import Layout
from models.plant.load import STATES
from models.state.floor import Floor, Machine, Station, Store
from models.state.upkeep import WORKING, TimeSheet

_STORE_LEVELS = "stock", "wip", "issued"
_COUNTS = "made", "cycle_time", "demanded", "met_at_once", "served", "completed"


def restart_statistics(layout: Layout, now: float) -> None:
    """Discard the measurements so far, at the end of the warm-up."""
    for records, levels, counts in (
        (layout.stores, _STORE_LEVELS, (*_COUNTS, "waited")),
        (layout.stations, ("wip",), ("finished", "time_spent")),
    ):
        for record in records.values():
            for name in levels:
                setattr(record, f"{name}_moment", getattr(record, name) * now)
            for name in counts:
                setattr(record, name, 0)
    for machines in layout.machines.values():
        for machine in machines:
            machine.worked, machine.counted = -now * machine.processing, now
            machine.times[:] = [0.0] * len(STATES)


def new_run(layout: Layout) -> Run:
    """Return a run that has the plant's stores, stations and machines, but no measurements."""
    floor = Floor(layout.plant.time_unit, splits_time=True)
    floor.has_calendars = bool(layout.plant.calendars_in_use())
    floor.stores = {name: Store(part) for name, part in layout.parts.items()}
    for name, record in layout.stations.items():
        station = floor.stations[name] = Station(name, 0, None)
        for number in range(1, record.count + 1):
            sheet = TimeSheet(0.0) if record.has_sheets else None
            station.machines.append(Machine(station, number, f"{name}.{number}", sheet=sheet))
    run = Run.__new__(Run)
    run.state = floor
    return run


def copy_statistics(layout: Layout, run: Run, warmup: float, now: float) -> None:
    """Give a run of `new_run` the state that `models.floor.measures` reads."""
    floor: Floor = run.state
    run.since, run.now = warmup, now
    for name, record in layout.stores.items():
        store = floor.stores[name]
        store.counts.delay = record.waited
        for count in _COUNTS:
            setattr(store.counts, count, getattr(record, count))
        store.stock.value, store.stock.moment = record.stock, record.stock_moment
        store.wip.value, store.wip.moment = record.wip, record.wip_moment
        store.issued.value, store.issued.moment = record.issued, record.issued_moment
    for name, record in layout.stations.items():
        station = floor.stations[name]
        station.finished, station.time_spent = record.finished, record.time_spent
        station.wip.value, station.wip.moment = record.wip, record.wip_moment
        station.busy.moment = 0.0  # a level of 0 has the area `-moment`
        for machine, own in zip(station.machines, layout.machines[name], strict=True):
            machine.worked = own.worked + now * own.processing
            if sheet := machine.sheet:
                sheet.times = dict(zip(STATES, own.times[:], strict=True))
                sheet.state, sheet.counted = STATES[own.state], own.counted
                machine.worked = sheet.times[WORKING] + (now - own.counted) * (
                    sheet.state == WORKING
                )
            station.busy.moment -= machine.worked
