"""Make the floor's state match a plant: at the start of a run, and after an edit of the plant.

A controller can restart with an edited plant file while jobs are on the floor. `adopt` then works
on the restored run in three stages:

1. It looks for conflicts between the edit and the work in progress, such as a new route for a part
   that is being made. It reports all conflicts together, and refuses the edit.
2. It updates the state: it adds and removes stations, machines, stores, workers and vehicles, and
   points each job at the steps of the new routes. A new run is this stage on an empty floor.
3. It adjusts the stores and the waiting jobs to the new policy and the new rules.

The check for a possible deadlock needs the updated state, so a refusal can leave the run changed.
The caller must then discard the run.
"""

from collections.abc import Iterator

from controller.errors import Refused
from models.floor import (
    finished,
    lineage,
    maintenance_plans,
    places,
    pools,
    queues,
    resuming,
    slices,
    stores,
    tending,
    time_sheets,
)
from models.floor.actions import do_sliced_work
from models.floor.components import Components
from models.floor.demand import unbooked
from models.floor.fleet import Fleet
from models.floor.vehicles import PARKED, VEHICLE
from models.state import catalog
from models.state.catalog import Part, Step
from models.state.floor import Floor, FloorRun, Machine, Pool, Station, Store, Unit, Vehicle
from models.state.updates import launch, mark_all_dirty


def start(components: Components, run: FloorRun) -> None:
    """Create the state of a new run, with the initial stock in each store."""
    run.state = Floor(components.plant.time_unit)
    _update(components, run)
    if run.live:  # a simulation gets its date in `start_simulated`
        components.calendars.update(run)
    for store in run.state.stores.values():
        store.stock.add(store.part.stock, run.now)
    if run.live:
        lineage.begin(run, run.state.serial_pattern)
    for store in run.state.stores.values():
        stores.push_material(run, store)


def adopt(components: Components, run: FloorRun) -> None:
    """Apply the plant to a restored run. Raise `Refused` if the work in progress does not fit."""
    _prepare_sliced_work(run)
    if problems := list(dict.fromkeys(_conflicts(components, run))):
        _refuse(problems)
    floor = run.state
    before = {name: store.part for name, store in floor.stores.items()}
    _update(components, run)
    _drop_job_numbers(floor, before)
    if components.avoids_deadlock and not places.is_safe(floor):
        _refuse(["With these limits on places, the jobs on the floor could deadlock."])
    for name, store in floor.stores.items():
        (_adjust_made_store if store.part.route else _adjust_raw_store)(
            run, store, before.get(name)
        )
    for store in floor.stores.values():
        stores.push_material(run, store)
    lineage.recount(run)
    _adjust_waits(components, run)
    components.calendars.update(run)
    components.rules.rank_again(run)


def _prepare_sliced_work(run: FloorRun) -> None:
    """Bring all jobs into the floor's queues, where the edit finds them. New orders can wait."""
    floor = run.state
    while floor.sliced_work and floor.sliced_work[0].kind != slices.ORDERS:
        do_sliced_work(run, 1)
    if floor.sliced_work:
        slices.merge_queues(run, floor.sliced_work[0])


def _drop_job_numbers(floor: Floor, before: dict[str, Part]) -> None:
    """Give up the numbers that were set aside for an order, if it is now cut into other jobs."""
    for order in floor.orders.values():
        new = order.store.part
        if (new.lot, new.transfer) != (before[new.name].lot, before[new.name].transfer):
            order.numbers = 0


def _adjust_made_store(run: FloorRun, store: Store, old: Part | None) -> None:
    """Reach a new stock level by making more or fewer units. The stock itself is not changed."""
    change = store.part.stock - (old.stock if old and old.route else 0)
    if store.part.fed_by:
        store.surplus -= len(store.order_tags)
        store.order_tags.clear()
    elif store.surplus < 0:  # the tags that were ignored while material pushed count again
        change, store.surplus = change - store.surplus, 0
    stores.take_back_tags(store, max(0, -change))
    for _ in range(change):
        stores.add_order_tag(run, store, None)
    stores.authorize(run, store)


def _adjust_raw_store(run: FloorRun, store: Store, old: Part | None) -> None:
    if not store.part.supplied:
        store.stock.add(-store.stock.value, run.now)
        while store.requisitions:
            stores.receive(run, store)
    elif not (old and old.supplied):
        store.stock.add(store.part.stock, run.now)


