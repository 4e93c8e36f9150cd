"""Decide what each waiting vehicle does next: move, handle a job, charge, or wait.

A vehicle comes here after each of its tasks. Its *errands* follow from its job, its battery and its
goal. If its plan was made for other errands, it gets a new plan. So whoever takes a job from a
vehicle need not know of plans.

If a vehicle cannot move, or an edge is closed, the other plans may lead through what is now
blocked. All plans are then dropped, except for what is released, and are made again.
"""

import math
from functools import lru_cache
from itertools import pairwise

from controller.kernel.entity import Task
from models.floor.vehicles import PARKED, VEHICLE, call_again, end_mission
from models.plant.layouts.roadmap import Link
from models.plant.layouts.site import Site
from models.plant.schema import Plant, Transport
from models.state.floor import Floor, FloorRun, Job, Vehicle
from models.state.traffic import Errand, Traffic, Visit
from models.state.updates import launch, trace
from models.transport.layout import schedule
from models.transport.layout.batteries import FULL, Batteries, has
from models.transport.layout.planner import Network, Planner
from models.transport.layout.search import ROUNDING, Stop
from models.transport.missions import WAY

# The labels at which a vehicle's tasks begin, and the flow of the timer
MOVE, HANDLE, SWITCH, TIMER = "move", "handle", "switch the charging", "traffic timer"

PARK_AFTER_S = 30.0
REPLANS = 8  # for one plan; a limit, so that a vehicle cannot change its mind for ever
EFFORT_PER_INSTANT = 3000  # states of a search; a controller begins no further plan after these
_EFFORT_PER_NODE = 0.3  # for the tables of times that a plan may need


def traffic_of(floor: Floor) -> Traffic:
    """Return the traffic of a floor that has a layout."""
    assert floor.traffic
    return floor.traffic


def nodes_of(vehicle: Vehicle) -> list[str]:
    """Return the vehicle's path. On a layout, its places are names of nodes."""
    return vehicle.path  # type: ignore[return-value]


def carry_of(floor: Floor, job: Job) -> tuple[Errand, Errand]:
    """Return the errands that bring a job to its station."""
    return ("load", job.last_station or floor.home or ""), ("unload", job.station)


def is_idle(traffic: Traffic, vehicle: Vehicle) -> bool:
    """Return whether the vehicle may take a job. It may still be on its way to park or charge."""
    return not (vehicle.job or vehicle.goal or traffic.trips[vehicle.number].sent_to)


def stands_before_closed_edge(traffic: Traffic, vehicle: Vehicle) -> bool:
    """Return whether a vehicle has stopped on its released nodes, and may not drive them again."""
    if not traffic.closed or traffic.trips[vehicle.number].rolling or vehicle.wait or vehicle.event:
        return False
    return any(edge in traffic.closed for edge in pairwise(vehicle.path))


def give_job_back(run: FloorRun, vehicle: Vehicle) -> None:
    """Leave the vehicle's job to another vehicle, unless it is on board."""
    if (job := vehicle.job) and not vehicle.load:
        end_mission(run, vehicle)
        call_again(job, run)
    run.unsettled = True


def forget_plans(traffic: Traffic) -> None:
    """Drop all that is not released. Each vehicle gets a new plan when it next waits."""
    schedule.forget_plans(traffic.schedule)
    for trip in traffic.trips.values():
        trip.errands = ()
    notice_change(traffic)


def notice_change(traffic: Traffic) -> None:
    """Let the vehicles try again what they could not do on the roadmap as it was."""
    traffic.changes += 1
    for trip in traffic.trips.values():
        trip.barred.clear()


