"""The job flow. A plant gets only the blocks that its floor calls for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.kernel.blocks import Hold, Label
from controller.kernel.run import Run
from models.floor import (
    batches,
    carousels,
    machines,
    places,
    pools,
    quality,
    queues,
    stores,
    vehicles,
)
from models.floor.steps import Steps, when
from models.plant.schema import NO_TIME, Plant
from models.state.catalog import places as places_of
from models.state.floor import Job

if TYPE_CHECKING:
    from models.floor.model import FloorModel

DRAIN = "drain"


def add_flows(model: FloorModel) -> None:
    plant, checks = model.plant, model.queues
    track = bool(plant.transport and plant.transport.track)
    limited = any(places_of(station) is not None for station in plant.stations.values())
    assembly = any(part.needs for part in plant.parts.values())
    holds = any(part.waits_to_start for part in model.parts.values())
    material: Steps = [stores.order_material, Hold(stores.MATERIAL, why=stores.missing_material)]
    work = _work(model)
    model.flow(
        *(material if assembly else []),
        Label("begin"),
        _begin,
        Label("ready to start"),
        *([pools.ask_to_start] if holds else []),
        Label("next stop"),
        *([checks.approach] if checks.inputs or checks.outputs else []),
        Label("past the gate"),
        *(places.place_steps(model.rules) if limited else []),
        *_travel(plant, limited),
        *([places.vacate] if checks.outputs else []),
        *([queues.arrive] if checks.inputs else []),
        *machines.queue_steps(model.rules.static),
        *([carousels.load(), *work, carousels.unload("unload the machine")] if track else work),
        Label("stop done"),
        *([model.steering.stop_done] if model.steering else []),
        checks.put_out if checks.outputs else machines.free_machine,
        *([quality.reroute] if model.inspects else []),
        _move_on,
        *([lambda job, run: checks.approach(job, run)] if checks.outputs else []),
        Label("off the floor"),
        *([carousels.leave()] if track else []),
        *([places.give_up_places] if limited or checks.outputs else []),
        *([pools.let_go] if holds else []),
        *([quality.discard] if model.inspects else []),
        stores.deliver,
        Label("gone"),
        name="job",
    )
    _add_side_flows(model, track)


def _add_side_flows(model: FloorModel, track: bool) -> None:
    """These cost nothing until a job is sent there, and one that waits there outlives an edit."""
    model.flow(Hold(DRAIN, why="the drain to end", idle=True), _back_to_work, name="held back")
    model.flow(Hold(pools.START, why=pools.why_unstarted), _first_stop, name="not started")
    model.flow(Hold(queues.GATE, why=model.queues.why), queues.beyond_the_gate, name="gated")
    model.flow(machines.stop_processing, lambda job, run: "work", name="again")
    model.flow(  # its machine was taken out of service
        batches.turn_back,
        *([carousels.unload("unload it unmade")] if track else []),
        machines.leave_queue,
        lambda job, run: "join the queue",
        name="turn back",
    )
    batches.add_flows(model)


def _work(model: FloorModel) -> Steps:
    stations, parts = model.plant.stations.values(), model.plant.parts.values()
    batched = any(station.batch for station in stations)
    return machines.work_steps(
        setups=any(step.setup != NO_TIME for part in parts for step in part.route),
        failures=any(station.failures for station in stations),
        before=batches.add_steps() if batched else [],
        after=[
            *([quality.roll_dice] if model.inspects else []),
            Label("judged"),
            *([batches.release] if batched else []),
        ],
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
    return bool((job.last_station or run.state.home) != job.station)


def _skip_a_call(job: Job, run: Run) -> str | None:
    job.last_station = job.station
    return None if job.step.number and job not in run.state.verdicts else "stop done"


def _begin(job: Job, run: Run) -> str | None:
    job.created = now = run.now
    wip = job.store.wip
    wip.value += 1.0
    wip.moment += now
    return DRAIN if run.state.draining else None


def _back_to_work(job: Job, run: Run) -> str:
    return "ready to start"


def _first_stop(job: Job, run: Run) -> str:
    return "next stop"


def _move_on(job: Job, run: Run) -> str | None:
    job.index = index = job.index + 1
    route = job.store.part.route
    if index == len(route):
        return None
    job.step = route[index]
    return "next stop"
