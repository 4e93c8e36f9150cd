"""Taking jobs and orders off the floor early, so that no slot, place or card is left behind."""

from collections import deque
from heapq import heapify

from controller.errors import Refused
from controller.kernel.entity import Entity, Task
from controller.kernel.run import Run
from models.floor import machines, places, stores, traffic, vehicles
from models.floor.jobs import DRAIN
from models.floor.state import Floor, Job, OpenOrder, Rank, Store, Vehicle

Unsent = tuple[int, ...]


def idle_task(run: Run, entity: Entity, unsent: Unsent) -> Task | None:
    """The entity's task, if it has one. Refuses if a device may be working on it."""
    task = entity.wait if isinstance(entity.wait, Task) else None
    if task and (task.stopped or task.command.task in unsent) and not entity.event:
        return task
    if task or entity.event or entity in run.paused:
        doing = run.program.blocks[entity.at].explain(entity, run)
        raise Refused(f"{entity} is waiting for {doing}; wait for its end, or abort it first")
    return None


def pull_out(run: Run, entity: Entity) -> None:
    """Take an entity from its block and its subroutines. No device is working for it."""
    if isinstance(entity.wait, Task):
        run.withdraw(entity.wait)
    else:
        run.remove(entity)
    entity.stack.clear()
    entity.params = {}
    run.release(entity)


def in_transfer(vehicle: Vehicle) -> bool:
    return "carousel" in vehicle.params


def scrap(run: Run, job: Job, unsent: Unsent) -> None:
    """The operator has taken the job away. Its card starts another, if the unit is still wanted."""
    if job.lacks:
        raise Refused(f"{job} has no material yet, so there is nothing to scrap; cancel its order")
    idle_task(run, job, unsent)
    if vehicle := job.vehicle:
        if vehicle.load or in_transfer(vehicle):
            idle_task(run, vehicle, unsent)
        release_vehicle(run, vehicle)
    _clear(run, [job], "scrapped")
    store = job.store
    store.counts.scrapped += 1
    if job.pegged:
        stores.make_job(run, store, job.order).pegged = True
    elif store.surplus:
        store.surplus -= 1
        stores.authorize(run, store)
    else:
        stores.make_job(run, store, job.order)


def release_vehicle(run: Run, vehicle: Vehicle) -> None:
    """Call off a mission. If the vehicle is in a transfer, no device is working on that."""
    vehicles.end_mission(run, vehicle)
    if in_transfer(vehicle):
        pull_out(run, vehicle)
        run.insert(vehicle, "vehicle")
    elif vehicle in run.holds[traffic.WAY]:
        run.insert(vehicle, "next move")


def cancel(run: Run, order: OpenOrder) -> None:
    """Jobs that have not begun never will. Those that have are finished, and go into stock."""
    store, opened = order.store, order.state == "open"
    if not opened:
        run.remove(order)
    stores.report_order(run, order, "cancelled")
    if opened:
        for job in run.state.jobs.values():
            job.pegged &= job.order is not order
        _drop_requisitions(store, {order})
        _unorder(run, deque([(store, order.quantity - order.delivered)]), order)


def _unorder(run: Run, work: deque[tuple[Store, int]], order: OpenOrder) -> None:
    """Take back order tags, then the cards made from them, and so on up the bill of material."""
    floor: Floor = run.state
    returns: list[tuple[Store, Job, int]] = []
    while work:
        store, count = work.popleft()
        stores.take_back_tags(store, count)
        spare = [job for job in floor.jobs.values() if job.store is store and _is_spare(job)]
        spare.sort(key=lambda job: (job.order is not order, -job.id))
        del spare[store.surplus :]
        store.surplus -= len(spare)
        for name, quantity in store.part.needs if spare else ():
            source = floor.stores[name]
            _drop_requisitions(source, set(spare))
            if source.part.route:
                work.append((source, quantity * len(spare)))
                for job in spare:
                    if job.lacks is None:  # it had counted as used up
                        source.issued.add(quantity, run.now)
                    returns.append((source, job, quantity - (job.lacks or {}).get(name, 0)))
        _clear(run, spare, "withdrawn")
    for source, job, count in returns:  # only now, or they could go to a job about to be withdrawn
        for _ in range(count):
            stores.give_back(run, source, job)


def _is_spare(job: Job) -> bool:
    return not job.begun and not job.pegged


def _drop_requisitions(store: Store, gone: set[Entity]) -> None:
    store.requisitions = deque(entry for entry in store.requisitions if entry[0] not in gone)


def _clear(run: Run, jobs: list[Job], state: str) -> None:
    floor: Floor = run.state
    for job in jobs:
        if not job.lacks and not _has_made_last_step(run, job):
            job.store.wip.add(-1.0, run.now)
        _leave_station(run, job)
        pull_out(run, job)
        for carousel in floor.carousels.values():
            carousel.slots[:] = [None if holder is job else holder for holder in carousel.slots]
        places.give_up_places(job, run)
        del floor.jobs[job.id]
        job.store.cards -= 1
        stores.note_job(run, job, state)
    _strike_from_queues(floor, set(jobs))


def _is_unloading(run: Run, job: Job) -> bool:
    return bool(job.stack) and run.program.labels[job.stack[0][0]] == "unload the machine"


def _has_made_last_step(run: Run, job: Job) -> bool:
    route = job.store.part.route
    return any(step.last for step in route[: job.index + _is_unloading(run, job)])


def _leave_station(run: Run, job: Job) -> None:
    machines.stop_processing(job, run)
    if job in run.holds[machines.QUEUE] or (job.machine and not _is_unloading(run, job)):
        machines.leave_queue(job, run)
    machines.free_machine(job, run)


def _strike_from_queues(floor: Floor, jobs: set[Job]) -> None:
    for heap in heaps(floor):
        heap[:] = [rank for rank in heap if rank[3] not in jobs]
        heapify(heap)
    floor.applicants = {key: group for key, group in floor.applicants.items() if group}


def heaps(floor: Floor) -> list[list[Rank]]:
    queues = [station.queue for station in floor.stations.values()]
    return [*queues, *floor.applicants.values(), floor.calls]


def hold_back(run: Run) -> None:
    """Take the jobs that have not begun out of their queues, until the drain is over."""
    floor: Floor = run.state
    waiting = [rank[3] for heap in heaps(floor) for rank in heap if not rank[3].begun]
    for job in sorted(waiting, key=lambda job: job.id):
        _leave_station(run, job)
        run.insert(job, DRAIN)
    _strike_from_queues(floor, set(waiting))