class TrafficControl:
    """Directs the vehicles of one plant, in any of its runs."""

    def __init__(self, plant: Plant, transport: Transport) -> None:
        self.site = site = Site(plant)
        self.base, self.handling = transport.base, transport.handling.moments()[0]
        after = transport.park_after
        self.park_after = PARK_AFTER_S / plant.unit_s if after is None else after
        self.batteries = Batteries(
            transport.battery, plant.unit_s, has_chargers=bool(site.chargers)
        )
        self._given_starts = len(transport.start)
        self._rest_costs = _rest_costs(site)
        self._network = lru_cache(4)(self._open_network)

    def _open_network(self, blocked: tuple[str, ...], closed: tuple[Link, ...]) -> Network:
        return Network(self.site.roadmap.without(set(blocked), set(closed)), self._rest_costs)

    def network(self, floor: Floor) -> Network:
        """Return the roadmap without the closed edges and the nodes of halted vehicles."""
        return self._network(traffic_of(floor).blocked, tuple(traffic_of(floor).closed))

    def nodes_for(self, errand: Errand) -> tuple[str, ...]:
        """Return the nodes at which an errand can be done."""
        kind, place = errand
        if kind in ("load", "unload"):
            return self.site.stops[place].pick if kind == "load" else self.site.stops[place].drop
        return (place,)

    def notice_halts(self, run: FloorRun) -> None:
        """Bring the blocked nodes up to date."""
        traffic = traffic_of(run.state)
        for task in run.tasks.values():
            if task.stopped and isinstance(task.entity, Vehicle):
                trip = traffic.trips[task.entity.number]
                trip.rolling, trip.has_stopped = False, True
        blocked = tuple(
            node
            for vehicle in run.state.vehicles
            if vehicle.halted or stands_before_closed_edge(traffic, vehicle)
            for node in nodes_of(vehicle)
        )
        if blocked != traffic.blocked:
            has_grown, traffic.blocked = set(blocked) - set(traffic.blocked), blocked
            (forget_plans if has_grown else notice_change)(traffic)

    def unlocated(self, floor: Floor) -> Vehicle | None:
        """Return a vehicle that could be anywhere. No other vehicle may move until it is found."""
        trips, assumed = traffic_of(floor).trips, floor.vehicles[self._given_starts :]
        return next((v for v in assumed if v.problem and not trips[v.number].is_located), None)

    def direct(self, run: FloorRun) -> None:
        """Give each waiting vehicle a plan if it needs one, and then let it go on if it may."""
        self.notice_halts(run)
        traffic = traffic_of(run.state)
        if traffic.effort_at != run.now:
            traffic.effort, traffic.effort_at = 0, run.now
        traffic.behind = False
        if self.unlocated(run.state):
            return
        turn = _Turn(self, run)
        waiting = [each for hold in (WAY, PARKED) for each in run.holds[hold]]
        vehicles = [each for each in waiting if isinstance(each, Vehicle) and each.path]
        # A loaded vehicle is planned first, and so gets the better route.
        for vehicle in sorted(vehicles, key=lambda vehicle: not vehicle.load):
            if vehicle.path[0] not in traffic.blocked:
                turn.review_plan(vehicle)
        for vehicle in vehicles:
            if label := turn.next_task(vehicle):
                _end_wait(run, vehicle)
                vehicle.since = run.now
                run.insert(vehicle, label)
        _set_timer(run, turn.wake_at)


