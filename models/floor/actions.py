"""The handlers of the actions that change the floor.

`HANDLERS` has one function for each action, under the action's name. An operator's action is
declared in `controller/live/actions.py`. A handler that refuses must do so before it changes
anything. Journals hold the actions, so their names and arguments cannot change.
"""

import sys
from collections.abc import Callable, Collection
from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.entity import Entity, Task
from controller.kernel.messages import CONTINUE, DEVICE_STATUS, Action
from controller.kernel.run import Run
from controller.kernel.step import retry
from models.files import limits
from models.floor import (
    batches,
    dates,
    demand,
    lineage,
    maintenance,
    manual_work,
    measuring,
    pieces,
    removal,
    reworking,
    slices,
    tending,
    time_sheets,
    vehicles,
)
from models.floor.components import Components
from models.floor.fleet import Fleet
from models.floor.steps import DRAIN
from models.state.floor import FloorRun, Job, OpenOrder, Unit, Vehicle
from models.state.updates import mark_all_dirty

# These actions must see every job, so they wait until all sliced work is done.
AFTER_SLICED_WORK = (
    "cancel",
    "prioritize",
    "scrap",
    "scrap-pieces",
    "receive",
    "drain",
    "redate",
    "rework",
)


def _orders(components: Components, run: FloorRun, action: Action) -> None:
    """Accept a list of orders.

    A long list comes in pieces. Each piece says how many orders came `before` it, and whether
    `more` follow. Only the last piece adds the orders. A new list replaces an incomplete list.
    """
    floor = run.state
    before = action.args.get("before", 0)
    if before > len(floor.staged):
        raise Refused("The first pieces of this list of orders are missing. Send the orders again.")
    if action.args.get("more"):
        floor.staged[before:] = action.args["orders"]
        return
    orders = floor.staged[:before] + action.args["orders"]
    components.working_time.check_orders(orders)
    waiting, added = count_jobs(components, run, orders)
    if floor.sliced_work or 0 < action.at_once < added:
        demand.check_orders(run, orders)
        slices.defer(run, slices.ORDERS, orders)
    else:
        demand.add_orders(run, orders)
    floor.staged = []
    floor.releases_in_slices = 0 < action.at_once < waiting + added


def count_jobs(
    components: Components, run: FloorRun, orders: list[dict[str, Any]]
) -> tuple[int, int]:
    """Count the jobs of the open orders, and of the new orders. A controller refuses too many."""
    count = components.count_jobs
    waiting = sum(
        count(order.store.part.name, order.quantity - order.delivered)
        for order in run.state.orders.values()
    )
    added = sum(count(order["part"], order.get("quantity", 1)) for order in orders)
    if run.live and waiting + added > limits.LIVE_JOBS:
        raise Refused(
            f"The open orders would come to {waiting + added:,} jobs, but a controller takes"
            f" {limits.LIVE_JOBS:,} at most. Send these orders again when more of the others are"
            " done."
        )
    return waiting, added


def _continue(components: Components, run: FloorRun, action: Action) -> None:
    do_sliced_work(run, action.at_once or sys.maxsize)
    if traffic := run.state.traffic:
        traffic.effort = 0


def do_sliced_work(run: FloorRun, jobs: int = sys.maxsize) -> None:
    """Continue the sliced work for up to `jobs` jobs. By default, finish all of it."""
    while run.state.sliced_work and jobs > 0:
        jobs -= slices.do_slice(run, _SLICE_HANDLERS[run.state.sliced_work[0].kind], jobs)


def _find_order(run: FloorRun, action: Action) -> OpenOrder:
    floor = run.state
    if (name := action.args["order"]) not in floor.orders:
        # Ids are serial numbers, so a similar id most likely belongs to another customer's order.
        alike = [other for other in floor.orders if other.casefold() == str(name).casefold()]
        remedy = f"Did you mean {alike[0]!r}?" if alike else "See `shopfloor orders list`."
        raise Refused(f"There is no open order {name!r}. {remedy}")
    return floor.orders[name]


def _cancel(components: Components, run: FloorRun, action: Action) -> None:
    removal.cancel(run, _find_order(run, action), action.at_once)


def _prioritize(components: Components, run: FloorRun, action: Action) -> None:
    order = _find_order(run, action)
    order.priority = action.args["priority"]
    for job in run.state.jobs.values():
        if job.order is order:
            job.priority = order.priority
    components.rules.rank_again(run)


