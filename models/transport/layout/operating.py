"""What operators and real vehicles tell the traffic control of a layout.

A handler that refuses does so before it changes anything.
"""

from controller.errors import Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import DEVICE_STATUS, Action
from controller.kernel.step import retry
from controller.kernel.whereabouts import Whereabouts
from models.floor import removal
from models.floor.fleet import ActionHandler
from models.floor.vehicles import PARKED, find_vehicle
from models.plant.layouts.roadmap import Link
from models.state.floor import FloorRun, Vehicle
from models.transport.layout import batteries, schedule
from models.transport.layout.ground import Ground, nearest
from models.transport.layout.trips import (
    forget_plans,
    give_job_back,
    nodes_of,
    notice_change,
    traffic_of,
)

OFF = "off"  # what an operator gives `locate` for a vehicle that was taken off the layout


class Operating:
    """The handlers of the actions on one layout."""

    def __init__(self, ground: Ground) -> None:
        self.ground, self.after = ground, ground.site.roadmap.after

    def actions(self) -> dict[str, ActionHandler]:
        """Return the handlers by the names of their actions."""
        return {
            "close-edge": self._close_edge,
            "open-edge": self._open_edge,
            "send": self._send,
            DEVICE_STATUS: self._take_status,
        }

    def _node(self, name: str) -> str:
        if name in self.after:
            return name
        if name in self.ground.site.whole.after:
            raise Refused(
                f"Vehicles cannot use the node {name!r}, because it has no way to the home station"
                " or no way from it. Give another node."
            )
        raise Refused(unknown("node", name, self.after))

    def _edges(self, action: Action) -> list[Link]:
        first, second = self._node(action.args["from"]), self._node(action.args["to"])
        edges = [(a, b) for a, b in ((first, second), (second, first)) if b in self.after[a]]
        if not edges:
            raise Refused(
                f"No edge joins {first} and {second}. From {first}, edges lead to"
                f" {', '.join(self.after[first]) or 'no node'}."
            )
        return edges

    def _close_edge(self, run: FloorRun, action: Action) -> None:
        traffic = traffic_of(run.state)
        traffic.closed.update(dict.fromkeys(self._edges(action)))
        _take_back_unsent(run, action, run.state.vehicles)
        forget_plans(traffic)

    def _open_edge(self, run: FloorRun, action: Action) -> None:
        traffic = traffic_of(run.state)
        for edge in self._edges(action):
            traffic.closed.pop(edge, None)
        notice_change(traffic)

    def _send(self, run: FloorRun, action: Action) -> None:
        vehicle, place = find_vehicle(run, action.args["vehicle"]), action.args["to"]
        stop = None if place in self.after else self.ground.site.stops.get(place)
        nodes = (stop.drop or stop.pick) if stop and any(stop) else (self._node(place),)
        if vehicle.outage:
            remedy = "" if vehicle.in_service else f" Run `shopfloor service {vehicle} on` first."
            raise Refused(f"{vehicle} is {vehicle.outage.text}, so it cannot drive.{remedy}")
        roadmap = self.ground.network(run.state).roadmap
        if (node := nearest(roadmap, nodes_of(vehicle)[-1], nodes)) is None:
            raise Refused(
                f"{vehicle} has no way to {place}, because of closed edges or stopped vehicles."
            )
        trip = traffic_of(run.state).trips[vehicle.number]
        trip.sent_to, trip.stays, trip.failed_at = node, bool(action.args.get("stay")), None
        if not is_handling(vehicle):
            give_job_back(run, vehicle)
        if vehicle in run.holds[PARKED]:
            run.proceed(vehicle)

    def locate(self, run: FloorRun, vehicle: Vehicle, at: str, task: Task | None) -> None:
        """Put a vehicle where an operator has moved it. No device is working on its `task`."""
        node = None if at == OFF and at not in self.after else self._node(at)
        if (other := _holder(run, node)) not in (None, vehicle):
            raise Refused(
                f"The node {at} is held by {other}. Locate {other} first. If the two vehicles have"
                f" changed places, locate it as {OFF!r}."
            )
        if task and task.stopped and task.command.op != "move":
            raise Refused(
                f"Task {task.command.task} ({task.command.op} on {vehicle}) has stopped. Resolve"
                " that task first."
            )
        trip = traffic_of(run.state).trips[vehicle.number]
        if node is None:
            vehicle.in_service, vehicle.goal, trip.sent_to = False, None, None
            give_job_back(run, vehicle)
        trip.is_located = True
        self._put(run, vehicle, node)

    def _put(self, run: FloorRun, vehicle: Vehicle, node: str | None) -> None:
        traffic = traffic_of(run.state)
        trip, charge = traffic.trips[vehicle.number], traffic.batteries[vehicle.number]
        if vehicle.path != [node]:
            self.ground.batteries.count(charge, run.now)
            charge.since = charge.charger = None
        forget_plans(traffic)
        schedule.place(traffic.schedule, vehicle.number, node)
        vehicle.path = [] if node is None else [node]
        trip.held_up_since, trip.rolling = None, False
        removal.remove_from_flow(run, vehicle)
        run.insert(vehicle, "mission")

    def _take_status(self, run: FloorRun, action: Action) -> None:
        """Take in what a vehicle's driver reports: its problem, its battery and its first node."""
        traffic, status = traffic_of(run.state), action.args
        vehicle = find_vehicle(run, status["resource"])
        if (level := status.get("battery")) is not None:
            charge = traffic.batteries[vehicle.number]
            charge.reported = True
            batteries.set_level(traffic, charge, level)
        traffic.batteries[vehicle.number].broken_off = status.get("charging") is False
        vehicle.problem = status.get("problem")
        if (node := status.get("node")) in self.after:
            self._adopt_position(run, vehicle, node, action)
        if self.ground.unlocated(run.state):
            _take_back_unsent(run, action, run.state.vehicles)
        if vehicle.problem:
            _take_back_unsent(run, action, [vehicle])

    def _adopt_position(self, run: FloorRun, vehicle: Vehicle, node: str, action: Action) -> None:
        """Believe a vehicle that has done nothing yet. Its start was only an assumption."""
        trips = traffic_of(run.state).trips
        if trips[vehicle.number].is_located:
            return
        if vehicle.path[0] != node:
            _take_back_unsent(run, action, run.state.vehicles)
            other, assumed = _holder(run, node), nodes_of(vehicle)[0]
            if vehicle.wait or (other and (other.wait or trips[other.number].is_located)):
                return  # the alarm "misplaced" asks an operator
            self._put(run, vehicle, None)
            if other:
                self._put(run, other, assumed)
            self._put(run, vehicle, node)
            for each in run.state.vehicles:  # another vehicle may now be nearer to a job
                if not each.wait:
                    give_job_back(run, each)
        trips[vehicle.number].is_located = True


