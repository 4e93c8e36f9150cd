"""Fitting the floor's state to a plant: at the start, and again when the plant was edited."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from controller.errors import Refused
from controller.kernel.run import Run
from models.floor import bulk, places, pools, queues, stores, traffic
from models.floor.actions import do_bulk_work, rank_again
from models.floor.demand import unbooked
from models.floor.fleet import Fleet
from models.floor.transport import TrackFleet
from models.state import catalog
from models.state.catalog import Part
from models.state.floor import (
    Carousel,
    Floor,
    Machine,
    Pool,
    Station,
    Store,
    Unit,
    Vehicle,
    launch,
    mark_all_dirty,
)
from models.state.look_ahead import LookAheadState

if TYPE_CHECKING:
    from models.floor.model import FloorModel


def start(model: FloorModel, run: Run) -> None:
    run.state = Floor(model.plant.time_unit)
    _fit(model, run)
    for store in run.state.stores.values():
        store.stock.add(store.part.stock, run.now)
    for store in run.state.stores.values():
        stores.push_on(run, store)


def refit(model: FloorModel, run: Run) -> None:
    """Apply the plant to a restored run, unless the work in progress no longer fits it."""
    _prepare_bulk_work(run)
    if problems := list(dict.fromkeys(_misfits(model, run))):
        _refuse(problems)
    floor: Floor = run.state
    before = {name: store.part for name, store in floor.stores.items()}
    _fit(model, run)
    if model.safe and not places.is_safe(floor):
        _refuse(["with these limits on places, the jobs on the floor could deadlock"])
    for name, store in floor.stores.items():
        (_refit_made if store.part.route else _refit_raw)(run, store, before.get(name))
    for store in floor.stores.values():
        stores.push_on(run, store)
    _refit_waits(model, run)
    rank_again(model, run)


def _prepare_bulk_work(run: Run) -> None:
    """Leave no job where the edit would miss it. Orders that are not yet open can wait."""
    floor: Floor = run.state
    while floor.sliced_work and floor.sliced_work[0].kind != bulk.ORDERS:
        do_bulk_work(run, 1)
    if floor.sliced_work:
        bulk.admit(run, floor.sliced_work[0])


def _refit_made(run: Run, store: Store, old: Part | None) -> None:
    """Stock cannot be conjured or wished away: a new level is reached by making more or less."""
    change = store.part.stock - (old.stock if old and old.route else 0)
    if store.part.fed_by:
        store.surplus -= len(store.order_tags)
        store.order_tags.clear()
    elif store.surplus < 0:  # the tags that it ignored while material pushed it count again
        change, store.surplus = change - store.surplus, 0
    stores.take_back_tags(store, max(0, -change))
    for _ in range(change):
        stores.add_order_tag(run, store, None)
    stores.authorize(run, store)


def _refit_raw(run: Run, store: Store, old: Part | None) -> None:
    if not store.part.supplied:
        store.stock.add(-store.stock.value, run.now)
        while store.requisitions:
            stores.receive(run, store)
    elif not (old and old.supplied):
        store.stock.add(store.part.stock, run.now)


def _refit_waits(model: FloorModel, run: Run) -> None:
    """Forget what only a rule that is gone kept count of, and count what a new one must."""
    floor: Floor = run.state
    for job, station in list(floor.leaving.items()):
        if station.name not in model.queues.outputs:
            queues.depart(job, run)
    for station in floor.stations.values():
        if station.name not in model.queues.inputs:
            station.coming.clear()
    for job in floor.jobs.values():
        if not job.store.part.waits_to_start:
            pools.let_go(job, run)
        elif job.begun and job not in floor.holding:
            floor.holding[job] = []
            job.store.started += 1
    for name, line in list(floor.start_requests.items()):
        if not (line and line[0][3].store.part.waits_to_start):
            for rank in sorted(floor.start_requests.pop(name)):
                run.proceed(rank[3])
    if floor.jobs:
        floor.dirty_stations += floor.stations.values()
        mark_all_dirty(run)


def _refuse(problems: list[str]) -> None:
    raise Refused(
        "the work in progress does not fit the changed plant:\n  "
        + "\n  ".join(problems)
        + "\nPut that back, and change it once the floor is empty of it."
    )


def _fit(model: FloorModel, run: Run) -> None:
    floor: Floor = run.state
    stops = {step: n for it in floor.stores.values() for n, step in enumerate(it.part.route)}
    decisions = floor.look_ahead.decisions if floor.look_ahead else 0
    floor.look_ahead = (
        LookAheadState(decisions=decisions) if model.steering else None
    )  # its plan is void
    _fit_stations(model, run)
    _fit_stores(model, floor)
    _fit_pools(model, floor)
    for job in floor.jobs.values():
        route = job.store.part.route
        job.step = route[stops[job.step]]
        job.claim = job.claim and route[stops[job.claim]]
    for name, plan in model.carousels.items():
        carousel = floor.carousels.get(name)
        if carousel is None or carousel.plan.slots != plan.slots:
            offset = None if carousel else 0
            floor.carousels[name] = Carousel(plan, [None] * plan.slots, offset)
        floor.carousels[name].plan = plan
    floor.carousels = {name: floor.carousels[name] for name in model.carousels}
    if model.fleet and model.plant.transport:
        floor.transport, floor.home = model.fleet.kind, model.plant.transport.home
        floor.capacity = model.fleet.capacity
        _fit_vehicles(model.fleet, run)


def _fit_stations(model: FloorModel, run: Run) -> None:
    floor: Floor = run.state
    numbers, old, floor.stations = model.plant.station_numbers(), floor.stations, {}
    for name, plan in model.plant.stations.items():
        station = floor.stations[name] = old.get(name) or Station(name, 0, None)
        more_places = (catalog.places(plan) or 0) > (station.places or 0)
        station.number, station.places = numbers[name], catalog.places(plan)
        station.has_rules = model.dispatcher.has_rules(name)
        added = range(len(station.machines) + 1, plan.machines + 1)
        station.machines[plan.machines :] = []
        station.machines += [Machine(station, number, f"{name}.{number}") for number in added]
        if floor.jobs and (added or more_places):
            floor.dirty_stations.append(station)
            floor.places_dirty = run.unsettled = True


def _fit_stores(model: FloorModel, floor: Floor) -> None:
    old, floor.stores = floor.stores, {}
    for name, part in model.parts.items():
        store = floor.stores[name] = old.get(name) or Store(part)
        store.part = part
        wanted = model.plant.demand.get(name)
        store.lose_unmet = bool(wanted and wanted.unmet == "lost" and not wanted.unlimited)


def _fit_pools(model: FloorModel, floor: Floor) -> None:
    old, floor.pools = floor.pools, {}
    for name, plan in model.plant.resources.items():
        pool = floor.pools[name] = old.get(name) or Pool()
        added = range(len(pool.units) + 1, plan.count + 1)
        pool.units[plan.count :] = []
        pool.units += [Unit(pool, number, f"{name}.{number}") for number in added]
        uses = model.dispatcher.uses.items()
        pool.stations = [at for at, steps in uses if any(name in dict(it) for it in steps)]


def _fit_vehicles(fleet: Fleet, run: Run) -> None:
    floor: Floor = run.state
    for vehicle in floor.vehicles[len(fleet.starts) :]:
        run.remove(vehicle)
        floor.vehicles.remove(vehicle)
    for number in range(len(floor.vehicles) + 1, len(fleet.starts) + 1):
        vehicle = Vehicle(number, fleet.starts[number - 1])
        run.born = vehicle.id = run.born + 1
        floor.vehicles.append(vehicle)
        launch(run, vehicle, "vehicle")
    if fleet.kind == "track":
        floor.segments = {segment: it for it in floor.vehicles for segment in it.path}


def _misfits(model: FloorModel, run: Run) -> Iterator[str]:
    floor: Floor = run.state
    if floor.time_unit != model.plant.time_unit:
        yield f"time_unit: the run counts in {floor.time_unit!r}, and cannot change that"
    yield from _part_misfits(model, run)
    yield from _station_misfits(model, floor)
    yield from _transport_misfits(model, run)
    for name, pool in floor.pools.items():
        kept = model.plant.resources[name].count if name in model.plant.resources else 0
        for unit in pool.units[kept:]:
            if unit.job:
                yield f"resources.{name}: {unit.job} has {unit.name}"


def _shape(part: Part) -> object:
    """What a job in progress relies on. Times, recipes and the policy may change under it."""
    stops = [
        (
            it.station,
            it.number,
            it.needs_place,
            it.uses,
            it.back_to,
            it.scrap is None,
            it.rework is None,
        )
        for it in part.route
    ]
    return part.needs, part.holds, stops


def _part_misfits(model: FloorModel, run: Run) -> Iterator[str]:
    floor: Floor = run.state
    ordered: dict[Store, object] = {order.store: order for order in floor.orders.values()}
    for given in unbooked(floor):
        ordered.setdefault(floor.stores[given["part"]], f"order {given['id']!r}")
    working = {job.store: job for job in floor.jobs.values()}
    couriers = {it.attrs["store"] for it in run.entities() if "store" in it.attrs}
    for name, store in floor.stores.items():
        new = model.parts.get(name)
        if new is None or bool(new.route) != bool(store.part.route):
            owed = store.requisitions or store.order_tags or store in couriers
            if user := ordered.get(store) or working.get(store) or (owed and "a requisition"):
                yield f"parts.{name}: {user} needs it as it was"
            elif new is not None and store.stock.value:
                yield f"parts.{name}: {store.stock.value:g} made units are in its store"
        elif store in working and _shape(new) != _shape(store.part):
            yield f"parts.{name}: {working[store]} follows its old route and needs"


def _station_misfits(model: FloorModel, floor: Floor) -> Iterator[str]:
    numbers = model.plant.station_numbers()
    for name, station in floor.stations.items():
        if (plan := model.plant.stations.get(name)) is None:
            continue  # a job that needs it is reported with its part
        for machine in station.machines[plan.machines :]:
            if machine.job:
                yield f"stations.{name}.machines: {machine.name} has {machine.job}"
        for machine in station.machines:
            if len(machine.batch) >= (plan.batch.size if plan.batch else 1):
                yield f"stations.{name}.batch: {machine.name} has {len(machine.batch) + 1} jobs"
        if station.taken > (catalog.places(plan) or 0):
            yield f"stations.{name}: it holds {station.taken} jobs, more than it has places for"
        if floor.transport == "table" and numbers[name] != station.number:
            yield f"stations.{name}: vehicles know it as {station.number}; give it that number"
    for name, carousel in floor.carousels.items():
        new, old = model.carousels.get(name), carousel.plan
        rebuilt = new is None or replace(new, turn=old.turn, transfer=old.transfer) != old
        if rebuilt and (job := next((job for job in floor.jobs.values() if job.begun), None)):
            yield f"stations.{old.station}.carousel: {name} has changed while {job} is in the cell"


def _transport_misfits(model: FloorModel, run: Run) -> Iterator[str]:
    floor: Floor = run.state
    fleet, transport = model.fleet, model.plant.transport
    kind, home = fleet and fleet.kind, transport and transport.home
    if (kind, home) != (floor.transport, floor.home) and floor.jobs:
        yield "transport: its kind or its home has changed while there are jobs"
    if fleet is None or kind != floor.transport:
        if floor.vehicles:
            yield "transport: a run keeps its kind of transport; start a new state folder"
        return
    for vehicle in floor.vehicles:
        overloaded = len(floor.cargo.get(vehicle, ())) + (not vehicle.load) > fleet.capacity
        if vehicle.job and (overloaded or (fleet.capacity > 1) != (floor.capacity > 1)):
            yield f"transport.capacity: it has changed while {vehicle} sees to {vehicle.job}"
    for vehicle in floor.vehicles[len(fleet.starts) :]:
        if vehicle not in run.holds[traffic.PARKED] or (kind == "track" and vehicle.path):
            yield f"transport.vehicles: {vehicle} must be idle, and off any track, to be removed"
    for start in fleet.starts[len(floor.vehicles) :]:
        if start in floor.segments:
            yield f"transport.track.start: {floor.segments[start]} holds segment {start}"
    for vehicle in floor.vehicles[: len(fleet.starts)]:
        if not _can_stay(model, fleet, vehicle):
            yield f"transport: {vehicle} is at or bound for a place that is gone: {vehicle.path}"


def _can_stay(model: FloorModel, fleet: Fleet, vehicle: Vehicle) -> bool:
    used = [place for place in (*vehicle.path, vehicle.goal, vehicle.detour) if place]
    if isinstance(fleet, TrackFleet):
        known = all(place in fleet.track.times for place in used)
        return known and all(b in fleet.track.after[a] for a, b in pairwise(vehicle.path))
    return all(place in model.plant.stations for place in used)