def _date(components: Components, run: FloorRun, action: Action) -> None:
    components.calendars.set_origin(run, action.args["origin"])
    maintenance.follow_date(run)


def _redate(components: Components, run: FloorRun, action: Action) -> None:
    _date(components, run, action)
    if changes := dates.correct_due_times(run, action.args["origin"], action.args["unit_s"]):
        components.rules.rank_again(run)
    if 0 < action.at_once < len(changes):
        slices.defer(run, slices.REDATE, changes)
    else:
        for change in changes:
            dates.correct_release(run, change)


def _find_job(run: FloorRun, action: Action) -> Job:
    if (job := run.state.jobs.get(action.args["job"])) is None:
        raise Refused(
            f"Job {action.args['job']} is not on the floor. `shopfloor status` lists the jobs."
        )
    return job


def _scrap(components: Components, run: FloorRun, action: Action) -> None:
    removal.scrap(run, components.fleet, _find_job(run, action), action.unsent)


def _scrap_pieces(components: Components, run: FloorRun, action: Action) -> None:
    removal.scrap_pieces(run, _find_job(run, action), action.args["pieces"])


def scrap_task(components: Components, run: FloorRun, task: Task) -> None:
    """Scrap the job or the batch of a stopped task. Of a lot, scrap the piece in the machine."""
    who, fleet = task.entity, components.fleet
    if fleet and isinstance(who, Vehicle) and not fleet.is_in_handover(who):
        load = f" To scrap its load, first use `shopfloor scrap {who.load.id}`." if who.load else ""
        raise Refused(
            f"Task {task.command.task} moves {who}, and scrapping does not say where the vehicle"
            f" is.{load} Retry the task, mark it done, or use `shopfloor locate`."
        )
    job = who.job if isinstance(who, Vehicle) else who
    assert isinstance(job, Job)
    if len(batch := batches.members(run, job)) > 1:
        removal.write_off(run, batch[::-1])
    elif task.command.op == "process" and pieces.has_other_pieces(job):
        pieces.scrap_present_piece(run, job)
    else:
        removal.scrap(run, fleet, job, ())


def _reject(components: Components, run: FloorRun, action: Action) -> None:
    """Carry out a person's verdict, at a step without the key for it. `quality.py` has the rest."""
    task, verdict = manual_work.rejected_task(run, action.args["task"])
    if verdict:
        measuring.note_values(run, task)
    if verdict == "scrap":
        scrap_task(components, run, task)
    elif verdict:
        manual_work.repeat_step(run, task)


def _rework(components: Components, run: FloorRun, action: Action) -> None:
    reworking.order_rework(run, action.args)


def _receive(components: Components, run: FloorRun, action: Action) -> None:
    name, quantity = action.args["part"], action.args["quantity"]
    if name not in components.plant.supply:
        raise Refused(unknown("part with a [supply] section", name, components.plant.supply))
    store = run.state.stores[name]
    if store.part.feeds and len(run.state.jobs) + quantity > limits.LIVE_JOBS:
        raise Refused(
            f"This delivery could raise the number of jobs above the {limits.LIVE_JOBS:,} that a"
            " controller takes. Report fewer units now, and the rest later."
        )
    if run.state.units is not None:
        lineage.add_material(run, name, action.args.get("lot"), quantity)
    if 0 < action.at_once < quantity:
        slices.defer(run, slices.DELIVERY, [(name, quantity)])
    else:
        demand.take_delivery(run, store, quantity)


def _serials(components: Components, run: FloorRun, action: Action) -> None:
    lineage.begin(run, action.args["pattern"])


def _drain(components: Components, run: FloorRun, action: Action) -> None:
    run.state.draining = action.args["on"]
    if action.args["on"]:
        removal.hold_back(run, action.at_once)
    elif 0 < action.at_once < len(run.holds[DRAIN]):
        slices.defer(run, slices.END_DRAIN, run.holds[DRAIN])
    else:
        run.signal(DRAIN)