class _Turn:
    """The decisions of one instant."""

    def __init__(self, control: TrafficControl, run: FloorRun) -> None:
        self.control, self.batteries, self.run = control, control.batteries, run
        self.traffic = traffic_of(run.state)
        self.schedule = self.traffic.schedule
        self.wake_at = math.inf
        self._is_timed = False

    def review_plan(self, vehicle: Vehicle) -> None:
        trip, plan = self.traffic.trips[vehicle.number], self.schedule.plans[vehicle.number]
        if plan[0].errands and trip.errands[0][0] in ("charge", "go"):
            self._end_errand_without_task(vehicle)
        errands = self._errands(vehicle)
        if errands != trip.errands:
            if not (vehicle.load and trip.failed_at == self.traffic.changes):
                self._plan(vehicle, errands)
        elif errands:
            self._improve(vehicle)
        elif len(plan) == 1:
            self._park(vehicle)
        if errands or vehicle.job:
            trip.idle_since = None

    def _end_errand_without_task(self, vehicle: Vehicle) -> None:
        trip, charge = self.traffic.trips[vehicle.number], self.traffic.batteries[vehicle.number]
        kind, node = trip.errands[0]
        self.batteries.review(charge, self.run.now)
        if kind == "go" or not charge.needed:
            end_errand(self.traffic, vehicle)
        if kind == "go" and node == (trip.sent_to or vehicle.goal):
            vehicle.in_service = not (trip.sent_to and trip.stays)
            trip.sent_to = vehicle.goal = None
            self.run.unsettled = True

    def _errands(self, vehicle: Vehicle) -> tuple[Errand, ...]:
        if job := vehicle.job:
            return carry_of(self.run.state, job)[bool(vehicle.load) :]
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
        roadmap = self.control.network(self.run.state).roadmap
        times = {
            node: roadmap.time(nodes_of(vehicle)[-1:], (node,))
            for node in self.control.site.chargers
            if node not in taken and (("charge", node),) not in barred
        }
        reachable = (node for node, time in times.items() if time < math.inf)
        return min(reachable, key=times.__getitem__, default=None)

    def _planner(self) -> Planner | None:
        """Return a planner on estimates that are up to date, unless this instant has had enough."""
        traffic, network = self.traffic, self.control.network(self.run.state)
        if self.run.live and traffic.effort > EFFORT_PER_INSTANT:
            traffic.behind = True
            return None
        traffic.effort += int(_EFFORT_PER_NODE * len(network.roadmap.after))
        if not self._is_timed:
            self._is_timed = True
            placed = (vehicle for vehicle in self.run.state.vehicles if vehicle.path)
            schedule.retime(self.schedule, {each.number: self._ready(each) for each in placed})
        return Planner(self.schedule, network)

    def _ready(self, vehicle: Vehicle) -> float:
        """Estimate when the vehicle sets off on its next edge, or did so."""
        now, plan = self.run.now, self.schedule.plans[vehicle.number]
        here, doing = plan[0], self.run.program.labels[vehicle.at]
        errands = self.traffic.trips[vehicle.number].errands[: here.errands]
        here.dwell = sum(self._stop(vehicle, errand).dwell for errand in errands)
        if doing not in (MOVE, HANDLE):
            return now + here.dwell
        expected = plan[1].drive if doing == MOVE else self.control.handling
        late = now - vehicle.since - expected
        # A task that is overdue will probably need as long again.
        is_overdue = isinstance(vehicle.wait, Task) and vehicle.wait.overdue
        end = now + (abs(late) if is_overdue else max(0.0, -late))
        return end - expected if doing == MOVE else end + max(0.0, here.dwell - expected)

    def _stop(self, vehicle: Vehicle, errand: Errand) -> Stop:
        dwell = 0.0 if errand[0] == "go" else self.control.handling
        if errand[0] == "charge":
            charge = self.traffic.batteries[vehicle.number]
            dwell = self.batteries.time_to(charge, charge.needed)
        return Stop(self.control.nodes_for(errand), dwell)

    def _plan(self, vehicle: Vehicle, errands: tuple[Errand, ...]) -> None:
        trip, plan = self.traffic.trips[vehicle.number], self.schedule.plans[vehicle.number]
        for visit in plan:
            visit.errands, visit.dwell = 0, 0.0
        trip.errands = ()
        if (planner := self._planner()) is None:
            return
        is_planned = planner.plan(vehicle.number, [self._stop(vehicle, each) for each in errands])
        self.traffic.effort += planner.effort
        if not is_planned:
            self._give_up(vehicle, errands)
            return
        self.traffic.changes += 1
        trip.errands, trip.replans, trip.failed_at, trip.has_looked = errands, 0, None, True
        if errands and errands[0][0] == "load" and not self._battery_lasts(vehicle):
            give_job_back(self.run, vehicle)

    def _battery_lasts(self, vehicle: Vehicle) -> bool:
        """Check the real route, which may be longer than the shortest. A full battery must try."""
        charge, plan = self.traffic.batteries[vehicle.number], self.schedule.plans[vehicle.number]
        chargers = self.control.site.chargers
        if not chargers or has(charge, FULL):
            return True
        time = plan[0].dwell + sum(visit.drive + visit.dwell for visit in plan[1:])
        time += self.control.site.roadmap.time([plan[-1].node], chargers)
        if not (lasts := self.batteries.lasts(charge, time)):
            self.batteries.fill_up(charge)
        return lasts

    def _give_up(self, vehicle: Vehicle, errands: tuple[Errand, ...]) -> None:
        """Leave the errands to another vehicle if that is possible, or else wait for a change."""
        trip, kind = self.traffic.trips[vehicle.number], errands[0][0]
        if kind == "unload":
            trip.failed_at = self.traffic.changes
            return
        trip.barred[errands] = None
        vehicle.goal = trip.sent_to = self.traffic.batteries[vehicle.number].charger = None
        give_job_back(self.run, vehicle)

    def _improve(self, vehicle: Vehicle) -> None:
        """Look for a quicker plan, if the vehicle must wait and is later than it was to be."""
        trip, plan = self.traffic.trips[vehicle.number], self.schedule.plans[vehicle.number]
        if plan[0].errands or trip.replans >= REPLANS or trip.has_looked:
            return
        if plan[1].released or not schedule.ahead_of(self.schedule, plan[1]):
            return
        if planner := self._planner():
            trip.replans, trip.has_looked = trip.replans + 1, True
            stops = [self._stop(vehicle, errand) for errand in trip.errands]
            planner.improve(vehicle.number, stops, _done(plan) - 100 * ROUNDING)
            self.traffic.effort += planner.effort

    def _park(self, vehicle: Vehicle) -> None:
        """Send a vehicle that has been idle for a while to a free charger or parking place."""
        trip, charge = self.traffic.trips[vehicle.number], self.traffic.batteries[vehicle.number]
        site, now, here = self.control.site, self.run.now, vehicle.path[0]
        wants_charge = not has(charge, FULL)
        choices = [site.chargers] * wants_charge + [site.parking]
        if charge.since is not None:
            return
        if trip.idle_since is None:
            trip.idle_since = now
        for nodes in choices:
            if here in nodes:
                return
            if free := tuple(node for node in nodes if node not in self.schedule.nodes):
                if now < (due := trip.idle_since + self.control.park_after) - ROUNDING:
                    self.wake_at = min(self.wake_at, due)
                    return
                if (planner := self._planner()) is None:
                    return
                is_planned = planner.rest_at(vehicle.number, free)
                self.traffic.effort += planner.effort
                if is_planned:
                    return

    def next_task(self, vehicle: Vehicle) -> str | None:
        """Return the label of the task that the vehicle may begin now, if there is one."""
        trip, plan = self.traffic.trips[vehicle.number], self.schedule.plans[vehicle.number]
        charge, now = self.traffic.batteries[vehicle.number], self.run.now
        if is_idle(self.traffic, vehicle) and vehicle in self.run.holds[WAY]:
            return VEHICLE
        trip.known, trip.has_stopped = len(vehicle.path), False
        if vehicle.outage or vehicle.path[0] in self.traffic.blocked:
            # It drives on to the end of the nodes that it knows.
            return MOVE if trip.rolling and len(vehicle.path) > 1 else None
        errand = trip.errands[0][0] if plan[0].errands else None
        stays = errand == "charge" or (len(plan) == 1 and errand is None)
        if charge.since is not None:
            self.wake_at = min(self.wake_at, self.batteries.next_change(charge))
            return None if stays else SWITCH
        if errand == "go":
            self.run.unsettled = True
            return None
        if stays:
            is_at_charger = vehicle.path[0] in self.control.site.chargers
            return SWITCH if is_at_charger and not has(charge, FULL) else None
        if errand:
            return HANDLE
        schedule.release(self.schedule, vehicle.number, self.control.base)
        if plan[1].released:
            vehicle.path = [visit.node for visit in plan[: schedule.count_released(plan)]]
            return MOVE
        if trip.held_up_since is None:
            trip.held_up_since = now
        return None