def contradiction(vehicle: Vehicle, reported: Whereabouts) -> str | None:
    """Return an alarm's text if the vehicle may be in the way of the other vehicles."""
    locate = f"shopfloor locate {vehicle}"
    if vehicle.path and not reported.is_within(vehicle.path):
        return (
            f"{vehicle} should be at node {' or '.join(nodes_of(vehicle))}. {reported.text} Bring"
            f" it to a node, and enter that with `{locate} NODE`."
        )
    if not vehicle.path and reported.places and not reported.is_beside:
        return (
            f"{vehicle} should be off the layout. {reported.text} Enter its node with `{locate}"
            f" NODE`. Or take it away, switch it off, and run `{locate} {OFF}` again."
        )
    return None


def is_handling(vehicle: Vehicle) -> bool:
    """Return whether the vehicle has a task that moves a job onto it or off it."""
    return isinstance(vehicle.wait, Task) and vehicle.wait.command.op in ("load", "unload")


def _holder(run: FloorRun, node: str | None) -> Vehicle | None:
    return next((vehicle for vehicle in run.state.vehicles if node in vehicle.path), None)


def _take_back_unsent(run: FloorRun, action: Action, vehicles: list[Vehicle]) -> None:
    for task in (vehicle.wait for vehicle in vehicles):
        if isinstance(task, Task) and task.command.task in action.unsent and not task.stopped:
            take_back(run, task)


def take_back(run: FloorRun, task: Task) -> None:
    """Withdraw a command that no device has received, with the nodes that it would release."""
    vehicle, traffic = task.entity, traffic_of(run.state)
    assert isinstance(vehicle, Vehicle)
    retry(run, task)
    known = traffic.trips[vehicle.number].known
    del vehicle.path[known:]
    for visit in traffic.schedule.plans[vehicle.number][known:]:
        visit.released = False
