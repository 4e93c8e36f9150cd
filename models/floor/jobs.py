"""The job flow. A plant gets only the blocks that its floor calls for."""

from controller.kernel.blocks import Hold, Label
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.control.rules import JobRule
from models.floor import carousels, machines, places, stores, vehicles
from models.floor.catalog import places as places_of
from models.floor.state import Job
from models.floor.steps import Steps, when
from models.plant.schema import NO_TIME, Plant

DRAIN = "drain"


def add_flows(model: Model, plant: Plant, rules: dict[str, JobRule]) -> None:
    stations, parts = plant.stations.values(), plant.parts.values()
    track = bool(plant.transport and plant.transport.track)
    limited = any(places_of(station) is not None for station in stations)
    assembly = any(part.needs for part in parts)
    work = machines.work_steps(
        setups=any(step.setup != NO_TIME for part in parts for step in part.route),
        failures=any(station.failures for station in stations),
    )
    material: Steps = [stores.order_material, Hold(stores.MATERIAL, why=stores.missing_material)]
    model.flow(
        *(material if assembly else []),
        Label("begin"),
        _begin,
        Label("next stop"),
        *(places.place_steps(rules) if limited else []),
        *_travel(plant, limited),
        *machines.queue_steps(rules),
        *([carousels.load(), *work, carousels.unload("unload the machine")] if track else work),
        Label("stop done"),
        _move_on,
        *([carousels.leave()] if track else []),
        *([places.give_up_places] if limited else []),
        stores.deliver,
        name="job",
    )
    model.flow(Hold(DRAIN, why="the drain to end", idle=True), _back_to_work, name="held back")
    model.flow(machines.stop_processing, lambda job, run: "work", name="again")
    model.flow(  # its machine was taken out of service
        *([carousels.unload("unload it unmade")] if track else []),
        machines.leave_queue,
        lambda job, run: "join the queue",
        name="turn back",
    )


def _travel(plant: Plant, limited: bool) -> Steps:
    if plant.transport is None:
        return [places.vacate] if limited else []
    carry = vehicles.carry_steps()
    if plant.transport.track is None:
        return [*when(_is_elsewhere, "the carry", *carry), places.vacate, _skip_a_call]
    return [
        *when(_is_elsewhere, "the carry", *carousels.around_a_carry(carry)),
        *when(lambda job, run: job.where is None, "the gate", carousels.enter(), places.vacate),
        _skip_a_call,
    ]


def _is_elsewhere(job: Job, run: Run) -> bool:
    return bool((job.station or run.state.home) != job.step.station)


def _skip_a_call(job: Job, run: Run) -> str | None:
    job.station = job.step.station
    return None if job.step.number else "stop done"


def _begin(job: Job, run: Run) -> str | None:
    job.created = now = run.now
    wip = job.store.wip
    wip.value += 1.0
    wip.moment += now
    return DRAIN if run.state.draining else None


def _back_to_work(job: Job, run: Run) -> str:
    return "next stop"


def _move_on(job: Job, run: Run) -> str | None:
    machines.free_machine(job, run)
    job.index = index = job.index + 1
    route = job.store.part.route
    if index == len(route):
        return None
    job.step = route[index]
    return "next stop"
