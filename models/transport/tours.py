"""Vehicles that carry several jobs, with a table of travel times.

At each station, such a vehicle sets down the jobs that are bound there, and picks up others that
wait there. Then it heads for the station of the job that has been on board longest. Each job has
its place before it calls a vehicle, so it can always be set down. `Floor.cargo` lists the jobs on
board, and `vehicle.job` is the job that the vehicle is fetching or delivering at present.
"""

from collections import Counter

from controller.kernel.blocks import GoSub, Hold, Label
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from models.floor.steps import Steps, when
from models.floor.vehicles import VEHICLE
from models.state.floor import Floor, FloorRun, Place, Vehicle
from models.state.updates import remove_from_heap
from models.transport.missions import job_of
from models.transport.table import TableFleet, release_available, take_on_board

HANDLE = "put a job on or off"  # the subroutine that loads or unloads one job
SERVICE = "service"  # the Hold where a vehicle that cannot work waits before it handles a job


class TourFleet(TableFleet):
    """Vehicles that collect and deliver several jobs on one tour."""

    def add_flows(self, model: Model) -> None:
        super().add_flows(model)
        model.flow(self._choose_next_job, name="tour")
        model.subroutine(
            HANDLE,
            Label("handle"),
            *when(
                lambda vehicle, run: vehicle.outage,
                "the wait for service",
                Hold(SERVICE, why=self.explain_wait),
            ),
            _restart_if_elsewhere,
            Pending(
                VEHICLE,
                lambda vehicle, run: vehicle.params["handling"],
                machine=lambda vehicle, run: vehicle.number,
                args=_handling_args,
                takes=0.0,
                retry_from="handle",
                label="handling",
            ),
        )

    def pickup_steps(self) -> Steps:
        load = GoSub(HANDLE, label="put on", handling="load", at=self.origin_of)
        return [load, take_on_board, _add_to_cargo]

    def dropoff_steps(self) -> Steps:
        return [GoSub(HANDLE, label="put off", handling="unload", at=self.destination_of)]

    def direct_traffic(self, run: FloorRun) -> None:
        super().direct_traffic(run)
        release_available(run, SERVICE)

    def spare_room(self, floor: Floor) -> Counter[Place]:
        room: Counter[Place] = Counter()
        for vehicle in floor.vehicles:
            if vehicle.job and not vehicle.load and not vehicle.halted:
                taken = len(floor.cargo.get(vehicle, ())) + 1
                room[self.origin(floor, vehicle.job)] += self.capacity - taken
        return room

    def _choose_next_job(self, vehicle: Vehicle, run: FloorRun) -> str:
        """Set a job down here, or else pick one up here, or else deliver the oldest on board."""
        floor = run.state
        cargo, here = floor.cargo[vehicle], vehicle.path[0]
        arrived = [job for job in cargo if job.station == here]
        vehicle.job = (arrived or cargo)[0]
        takes_jobs = not (vehicle.outage or floor.vehicles_closed)
        if not arrived and len(cargo) < self.capacity and takes_jobs:
            calls = sorted(call for call in floor.calls if self.origin(floor, call[3]) == here)
            for job in self.rules.apply_select(run, [call[3] for call in calls])[:1]:
                remove_from_heap(floor.calls, job)
                vehicle.job, job.vehicle, job.begun = job, vehicle, True
        return "mission"


def _restart_if_elsewhere(vehicle: Vehicle, run: FloorRun) -> str | None:
    """Restart the mission if the vehicle was moved by hand, or its job was scrapped."""
    if vehicle.path == [vehicle.params["at"]]:
        return None
    vehicle.stack.clear()
    vehicle.params = {}
    return "mission"


def _add_to_cargo(vehicle: Vehicle, run: FloorRun) -> str:
    run.state.cargo.setdefault(vehicle, []).append(job_of(vehicle))
    return "tour"


def _handling_args(vehicle: Vehicle, run: FloorRun) -> tuple[int, ...]:
    return (*words(job_of(vehicle).id), run.state.stations[vehicle.params["at"]].number)
