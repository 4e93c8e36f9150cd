"""What every kind of transport shares: which job is served next, and by which vehicle."""

import math
from collections import Counter
from heapq import heappush

from models.control.rules import Rules, choice_rule
from models.control.views import resource_view
from models.floor.fleet import Fleet
from models.floor.vehicles import call_rank, start_mission
from models.plant.schema import Plant, Transport
from models.state.floor import Floor, FloorRun, Job, Place, Vehicle
from models.state.updates import remove_from_heap


class ChoosingFleet(Fleet):
    """Serves the calls in their order, each with the vehicle that the plant's rule chooses."""

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        self.rules = rules
        self.vehicle_rule = choice_rule(plant, plant.control.vehicle, "vehicle choice")
        self.home, self.capacity = transport.home, transport.capacity

    def spare_room(self, floor: Floor) -> Counter[Place]:
        """Return how many more jobs the vehicles that are heading for each place can take there."""
        return Counter()

    def serve_calls(self, run: FloorRun, idle: list[Vehicle]) -> None:
        floor = run.state
        if not floor.calls:
            return
        skipped, room = [], self.spare_room(floor)
        while idle and floor.calls:
            job = self.selected(run, floor.calls[0][3])
            remove_from_heap(floor.calls, job)
            origin = self.origin(floor, job)
            room[origin] -= 1
            if room[origin] >= 0 or not (candidates := self.candidates(floor, job, idle)):
                skipped.append(job)
                continue
            vehicle = self.choose_vehicle(run, job, candidates)
            idle.remove(vehicle)
            room[origin] = self.capacity - 1
            start_mission(run, vehicle, job)
        for job in skipped:
            heappush(floor.calls, call_rank(job))

    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        travel_time, origin = self.current_travel_time(floor), self.origin(floor, job)
        if travel_time(origin, self.destination(floor, job)) == math.inf:
            return {}
        return {
            vehicle: time
            for vehicle in idle
            if (time := travel_time(vehicle.path[0], origin)) < math.inf
        }

    def selected(self, run: FloorRun, first: Job) -> Job:
        """Return the caller, or the job that its station's output queue selects instead."""
        floor = run.state
        if (station := floor.leaving.get(first)) is None or station.name not in self.rules.select:
            return first
        jobs = [call[3] for call in floor.calls if floor.leaving.get(call[3]) is station]
        return self.rules.apply_select(run, jobs)[0]

    def choose_vehicle(self, run: FloorRun, job: Job, times: dict[Vehicle, float]) -> Vehicle:
        """Return the candidate that the plant's rule prefers."""
        return min(
            times,
            key=lambda vehicle: self.vehicle_rule(
                resource_view(run, vehicle.name, vehicle.number, times[vehicle]), job, run
            ),
        )
