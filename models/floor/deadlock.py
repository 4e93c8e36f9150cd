"""Telling a floor that is stuck from one that is only waiting."""

from controller.kernel.run import Run
from controller.kernel.waits import waits
from models.floor import places
from models.floor.state import Floor, Job, OpenOrder, Vehicle
from models.plant.schema import Plant


def deadlocked(run: Run, plant: Plant) -> list[str]:
    """Who waits for what, if nothing on the floor can ever move again."""
    floor: Floor = run.state
    if not (floor.jobs or floor.orders) or _is_moving(run) or _awaits_an_operator(floor):
        return []
    more_demand = not run.live and any(it.every for it in plant.demand.values())
    blocked = any(isinstance(it, Job) and it.claim for it in run.holds.get(places.PLACE, ()))
    if more_demand and not blocked:
        return []  # an order tag to come may complete a batch
    jobs = sorted(floor.jobs.values(), key=lambda job: not job.begun)
    return [str(wait) for wait in waits(run, list(jobs))] + [
        f"the store of {name} has {len(store.order_tags)} order tags for a batch of"
        f" {store.part.batch}, and {store.cards} of its {store.part.tags:g} process tags in use"
        for name, store in floor.stores.items()
        if store.order_tags
    ]


def _is_moving(run: Run) -> bool:
    machines = (machine for it in run.state.stations.values() for machine in it.machines)
    timed = (who for _, _, who, _ in run.calendar if who.event)
    return (
        bool(run.tasks)
        or any(machine.down for machine in machines)
        or any(isinstance(who, Job | Vehicle | OpenOrder) or "store" in who.attrs for who in timed)
    )


def _awaits_an_operator(floor: Floor) -> bool:
    machines = [machine for it in floor.stations.values() for machine in it.machines]
    serving = [it.in_service for it in machines] + [it.in_service for it in floor.vehicles]
    return floor.draining or not all(serving)
