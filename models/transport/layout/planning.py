"""Keep each vehicle's plan fit for what the vehicle must do.

A vehicle's *errands* follow from its job, its battery and where an operator has sent it. If its
plan was made for other errands, it gets a new plan. So whoever takes a job from a vehicle need not
know of plans.

A controller must not pause its loop, so it plans only a limited amount in one instant. It leaves
the rest as bulk work. The amount is counted in states of the search, so a replay stops at the same
point. An attempt that changes nothing is not counted, or it could use up every instant.
"""

import math

from controller.kernel.entity import Task
from models.state.floor import FloorRun, Vehicle
from models.state.traffic import Errand
from models.transport.layout import schedule, trips
from models.transport.layout.batteries import FULL, has
from models.transport.layout.ground import Ground, nearest
from models.transport.layout.planner import Planner
from models.transport.layout.search import ROUNDING, Stop
from models.transport.layout.trips import HANDLE, MOVE, nodes_of, traffic_of

REPLANS = 8  # of one plan; a limit, so that a vehicle's route cannot change for ever
EFFORT = 2000  # after so many states, nothing optional is tried, and a controller pauses
_STATES, _LIVE_STATES = 5000, 1500  # for one plan, in a simulation and in a controller
_RIVALS = 2  # how many vehicles are asked whether they had better give way to a new plan
_NODES_PER_STATE = 4  # a table of times over so many nodes costs as much as one state


