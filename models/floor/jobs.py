"""The flow of blocks that every job follows.

A store creates a job (`stores.py`). The job first gets its material, and the workers or tools that
it holds for its whole life (`pools.py`). Then it repeats these stages for each stop of its route:

1. Pass the gate: the checks of the queue that it leaves, and of the queue ahead (`queues.py`).
2. Get a place at the station, if the station's room is limited (`places.py`).
3. Travel there (`fleet.py`).
4. Join the station's queue, and wait for a machine (`machines.py`, `dispatch.py`).
5. Go through setup and processing (`machines.py`, `batches.py`), and inspection (`quality.py`).
6. Free the machine.

After its last stop, the job leaves the floor and delivers its unit to the store.

A job makes no decision itself. It adds itself to a heap and waits at a Hold, until
`FloorModel.settle` chooses it. A step that returns a label sends the job to that label.

A plant gets only the blocks of the features that it uses, so that it pays for no others. Saved runs
hold the labels and the names of the flows, so do not rename them.
"""

from controller.kernel.blocks import Hold, Label
from controller.kernel.model import Model
from models.floor import batches, machines, places, pools, quality, queues, stores
from models.floor.components import Components
from models.floor.fleet import UNLOAD_MACHINE
from models.floor.steps import Steps
from models.plant.schema import NO_TIME
from models.state import catalog
from models.state.floor import FloorRun, Job

DRAIN = "drain"  # the Hold where jobs that have not begun wait for the end of a drain


def add_flows(model: Model, components: Components) -> None:
    """Add the flow "job" to the model, with the side flows that a job can be sent to."""
    plant, checks, fleet = components.plant, components.queues, components.fleet
    limited = any(catalog.places(station) is not None for station in plant.stations.values())
    assembly = any(part.needs for part in plant.parts.values())
    holds = any(part.waits_to_start for part in components.parts.values())
    inspected = components.has_inspections
    material: Steps = [stores.order_material, Hold(stores.MATERIAL, why=stores.missing_material)]
    model.flow(
        *(material if assembly else []),
        Label("begin"),
        _begin,
        Label("ready to start"),
        *([pools.ask_to_start] if holds else []),
        Label("next stop"),
        *([checks.approach_gate] if checks.inputs or checks.outputs else []),
        Label("past the gate"),
        *(places.place_steps(components.rules) if limited else []),
        *([*fleet.travel_steps(), _arrive] if fleet else [places.vacate] if limited else []),
        *([places.vacate] if checks.outputs else []),
        *([queues.arrive] if checks.inputs else []),
        *machines.queue_steps(components.rules.static),
        *(fleet.load_machine_steps() if fleet else []),
        *_work_steps(components),
        *(fleet.unload_machine_steps(UNLOAD_MACHINE) if fleet else []),
        Label("stop done"),
        *components.dispatcher.stop_done_steps(),
        checks.enter_output if checks.outputs else machines.free_machine,
        *([quality.reroute_step(via_home=catalog.has_gate(plant))] if inspected else []),
        _move_on,
        *([checks.approach_gate] if checks.outputs else []),
        Label("off the floor"),
        *(fleet.exit_steps() if fleet else []),
        *([places.give_up_places] if limited or checks.outputs else []),
        *([pools.release_held] if holds else []),
        *([quality.discard] if inspected else []),
        stores.deliver,
        Label("gone"),
        name="job",
    )
    _add_side_flows(model, components)


def _add_side_flows(model: Model, components: Components) -> None:
    """Add the flows that every plant has.

    They cost nothing until a job is sent there. And a job can go on waiting in one of them after
    an edit that removes the feature from the plant.
    """
    fleet, checks = components.fleet, components.queues
    drain = Hold(DRAIN, why="the drain to end", idle=True)
    model.flow(drain, lambda job, run: "ready to start", name="held back")
    start = Hold(pools.START, why=pools.explain_start_wait)
    model.flow(start, lambda job, run: "next stop", name="not started")
    model.flow(Hold(queues.GATE, why=checks.explain_wait), queues.pass_gate, name="gated")
    model.flow(machines.stop_processing, lambda job, run: "work", name="again")  # a retried task
    model.flow(  # the job's machine cannot work, so the job returns to the queue
        batches.turn_back,
        *(fleet.unload_machine_steps("unload it unmade") if fleet else []),
        machines.leave_unprocessed,
        lambda job, run: "join the queue",
        name="turn back",
    )
    batches.add_flows(model)


def _work_steps(components: Components) -> Steps:
    stations, parts = components.plant.stations.values(), components.plant.parts.values()
    batched = any(station.batch for station in stations)
    return machines.work_steps(
        setups=any(step.setup != NO_TIME for part in parts for step in part.route),
        failures=any(station.failures for station in stations),
        before=batches.add_steps() if batched else [],
        after=[
            *([quality.draw_verdicts] if components.has_inspections else []),
            Label("judged"),
            *([batches.release] if batched else []),
        ],
    )


def is_elsewhere(job: Job, run: FloorRun) -> bool:
    """Return whether the job must be carried to reach its station."""
    return (job.last_station or run.state.home) != job.station


def _arrive(job: Job, run: FloorRun) -> str | None:
    """Record the arrival. Skip the work on a visit to the home station, and for a scrapped job."""
    job.last_station = job.station
    return None if job.step.number and job not in run.state.verdicts else "stop done"


def _begin(job: Job, run: FloorRun) -> str | None:
    job.created = now = run.now
    wip = job.store.wip  # `Level.add` is written out here, for speed
    wip.value += 1.0
    wip.moment += now
    return DRAIN if run.state.draining else None


def _move_on(job: Job, run: FloorRun) -> str | None:
    job.index = index = job.index + 1
    route = job.store.part.route
    if index == len(route):
        return None
    job.step = route[index]
    return "next stop"