def _adjust_waits(components: Components, run: FloorRun) -> None:
    """Drop the records of the rules that are gone, and create those that new rules need."""
    floor = run.state
    for job, station in list(floor.leaving.items()):
        if station.name not in components.queues.outputs:
            queues.depart(job, run)
    for station in floor.stations.values():
        if station.name not in components.queues.inputs:
            station.coming.clear()
    for job in floor.jobs.values():
        if not job.store.part.waits_to_start:
            pools.release_held(job, run)
        elif job.begun and job not in floor.holding:
            floor.holding[job] = []
            job.store.started += 1
    for name, heap in list(floor.start_requests.items()):
        if not (heap and heap[0][3].store.part.waits_to_start):
            for rank in sorted(floor.start_requests.pop(name)):
                run.proceed(rank[3])
    if floor.jobs:
        floor.dirty_stations += floor.stations.values()
        mark_all_dirty(run)


def _refuse(problems: list[str]) -> None:
    raise Refused(
        "The work in progress does not fit the changed plant:\n  "
        + "\n  ".join(problems)
        + "\nUndo these changes. Make them again when the work that they affect is finished."
    )


def _update(components: Components, run: FloorRun) -> None:
    """Make the state match the plant. Whatever exists already keeps its identity and contents."""
    floor = run.state
    routes = [store.part.route for store in floor.stores.values()]
    indexes = {
        step: index
        for route in routes
        for index, stop in enumerate(route)
        for step in (stop, *stop.options)
    }
    floor.look_ahead = components.dispatcher.new_state(floor.look_ahead)
    machines = list(floor.machines())
    _update_stations(components, run)
    _update_stores(components, floor)
    _update_pools(components, floor)
    tending.reconcile(floor, components.plant)
    time_sheets.reconcile(run, components.plant)
    for name, plan in components.plant.stations.items():
        floor.stations[name].can_block = plan.room is not None and not plan.batch
        finished.block_machines(run, floor.stations[name])
    maintenance_plans.reconcile(run, components.plant, machines)
    for job in floor.jobs.values():
        route = job.store.part.route
        if job.step in indexes:  # else it is bound for a stop beside the route, which cannot change
            job.step = _same_option(route[indexes[job.step]], job.step)
        job.claim = job.claim and _same_option(route[indexes[job.claim]], job.claim)
    if fleet := components.fleet:
        floor.transport, floor.home, floor.capacity = fleet.kind, fleet.home, fleet.capacity
        _update_vehicles(fleet, run)
        fleet.reconcile(floor)


def _same_option(stop: Step, old: Step) -> Step:
    return stop.options[old.option - 1] if old.option else stop


def _update_stations(components: Components, run: FloorRun) -> None:
    floor = run.state
    numbers, old, floor.stations = components.plant.station_numbers(), floor.stations, {}
    for name, plan in components.plant.stations.items():
        station = floor.stations[name] = old.get(name) or Station(name, 0, None)
        more_places = (catalog.places(plan) or 0) > (station.places or 0)
        station.number, station.places = numbers[name], catalog.places(plan)
        station.has_rules = components.dispatcher.has_rules(name)
        added = range(len(station.machines) + 1, plan.machines + 1)
        station.machines[plan.machines :] = []
        station.machines += [
            Machine(station, number, f"{name}.{number}", family=plan.set_up_for) for number in added
        ]
        station.kept = {
            machine: turn
            for machine, turn in station.kept.items()
            if machine in station.machines and name in components.dispatcher.keep_machines
        }
        if not components.options.rules:
            station.bound, station.bound_work, station.wanted_by = {}, 0.0, {}
        if floor.jobs and (added or more_places):
            floor.dirty_stations.append(station)
            floor.places_dirty = run.unsettled = True
    # Sliced work may have marked a station as dirty that the edit removes.
    floor.dirty_stations = [each for each in floor.dirty_stations if each.name in floor.stations]


def _update_stores(components: Components, floor: Floor) -> None:
    old, floor.stores = floor.stores, {}
    for name, part in components.parts.items():
        store = floor.stores[name] = old.get(name) or Store(part)
        store.part = part
        wanted = components.plant.demand.get(name)
        store.lose_unmet = bool(wanted and wanted.is_lost)


def _update_pools(components: Components, floor: Floor) -> None:
    old, floor.pools = floor.pools, {}
    for name, plan in components.plant.resources.items():
        pool = floor.pools[name] = old.get(name) or Pool()
        added = range(len(pool.units) + 1, plan.count + 1)
        pool.units[plan.count :] = []
        pool.units += [Unit(pool, number, f"{name}.{number}") for number in added]
        pool.has_crews = any(name in crew for _, crew in components.plant.crews())
        pool.reserved = 0
        uses = components.dispatcher.uses.items()
        pool.stations = [
            station for station, wants in uses if any(name in dict(each) for each in wants)
        ]


def _update_vehicles(fleet: Fleet, run: FloorRun) -> None:
    floor = run.state
    for vehicle in floor.vehicles[len(fleet.starts) :]:
        run.remove(vehicle)
        floor.vehicles.remove(vehicle)
    for number in range(len(floor.vehicles) + 1, len(fleet.starts) + 1):
        vehicle = Vehicle(number, fleet.start_of(floor, number))
        run.born = vehicle.id = run.born + 1
        floor.vehicles.append(vehicle)
        launch(run, vehicle, VEHICLE)


