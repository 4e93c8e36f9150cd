"""A plant as a block model. The same one simulates and controls."""

from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import Act
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.control.rules import station_rules
from models.floor import (
    acts,
    breakdowns,
    carousels,
    catalog,
    demand,
    fitting,
    jobs,
    machines,
    measures,
    places,
    stores,
    vehicles,
)
from models.floor.deadlock import deadlocked
from models.floor.describe import describe
from models.floor.state import RECORDS, Floor
from models.plant.carousels import carousel_plans
from models.plant.needs import jobs_per_unit
from models.plant.schema import Plant


class FloorModel(Model):
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.parts = catalog.parts(plant)
        self.jobs_a_unit = jobs_per_unit(plant)
        self.rules = station_rules(plant)
        self.carousels = carousel_plans(plant)
        self.fleet = vehicles.fleet(plant)
        super().__init__(
            plant.name,
            resources=carousels.resources(self.carousels),
            time_unit=plant.time_unit,
            devices=self._commanded(),
            records=RECORDS,
        )
        jobs.add_flows(self, plant, self.rules)
        stores.add_flows(self)
        demand.add_flows(self, plant)
        breakdowns.add_flow(self)
        if self.fleet:
            self.fleet.add_flows(self)
        if self.carousels:
            carousels.add_subroutines(self)

    def _commanded(self) -> dict[str, int]:
        """A station where no work is done, such as a table's home, needs no device."""
        working = {step.station for part in self.plant.parts.values() for step in part.route}
        devices = {name: it.machines for name, it in self.plant.stations.items() if name in working}
        devices.update(dict.fromkeys(self.carousels, 1))
        if self.fleet:
            devices["vehicle"] = len(self.fleet.starts)
        return devices

    def start(self, run: Run) -> None:
        fitting.start(self, run)

    def start_simulated(self, run: Run) -> None:
        if not run.state.simulated:
            run.state.simulated = True
            breakdowns.start(run, self.plant)
            demand.start_unlimited(run, self.plant)

    def adopt(self, run: Run) -> None:
        fitting.refit(self, run)

    def settle(self, run: Run) -> None:
        floor: Floor = run.state
        if floor.places_stirred and places.admit(
            run, safely=self.plant.control.admission == "safe"
        ):
            run.unsettled = True  # the admitted join their queues before anyone chooses from them
            return
        if self.fleet:
            self.fleet.settle(run)
        for station in floor.stirred:
            if station.queue:
                machines.dispatch(run, station)
        floor.stirred.clear()

    def restart_statistics(self, run: Run) -> None:
        measures.restart(run)

    def act(self, run: Run, act: Act) -> None:
        if act.name not in acts.ACTS:
            raise Refused(unknown("act", act.name, acts.ACTS))
        acts.ACTS[act.name](self, run, act)

    def scrap(self, run: Run, task: Task) -> None:
        acts.scrap_at(run, task)

    def audit(self, run: Run, device: str, machine: int, data: tuple[int, ...]) -> str | None:
        floor: Floor = run.state
        if device != "vehicle" or not floor.vehicles or not data or not data[0]:
            return None
        vehicle = floor.vehicles[machine - 1]
        on_track = floor.transport == "track"
        believed = [it if on_track else floor.stations[it].number for it in vehicle.path]
        if data[0] in believed or not believed:  # off the track, it may go on reporting the last
            return None
        kind = "segment" if on_track else "station"
        return (
            f"{vehicle} reports {kind} {data[0]}, but should be at {kind}"
            f" {' or '.join(map(str, believed))}. Look where it is, and say so with"
            f" `shopfloor locate {vehicle} {kind.upper()}`"
        )

    def describe(self, run: Run) -> dict[str, Any]:
        return describe(run)

    def deadlocked(self, run: Run) -> list[str]:
        return deadlocked(run, self.plant)

    def is_draining(self, run: Run) -> bool:
        return bool(run.state.draining)

    def finished(self, run: Run) -> bool:
        return not (run.state.orders or run.state.jobs or run.tasks)