def _service(components: Components, run: FloorRun, action: Action) -> None:
    """Take a resource out of service, or put it back. A command that has started is finished."""
    floor = run.state
    known = {each.name: each for each in floor.equipment()}
    resource = known[_one_resource(action.args["resource"], "machine or vehicle", known)]
    if isinstance(resource, Vehicle):
        assert components.fleet
        _service_vehicle(run, components.fleet, resource, action)
        return
    resource.in_service = action.args["on"]
    if isinstance(resource, Unit):
        mark_all_dirty(run)
        return
    floor.dirty_stations.append(resource.station)
    floor.places_dirty |= resource.station.assigns
    time_sheets.review(run, resource.station)
    if not resource.in_service and resource.job:
        _recall_unsent(run, resource.job, action, resource.name)
    for vehicle in floor.vehicles:
        on_board = floor.cargo.get(vehicle) or filter(None, [vehicle.load])
        if any(tending.barred_goal(floor, job) is resource for job in on_board):
            _recall_unsent(run, vehicle, action, vehicle.name)


def _maintained(components: Components, run: FloorRun, action: Action) -> None:
    known = {machine.name: machine for machine in run.state.machines()}
    name = _one_resource(action.args["resource"], "machine", known)
    maintenance.end(run, known[name])


def _one_resource(given: str, noun: str, known: Collection[str]) -> str:
    """Return the full name of one resource. A group's name stands for its only member."""
    if given in known:
        return given
    if f"{given}.2" in known:
        raise Refused(
            f"The name {given!r} stands for several resources. Name one, such as {given}.1."
        )
    if f"{given}.1" not in known:
        raise Refused(unknown(noun, given, known))
    return f"{given}.1"


def _recall_unsent(
    run: FloorRun,
    entity: Entity,
    action: Action,
    resource: str,
    take_back: Callable[[FloorRun, Task], None] = retry,
) -> None:
    """Withdraw the entity's command for the resource, if no device has received it yet."""
    task = entity.wait
    if not isinstance(task, Task) or task.command.task not in action.unsent or task.stopped:
        return
    if task.command.resource == resource:
        take_back(run, task)


def _service_vehicle(run: FloorRun, fleet: Fleet, vehicle: Vehicle, action: Action) -> None:
    if action.args["on"] and not vehicle.path:
        raise Refused(
            f"{vehicle} is off the {run.state.transport}. First say where it is with"
            " `shopfloor locate`."
        )
    vehicle.in_service = action.args["on"]
    if vehicle.in_service:
        return
    if (job := vehicle.job) and not vehicle.load and not fleet.is_in_handover(vehicle):
        fleet.cancel_mission(run, vehicle)
        vehicles.call_again(job, run)
    _recall_unsent(run, vehicle, action, vehicle.name, fleet.take_back)


def _locate(components: Components, run: FloorRun, action: Action) -> None:
    """Correct the position of a vehicle. The vehicle drops its move, and plans from there."""
    vehicle = vehicles.find_vehicle(run, action.args["vehicle"])
    assert components.fleet
    task = removal.idle_task(run, vehicle, action.unsent)
    components.fleet.locate(run, vehicle, str(action.args["at"]), task)


def _on_layout(components: Components, run: FloorRun, action: Action) -> None:
    if not (components.fleet and action.name in components.fleet.actions):
        raise Refused(
            f"The action {action.name!r} is for vehicles on a layout, and this plant has no"
            " transport.layout."
        )
    components.fleet.actions[action.name](run, action)


def _decide(components: Components, run: FloorRun, action: Action) -> None:
    components.dispatcher.answer(run, action.args["decision"], action.args["plan"])


HANDLERS: dict[str, Callable[[Components, FloorRun, Action], None]] = {
    "orders": _orders,
    "cancel": _cancel,
    "prioritize": _prioritize,
    "date": _date,
    "redate": _redate,
    "scrap": _scrap,
    "scrap-pieces": _scrap_pieces,
    "reject": _reject,
    "rework": _rework,
    "receive": _receive,
    "serials": _serials,
    "drain": _drain,
    "service": _service,
    "maintained": _maintained,
    "locate": _locate,
    "close-edge": _on_layout,
    "open-edge": _on_layout,
    "send": _on_layout,
    DEVICE_STATUS: _on_layout,
    "decide": _decide,
    CONTINUE: _continue,
}
_SLICE_HANDLERS: dict[str, slices.Handler] = {
    slices.ORDERS: demand.book_slice,
    slices.RELEASES: demand.open_slice,
    slices.DELIVERY: demand.deliver_slice,
    slices.REDATE: slices.for_each(dates.correct_release),
    slices.WITHDRAW: slices.for_each(removal.take_away),
    slices.HOLD_BACK: slices.for_each(removal.set_aside),
    slices.END_DRAIN: slices.for_each(Run.proceed),
}