def _conflicts(components: Components, run: FloorRun) -> Iterator[str]:
    floor = run.state
    if floor.time_unit != components.plant.time_unit:
        yield f"time_unit: The run counts in {floor.time_unit!r}, and cannot change that."
    yield from _part_conflicts(components, run)
    yield from _station_conflicts(components, floor)
    yield from _transport_conflicts(components.fleet, run)
    yield from maintenance_plans.conflicts(run, components.plant)
    for name, pool in floor.pools.items():
        kept = components.plant.resources[name].count if name in components.plant.resources else 0
        for unit in pool.units[kept:]:
            if unit.job:
                yield f"resources.{name}: {unit.job} has {unit.name}."
            elif unit.machine:
                yield f"resources.{name}: {unit.name} is at work on {unit.machine.name}."


def _shape(part: Part) -> object:
    """Return what a job in progress relies on. Times, recipes and the policy may change."""
    stops = [
        (
            step.station,
            step.number,
            step.needs_place,
            step.uses,
            step.back_to,
            step.rework_stop and step.rework_stop.station,
            step.scrap is None,
            step.rework is None,
            step.option,
            bool(part.lot and step.per_piece),
        )
        for step in part.steps()
    ]
    scrap_to = part.scrap_stop and part.scrap_stop.station
    return part.needs, part.holds, bool(part.lot), bool(part.transfer), stops, scrap_to


def _part_conflicts(components: Components, run: FloorRun) -> Iterator[str]:
    floor = run.state
    ordered: dict[Store, object] = {order.store: order for order in floor.orders.values()}
    for given in unbooked(floor):
        ordered.setdefault(floor.stores[given["part"]], f"order {given['id']!r}")
    working: dict[Store, object] = {
        floor.stores[given["part"]]: f"order {given['id']!r}"
        for given in unbooked(floor)
        if resuming.progress_of(given)
    }
    working |= {
        each.store: each for each in floor.orders.values() if resuming.PROGRESS in each.attrs
    }
    working |= {job.store: job for job in floor.jobs.values()}
    in_transit = {entity.attrs["store"] for entity in run.entities() if "store" in entity.attrs}
    for name, store in floor.stores.items():
        new = components.parts.get(name)
        if new is None or bool(new.route) != bool(store.part.route):
            owed = store.requisitions or store.order_tags or store in in_transit
            if user := ordered.get(store) or working.get(store) or (owed and "a requisition"):
                yield f"parts.{name}: {user} needs it as it was before the edit."
            elif new is not None and store.stock.value:
                yield f"parts.{name}: {store.stock.value:g} made units are in its store."
        elif store in working and _shape(new) != _shape(store.part):
            yield f"parts.{name}: {working[store]} follows its old route and its old `needs`."


def _station_conflicts(components: Components, floor: Floor) -> Iterator[str]:
    for name, station in floor.stations.items():
        if (plan := components.plant.stations.get(name)) is None:
            continue  # a job that needs it is reported with its part
        for machine in station.machines[plan.machines :]:
            if job := machine.job or next(iter(machine.assigned), None):
                yield f"stations.{name}.machines: {machine.name} has {job}."
        for machine in station.machines:
            if len(machine.batch) >= plan.batch_size:
                yield f"stations.{name}.batch: {machine.name} has {len(machine.batch) + 1} jobs."
        swaps = sum(len(machine.assigned) > 1 for machine in station.machines)
        if station.taken - swaps * (plan.room == 0) > (catalog.places(plan) or 0):
            yield f"stations.{name}: The station has too few places for its {station.taken} jobs."


def _transport_conflicts(fleet: Fleet | None, run: FloorRun) -> Iterator[str]:
    floor = run.state
    kind, home = (fleet.kind, fleet.home) if fleet else (None, None)
    if (kind, home) != (floor.transport, floor.home) and floor.jobs:
        yield "transport: The kind of transport or its home has changed while there are jobs."
    if fleet is None or kind != floor.transport:
        if floor.vehicles:
            yield "transport: A run keeps its kind of transport. Start with a new state folder."
        return
    for vehicle in floor.vehicles:
        overloaded = len(floor.cargo.get(vehicle, ())) + (not vehicle.load) > fleet.capacity
        if vehicle.job and (overloaded or (fleet.capacity > 1) != (floor.capacity > 1)):
            yield f"transport.capacity: The capacity has changed while {vehicle} has {vehicle.job}."
    for vehicle in floor.vehicles[len(fleet.starts) :]:
        if vehicle not in run.holds[PARKED]:
            yield f"transport.vehicles: {vehicle} must be idle before it is removed."
    yield from fleet.conflicts(floor)
