"""Small questions about the vehicles of a layout, and small changes that many modules make."""

from itertools import pairwise

from models.floor.vehicles import call_again, end_mission
from models.state.floor import Floor, FloorRun, Job, Vehicle
from models.state.traffic import Errand, Traffic
from models.transport.layout import schedule

# The labels at which a vehicle's tasks begin, and the flow of the timer
MOVE, HANDLE, SWITCH, TIMER = "move", "handle", "switch the charging", "traffic timer"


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


def has_no_way(traffic: Traffic, vehicle: Vehicle) -> bool:
    """Return whether no plan was found for a trip that no other vehicle can make."""
    trip = traffic.trips[vehicle.number]
    return trip.failed_at is not None and bool(vehicle.load or trip.sent_to)


def stands_before_closed_edge(traffic: Traffic, vehicle: Vehicle) -> bool:
    """Return whether a vehicle has stopped on its released nodes, and may not drive them again."""
    if not traffic.closed or traffic.trips[vehicle.number].rolling or vehicle.wait or vehicle.event:
        return False
    return any(edge in traffic.closed for edge in pairwise(vehicle.path))


def end_errand(traffic: Traffic, vehicle: Vehicle) -> None:
    """Record that the vehicle has done the next errand of its plan, if it still has that plan."""
    trip, here = traffic.trips[vehicle.number], traffic.schedule.plans[vehicle.number][0]
    if here.errands:
        here.errands -= 1
        trip.errands = trip.errands[1:]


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