class Planning:
    """The plans that are made in one decision of the floor."""

    def __init__(self, ground: Ground, run: FloorRun) -> None:
        self.ground, self.batteries, self.run = ground, ground.batteries, run
        self.traffic = traffic = traffic_of(run.state)
        self.plans = traffic.schedule.plans
        self.wake_at = math.inf  # when an idle vehicle is to park
        self._is_timed = False
        if traffic.effort_at != run.now:
            traffic.effort, traffic.effort_at = 0, run.now
        traffic.behind &= traffic.effort > EFFORT

    def may_go_on(self) -> bool:
        """Return whether another plan may be begun in this instant."""
        if is_spent := self.run.live and self.traffic.effort > EFFORT:
            self.traffic.behind = True
        return not is_spent

    def planner(self) -> Planner:
        """Return a planner on estimates that are up to date."""
        network = self.ground.network(self.run.state)
        self.traffic.effort += len(network.roadmap.after) // _NODES_PER_STATE
        if not self._is_timed:
            self._is_timed = True
            placed = (vehicle for vehicle in self.run.state.vehicles if vehicle.path)
            schedule.retime(self.traffic.schedule, {v.number: self._ready(v) for v in placed})
        return Planner(self.traffic, network, _LIVE_STATES if self.run.live else _STATES)

    def _ready(self, vehicle: Vehicle) -> float:
        """Estimate when the vehicle sets off on its next edge, or did so."""
        now, plan = self.run.now, self.plans[vehicle.number]
        here, doing = plan[0], self.run.program.labels[vehicle.at]
        errands = self.traffic.trips[vehicle.number].errands[: here.errands]
        here.dwell = sum(stop.dwell for stop in self.stops(vehicle, errands))
        if doing not in (MOVE, HANDLE):
            return now + here.dwell
        expected = plan[1].drive if doing == MOVE else self.ground.handling
        late = now - vehicle.since - expected
        # A task that is overdue will probably need as long again.
        is_overdue = isinstance(vehicle.wait, Task) and vehicle.wait.overdue
        end = now + (abs(late) if is_overdue else max(0.0, -late))
        return end - expected if doing == MOVE else end + max(0.0, here.dwell - expected)

    def stops(self, vehicle: Vehicle, errands: tuple[Errand, ...]) -> list[Stop]:
        """Return where the errands can be done, and how long each takes."""
        charge = self.traffic.batteries[vehicle.number]
        times = {"go": 0.0, "charge": self.batteries.time_to(charge, charge.needed)}
        ground = self.ground
        return [Stop(ground.nodes_for(e), times.get(e[0], ground.handling)) for e in errands]

    def review(self, vehicle: Vehicle) -> None:
        """Make a new plan for a vehicle that has no task, if it needs one."""
        trip, plan = self.traffic.trips[vehicle.number], self.plans[vehicle.number]
        if plan[0].errands and trip.errands[0][0] in ("charge", "go"):
            self._end_errand_without_task(vehicle)
        errands = self._errands(vehicle)
        if errands:
            trip.idle_since = None
        if errands == trip.errands:
            if errands:
                self._improve(vehicle)
            elif len(plan) == 1:
                self._park(vehicle)
            return
        self.drop_errands(vehicle)
        has_failed = trips.has_no_way(self.traffic, vehicle)
        if (has_failed and trip.failed_at == self.traffic.changes) or not self.may_go_on():
            return
        spent, planner = self.traffic.effort, self.planner()
        if not planner.plan(vehicle.number, self.stops(vehicle, errands)):
            self._give_up(vehicle, errands)
        elif vehicle.load or not vehicle.job or self.batteries_last(planner):
            self.accept(vehicle, errands)
        elif self.traffic.batteries[vehicle.number].needed:
            trips.give_job_back(self.run, vehicle)
        else:  # a vehicle in its way must charge first
            self.traffic.effort = spent

    def _end_errand_without_task(self, vehicle: Vehicle) -> None:
        trip, charge = self.traffic.trips[vehicle.number], self.traffic.batteries[vehicle.number]
        kind, node = trip.errands[0]
        self.batteries.review(charge, self.run.now)
        if kind == "go" or not charge.needed:
            trips.end_errand(self.traffic, vehicle)
            self.run.unsettled = True
        if kind == "go" and node == (trip.sent_to or vehicle.goal):
            vehicle.in_service = not (trip.sent_to and trip.stays)
            trip.sent_to = vehicle.goal = None

    def _errands(self, vehicle: Vehicle) -> tuple[Errand, ...]:
        if job := vehicle.job:
            return trips.carry_of(self.run.state, job)[bool(vehicle.load) :]
        charge = self.traffic.batteries[vehicle.number]
        self.batteries.review(charge, self.run.now)
        if goal := self.traffic.trips[vehicle.number].sent_to or vehicle.goal:
            charge.charger = None
            return (("go", str(goal)),)
        if charge.needed and charge.charger is None:
            charge.charger = self._choose_charger(vehicle)
        return (("charge", charge.charger),) if charge.charger else ()

    def _choose_charger(self, vehicle: Vehicle) -> str | None:
        """Return the nearest charger that no other vehicle needs. An idle one must make room."""
        taken = {charge.charger for charge in self.traffic.batteries.values()}
        barred = self.traffic.trips[vehicle.number].barred
        free = tuple(
            node
            for node in self.ground.site.chargers
            if node not in taken and (("charge", node),) not in barred
        )
        return nearest(self.ground.network(self.run.state).roadmap, nodes_of(vehicle)[-1], free)

    def drop_errands(self, vehicle: Vehicle) -> None:
        """Keep the vehicle's route, which other plans rely on, but without its stops."""
        if self.traffic.trips[vehicle.number].errands:
            self.run.unsettled = True  # a call may have waited for these stops to end
        for visit in self.plans[vehicle.number]:
            visit.errands, visit.dwell = 0, 0.0
        self.traffic.trips[vehicle.number].errands = ()

    def accept(self, vehicle: Vehicle, errands: tuple[Errand, ...]) -> None:
        """Record that the vehicle's plan does these errands."""
        trip = self.traffic.trips[vehicle.number]
        trip.errands, trip.replans, trip.failed_at, trip.has_looked = errands, 0, None, True
        self.traffic.changes += 1
        if vehicle.job:
            self._ask_rivals(vehicle)
            for charge in self.traffic.batteries.values():
                charge.was_filled = False

    def _ask_rivals(self, vehicle: Vehicle) -> None:
        """Let the vehicle go before another one, if that gains it more than the other loses."""
        known, own = self.traffic.trips, {visit.node for visit in self.plans[vehicle.number]}
        shared = {
            other: sum(visit.node in own for visit in self.plans[other.number])
            for other in self.run.state.vehicles
            if other is not vehicle and other.job and other.path and self._may_replan(other)
        }
        spent = self.traffic.effort
        for rival in sorted(filter(shared.get, shared), key=lambda v: -shared[v])[:_RIVALS]:
            if self.traffic.effort - spent > EFFORT or not self.may_go_on():
                return
            first, second = (
                (each.number, self.stops(each, known[each.number].errands))
                for each in (vehicle, rival)
            )
            planner = self.planner()
            if planner.swap(*first, *second) and self.batteries_last(planner):
                known[rival.number].replans += 1

    def _may_replan(self, vehicle: Vehicle) -> bool:
        trip, here = self.traffic.trips[vehicle.number], self.plans[vehicle.number][:1]
        return bool(trip.errands and trip.replans < REPLANS and not here[0].errands)

    def batteries_last(self, planner: Planner) -> bool:
        """Return whether each vehicle whose plan has changed can reach a charger after that plan.

        If one cannot, the planner's changes are undone, and that vehicle charges.
        """
        site, do_last = self.ground.site, True
        for number in planner.changed() if site.chargers else ():
            charge, plan = self.traffic.batteries[number], self.plans[number]
            time = plan[0].dwell + sum(visit.drive + visit.dwell for visit in plan[1:])
            time += site.roadmap.time([plan[-1].node], site.chargers)
            if not (charge.charger and self.traffic.trips[number].errands):  # it will charge first
                do_last &= self.batteries.provide(charge, time)
        if not do_last:
            planner.undo()
        return do_last

    def _give_up(self, vehicle: Vehicle, errands: tuple[Errand, ...]) -> None:
        """Leave the errands to another vehicle if that is possible, or else wait for a change."""
        trip = self.traffic.trips[vehicle.number]
        if vehicle.load or (trip.sent_to and not vehicle.job):
            trip.failed_at = self.traffic.changes
            return
        trip.barred[errands] = None
        vehicle.goal = self.traffic.batteries[vehicle.number].charger = None
        trips.give_job_back(self.run, vehicle)

    def _improve(self, vehicle: Vehicle) -> None:
        """Look for a quicker plan, if the vehicle must wait for another one."""
        trip, plan = self.traffic.trips[vehicle.number], self.plans[vehicle.number]
        if trip.has_looked or not self._may_replan(vehicle) or plan[1].released:
            return
        if schedule.ahead_of(self.traffic.schedule, plan[1]) and self.may_go_on():
            planner, stops = self.planner(), self.stops(vehicle, trip.errands)
            if planner.improve(vehicle.number, stops, schedule.done(plan)):
                trip.replans += self.batteries_last(planner)
            trip.has_looked = True

    def _park(self, vehicle: Vehicle) -> None:
        """Send a vehicle that has been idle for a while to a free charger or parking place."""
        trip, charge = self.traffic.trips[vehicle.number], self.traffic.batteries[vehicle.number]
        site, now = self.ground.site, self.run.now
        if trip.idle_since is None:
            trip.idle_since = now
        due, has_failed = trip.idle_since + self.ground.park_after, False
        for nodes in (site.parking,) if has(charge, FULL) else (site.chargers, site.parking):
            if charge.since is not None or vehicle.path[0] in nodes:
                break
            if not (free := tuple(n for n in nodes if n not in self.traffic.schedule.nodes)):
                continue
            if now < due - ROUNDING:
                self.wake_at = min(self.wake_at, due)
                return
            if trip.parking_failed_at == self.traffic.changes or not self.may_go_on():
                return
            planner = self.planner()
            if planner.rest_at(vehicle.number, free) and (
                nodes is site.chargers or self.batteries_last(planner)
            ):
                return
            has_failed = True
        if has_failed:
            trip.parking_failed_at = self.traffic.changes
            self.run.unsettled = True  # the vehicle may now have to charge