def end_errand(traffic: Traffic, vehicle: Vehicle) -> None:
    """Record that the vehicle has done the next errand of its plan, if it still has that plan."""
    trip, here = traffic.trips[vehicle.number], traffic.schedule.plans[vehicle.number][0]
    if here.errands:
        here.errands -= 1
        trip.errands = trip.errands[1:]


def _done(plan: list[Visit]) -> float:
    """Return when the plan has done its errands."""
    return max((visit.arrive + visit.dwell for visit in plan if visit.errands), default=0.0)


def _end_wait(run: FloorRun, vehicle: Vehicle) -> None:
    traffic = traffic_of(run.state)
    trip, here = traffic.trips[vehicle.number], nodes_of(vehicle)[0]
    since, trip.held_up_since = trip.held_up_since, None
    if since is not None and since < run.now:
        traffic.waited[here] = traffic.waited.get(here, 0.0) + run.now - max(since, run.since)
        trace(run, "wait", vehicle.name, since, vehicle.load, here, vehicle.path[:2][-1])


def _set_timer(run: FloorRun, time: float) -> None:
    traffic = traffic_of(run.state)
    if (timer := traffic.timer) and timer.attrs["until"] != time:
        run.dispose(timer)
        traffic.timer = None
    if traffic.timer is None and time < math.inf:
        traffic.timer = run.create(until=time)
        launch(run, traffic.timer, TIMER)


def _rest_costs(site: Site) -> dict[str, float]:
    """Rate each node by how much a vehicle that rests there is in the way, as a time."""
    after = site.roadmap.after
    times = [way.time for ways in after.values() for way in ways.values()]
    typical = sum(times) / len(times) if times else 1.0
    costs = dict.fromkeys(after, 0.5 * typical)
    return costs | dict.fromkeys((*site.parking, *site.chargers), 0.0)
