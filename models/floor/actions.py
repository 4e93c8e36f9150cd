"""What orders and operators can do to the floor. Each act refuses before it changes anything."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from heapq import heapify
from typing import TYPE_CHECKING, Any

from controller.errors import Refused, unknown
from controller.kernel.entity import Entity, Task
from controller.kernel.messages import CONTINUE, Action
from controller.kernel.run import Run
from controller.kernel.step import retry
from models.files import limits
from models.floor import batches, bulk, dates, demand, removal, traffic, vehicles
from models.floor.jobs import DRAIN
from models.floor.transport import TrackFleet
from models.plant.transport.track import CLEAR
from models.state.floor import Floor, Job, Machine, OpenOrder, Unit, Vehicle, mark_all_dirty

if TYPE_CHECKING:
    from models.floor.model import FloorModel

OFF_TRACK = "off"
# These must see all jobs.
AFTER_BULK_WORK = "cancel", "prioritize", "scrap", "receive", "drain", "redate"


def _orders(model: FloorModel, run: Run, act: Action) -> None:
    """A long list comes in pieces. Each says how many orders came `before`, and if `more` follow.

    Only the last piece takes the orders. The next list replaces one that never got its last.
    """
    floor: Floor = run.state
    before = act.args.get("before", 0)
    if before > len(floor.staged):
        raise Refused("the first pieces of these orders are missing; send the orders again")
    if act.args.get("more"):
        floor.staged[before:] = act.args["orders"]
        return
    orders = floor.staged[:before] + act.args["orders"]
    waiting, added = count_jobs(model, run, orders)
    if floor.sliced_work or 0 < act.at_once < added:
        demand.check_orders(run, orders)
        bulk.defer(run, bulk.ORDERS, orders)
    else:
        demand.add_orders(run, orders)
    floor.staged = []
    floor.releases_in_slices = 0 < act.at_once < waiting + added


def count_jobs(model: FloorModel, run: Run, orders: list[dict[str, Any]]) -> tuple[int, int]:
    """Count the jobs of the open orders, and of these. A controller refuses too many."""
    jobs = model.jobs_per_unit
    waiting = sum(
        jobs[it.store.part.name] * (it.quantity - it.delivered) for it in run.state.orders.values()
    )
    added = sum(jobs.get(it["part"], 0) * it.get("quantity", 1) for it in orders)
    if run.live and waiting + added > limits.LIVE_JOBS:
        raise Refused(
            f"the open orders would come to {waiting + added:,} jobs, and a controller takes"
            f" {limits.LIVE_JOBS:,}; send these once more of the others are done"
        )
    return waiting, added


def _continue(model: FloorModel, run: Run, act: Action) -> None:
    do_bulk_work(run, act.at_once or sys.maxsize)


def do_bulk_work(run: Run, jobs: int = sys.maxsize) -> None:
    while run.state.sliced_work and jobs > 0:
        jobs -= bulk.do_slice(run, _SLICE_HANDLERS[run.state.sliced_work[0].kind], jobs)


def _order(run: Run, act: Action) -> OpenOrder:
    floor: Floor = run.state
    if (name := act.args["order"]) not in floor.orders:
        # Ids are serial numbers, so the nearest one is most likely another customer's order.
        alike = [it for it in floor.orders if it.casefold() == str(name).casefold()]
        remedy = f"did you mean {alike[0]!r}?" if alike else "see `shopfloor orders list`"
        raise Refused(f"there is no open order {name!r}; {remedy}")
    return floor.orders[name]


def _cancel(model: FloorModel, run: Run, act: Action) -> None:
    removal.cancel(run, _order(run, act), act.at_once)


def _prioritize(model: FloorModel, run: Run, act: Action) -> None:
    order = _order(run, act)
    order.priority = act.args["priority"]
    for job in run.state.jobs.values():
        if job.order is order:
            job.priority = order.priority
    rank_again(model, run)


def _redate(model: FloorModel, run: Run, act: Action) -> None:
    if changes := dates.correct_due_times(run, act.args["origin"], act.args["unit_s"]):
        rank_again(model, run)
    if 0 < act.at_once < len(changes):
        bulk.defer(run, bulk.REDATE, changes)
    else:
        for change in changes:
            dates.correct_release(run, change)


def rank_again(model: FloorModel, run: Run) -> None:
    """Sort every queue anew, after a change of priority or of rules."""
    floor: Floor = run.state
    for heap in removal.ranked_by_rule(floor):
        heap[:] = [model.rules.rank(rank[3], run) for rank in heap]
    for heap in (*floor.start_requests.values(), floor.calls):
        heap[:] = [(-job.priority, key, job.id, job) for _, key, _, job in heap]
    for heap in removal.heaps(floor):
        heapify(heap)


def _scrap(model: FloorModel, run: Run, act: Action) -> None:
    if (job := run.state.jobs.get(act.args["job"])) is None:
        raise Refused(f"job {act.args['job']} is not on the floor; `shopfloor status` lists them")
    removal.scrap(run, job, act.unsent)


def scrap_at(run: Run, task: Task) -> None:
    """Scrap the job that a stopped task was for."""
    who = task.entity
    if isinstance(who, Vehicle) and not removal.in_transfer(who):
        first = f"`shopfloor scrap {who.load.id}` scraps its load; then " if who.load else ""
        raise Refused(
            f"task {task.command.task} moves {who}, and scrapping does not say where that is;"
            f" {first}retry the task, mark it done, or use `shopfloor locate`"
        )
    job = who.job if isinstance(who, Vehicle) else who
    assert isinstance(job, Job)
    if len(batch := batches.members(run, job)) > 1:
        removal.write_off(run, batch[::-1])
    else:
        removal.scrap(run, job, ())


def _receive(model: FloorModel, run: Run, act: Action) -> None:
    name, quantity = act.args["part"], act.args["quantity"]
    if name not in model.plant.supply:
        raise Refused(unknown("part with a [supply] table", name, model.plant.supply))
    store = run.state.stores[name]
    if store.part.feeds and len(run.state.jobs) + quantity > limits.LIVE_JOBS:
        raise Refused(
            f"that could push the floor past the {limits.LIVE_JOBS:,} jobs that a controller takes;"
            " report fewer units now, and the rest later"
        )
    if 0 < act.at_once < quantity:
        bulk.defer(run, bulk.DELIVERY, [(name, quantity)])
    else:
        demand.take_delivery(run, store, quantity)


def _drain(model: FloorModel, run: Run, act: Action) -> None:
    run.state.draining = act.args["on"]
    if act.args["on"]:
        removal.hold_back(run, act.at_once)
    elif 0 < act.at_once < len(run.holds[DRAIN]):
        bulk.defer(run, bulk.END_DRAIN, run.holds[DRAIN])
    else:
        run.signal(DRAIN)


def _service(model: FloorModel, run: Run, act: Action) -> None:
    """What is out of service gets no new command. One that it is working on is finished."""
    floor: Floor = run.state
    machines = (machine for station in floor.stations.values() for machine in station.machines)
    known: dict[str, Machine | Vehicle | Unit] = {it.name: it for it in machines}
    known.update((unit.name, unit) for pool in floor.pools.values() for unit in pool.units)
    known.update((vehicle.name, vehicle) for vehicle in floor.vehicles)
    name = act.args["resource"]
    if name not in known:
        if f"{name}.2" in known:
            raise Refused(f"{name!r} has several; name one, such as {name}.1")
        name = f"{name}.1"
    if name not in known:
        raise Refused(unknown("machine or vehicle", act.args["resource"], known))
    resource = known[name]
    if isinstance(resource, Vehicle):
        _service_vehicle(run, resource, act)
        return
    resource.in_service = act.args["on"]
    if isinstance(resource, Unit):
        mark_all_dirty(run)
        return
    floor.dirty_stations.append(resource.station)
    if not resource.in_service and resource.job:
        _take_back_unsent(run, resource.job, act, resource.name)


def _take_back_unsent(run: Run, entity: Entity, act: Action, resource: str) -> None:
    task = entity.wait
    if not isinstance(task, Task) or task.command.task not in act.unsent or task.stopped:
        return
    if task.command.resource == resource:
        retry(run, task)


def _service_vehicle(run: Run, vehicle: Vehicle, act: Action) -> None:
    if act.args["on"] and not vehicle.path:
        raise Refused(f"{vehicle} is off the track; say where it is with `shopfloor locate` first")
    vehicle.in_service = act.args["on"]
    if vehicle.in_service:
        return
    if (job := vehicle.job) and not vehicle.load and not removal.in_transfer(vehicle):
        removal.release_vehicle(run, vehicle)
        vehicles.call_vehicle(job, run)
    _take_back_unsent(run, vehicle, act, vehicle.name)


def _locate(model: FloorModel, run: Run, act: Action) -> None:
    """A vehicle is not where we thought. Its move is forgotten, and it plans again from there."""
    floor: Floor = run.state
    known = {vehicle.name: vehicle for vehicle in floor.vehicles}
    if (vehicle := known.get(act.args["vehicle"])) is None:
        raise Refused(unknown("vehicle", act.args["vehicle"], known))
    task = removal.idle_task(run, vehicle, act.unsent)
    transferring = removal.in_transfer(vehicle)
    at = str(act.args["at"])
    if isinstance(model.fleet, TrackFleet):
        if at == OFF_TRACK:
            _lift(run, vehicle, task)
            return
        traffic.stand(floor, vehicle, [_free_segment(model.fleet, run, vehicle, at)])
    else:
        _check_station(model, floor, vehicle, at)
        vehicle.path = [at]
    vehicle.detour = None
    if task and not (transferring and task.stopped):  # did the job cross? The operator must say
        retry(run, task)
    elif vehicle in run.holds[traffic.WAY]:
        run.insert(vehicle, "next move")


def _free_segment(fleet: TrackFleet, run: Run, vehicle: Vehicle, at: str) -> int:
    segments = {str(segment): segment for segment in fleet.track.times}
    if at not in segments:
        raise Refused(f"the track has no segment {at!r}; give its number, or {OFF_TRACK!r}")
    if (other := run.state.segments.get(segments[at], vehicle)) is not vehicle:
        raise Refused(
            f"segment {at} is held by {other}; locate that one first, as {OFF_TRACK!r} if the"
            " two have changed places"
        )
    return segments[at]


def _check_station(model: FloorModel, floor: Floor, vehicle: Vehicle, at: str) -> None:
    if at not in floor.stations:
        raise Refused(unknown("station", at, floor.stations))
    assert model.fleet
    goals = [vehicle.goal, *(job.station for job in floor.cargo.get(vehicle, ()))]
    for goal in filter(None, [*goals, vehicle.params.get("at")]):
        if model.fleet.distance(at, goal, CLEAR) == math.inf:
            raise Refused(f"transport.times has no trip from {at} to {goal}, its goal")


def _lift(run: Run, vehicle: Vehicle, task: Task | None) -> None:
    """Off the track it is out of service, and blocks nobody. A job on board stays on board."""
    if task and task.stopped and removal.in_transfer(vehicle):
        raise Refused(f"resolve task {task.command.task} first: it moves a job on or off {vehicle}")
    vehicle.in_service, vehicle.detour = False, None
    traffic.stand(run.state, vehicle, [])
    if (job := vehicle.job) and not vehicle.load:
        vehicles.end_mission(run, vehicle)
        vehicles.call_vehicle(job, run)
    removal.pull_out(run, vehicle)
    run.insert(vehicle, "mission")


def _decide(model: FloorModel, run: Run, act: Action) -> None:
    if model.steering is None:
        raise Refused("this plant does not look ahead")
    model.steering.answer(run, act.args["decision"], act.args["plan"])


HANDLERS: dict[str, Callable[[Any, Run, Action], None]] = {
    "orders": _orders,
    "cancel": _cancel,
    "prioritize": _prioritize,
    "redate": _redate,
    "scrap": _scrap,
    "receive": _receive,
    "drain": _drain,
    "service": _service,
    "locate": _locate,
    "decide": _decide,
    CONTINUE: _continue,
}
_SLICE_HANDLERS: dict[str, bulk.Handler] = {
    bulk.ORDERS: demand.book_in_bulk,
    bulk.RELEASES: demand.open_in_bulk,
    bulk.DELIVERY: demand.deliver_in_bulk,
    bulk.REDATE: bulk.for_each(dates.correct_release),
    bulk.WITHDRAW: bulk.for_each(removal.take_away),
    bulk.HOLD_BACK: bulk.for_each(removal.set_aside),
    bulk.END_DRAIN: bulk.for_each(Run.proceed),
}
