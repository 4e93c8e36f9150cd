"""Taking jobs and orders off the floor early, so that no slot, place or card is left behind."""

from collections import deque
from heapq import heapify
from operator import attrgetter

from controller.errors import Refused
from controller.kernel.entity import Entity, Task
from controller.kernel.run import Run
from controller.kernel.step import retry
from models.floor import batches, bulk, machines, places, pools, queues, stores, traffic, vehicles
from models.floor.jobs import DRAIN
from models.state.floor import Floor, Job, OpenOrder, Rank, Store, Vehicle, mark_all_dirty

Unsent = tuple[int, ...]


def idle_task(run: Run, entity: Entity, unsent: Unsent) -> Task | None:
    """The entity's task, if it has one. Refuses if a device may be working on it."""
    task = entity.wait if isinstance(entity.wait, Task) else None
    answered = entity.event and entity.event[0] <= run.now  # a replay has later answers there too
    if task and (task.stopped or task.command.task in unsent) and not answered:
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
    return "carousel" in vehicle.params or "handling" in vehicle.params


def scrap(run: Run, job: Job, unsent: Unsent) -> None:
    """The operator has taken the job away. Its card starts another, if the unit is still wanted."""
    if job.lacks:
        raise Refused(f"{job} has no material yet, so there is nothing to scrap; cancel its order")
    if len(batch := batches.members(run, job)) > 1:
        raise Refused(
            f"{job} is one of a batch of {len(batch)} in a machine; scrap it once they are out, or"
            " abort their task and resolve that with scrap, which scraps them all"
        )
    idle_task(run, job, unsent)
    if vehicle := job.vehicle:
        task = idle_task(run, vehicle, unsent) if vehicle.load or in_transfer(vehicle) else None
        if vehicle.job is job:
            release_vehicle(run, vehicle)
        else:
            vehicles.take_off(run, vehicle, job)
        if task and not task.stopped and task.command.op == "drive":
            retry(run, task)  # the unsent command names the job as its load
    write_off(run, [job])


def write_off(run: Run, jobs: list[Job]) -> None:
    """No device is working on these jobs, and no vehicle has them."""
    _clear(run, jobs, "scrapped")
    for job in jobs:
        stores.replace(run, job)


def release_vehicle(run: Run, vehicle: Vehicle) -> None:
    """Call off a mission. If the vehicle is in a transfer, no device is working on that."""
    vehicles.end_mission(run, vehicle)
    if in_transfer(vehicle):
        pull_out(run, vehicle)
        run.insert(vehicle, "vehicle")
    elif vehicle in run.holds[traffic.WAY]:
        run.insert(vehicle, "next move")


def cancel(run: Run, order: OpenOrder, at_once: int = 0) -> None:
    """Jobs that have not begun never will. Those that have are finished, and go into stock."""
    store, opened = order.store, order.state == "open"
    if not opened:
        run.remove(order)
    stores.report_order(run, order, "cancelled")
    if opened:
        for job in run.state.jobs.values():
            job.pegged &= job.order is not order
        _drop_requisitions(store, {order})
        _unorder(run, deque([(store, order.quantity - order.delivered)]), order, at_once)


def _unorder(run: Run, work: deque[tuple[Store, int]], order: OpenOrder, at_once: int) -> None:
    """Take back order tags, then the cards made from them, and so on up the bill of material."""
    floor: Floor = run.state
    returns: list[tuple[Store, Job, int]] = []
    while work:
        store, count = work.popleft()
        stores.take_back_tags(store, count)
        if store.part.fed_by:
            continue  # material started its jobs, and no order did
        spare = [job for job in floor.jobs.values() if job.store is store and _is_spare(job)]
        spare.sort(key=attrgetter("id"), reverse=True)
        spare.sort(key=lambda job: job.order is not order)
        del spare[store.surplus :]
        store.surplus -= len(spare)
        for name, quantity in store.part.needs if spare else ():
            source = floor.stores[name]
            _drop_requisitions(source, set(spare))
            if source.part.route:
                work.append((source, quantity * len(spare)))
                used_up = sum(job.lacks is None for job in spare)
                source.issued.add(quantity * used_up, run.now)
            if source.part.route or source.part.supplied:
                returns += [(source, it, quantity - (it.lacks or {}).get(name, 0)) for it in spare]
        if 0 < at_once < len(spare):
            _forget(run, spare)
            bulk.defer(run, bulk.WITHDRAW, spare)
        else:
            _clear(run, spare, "withdrawn")
    for source, job, count in returns:  # only now, or they could go to a job about to be withdrawn
        for _ in range(count):
            stores.give_back(run, source, job)


def _is_spare(job: Job) -> bool:
    return not job.begun and not job.pegged


def _drop_requisitions(store: Store, gone: set[Entity]) -> None:
    store.requisitions = deque(entry for entry in store.requisitions if entry[0] not in gone)


def _clear(run: Run, jobs: list[Job], state: str) -> None:
    for job in jobs:
        take_away(run, job, state)
    _forget(run, jobs)


def take_away(run: Run, job: Job, state: str = "withdrawn") -> None:
    """Free all that the job has, except its card and its places in the queues."""
    floor: Floor = run.state
    if not job.lacks and not _has_made_last_step(run, job):
        job.store.wip.add(-1.0, run.now)
    _leave_station(run, job)
    pull_out(run, job)
    for carousel in floor.carousels.values():
        carousel.slots[:] = [None if holder is job else holder for holder in carousel.slots]
    places.give_up_places(job, run)
    pools.let_go(job, run)
    queues.arrive(job, run)
    floor.verdicts.pop(job, None)
    stores.note_job(run, job, state)


def _forget(run: Run, jobs: list[Job]) -> None:
    """After this, no rule sees the jobs, and no material goes to them."""
    floor: Floor = run.state
    for job in jobs:
        del floor.jobs[job.id]
        job.store.cards -= 1
    _strike_from_queues(floor, set(jobs))
    mark_all_dirty(run)


def _is_unloading(run: Run, job: Job) -> bool:
    return bool(job.stack) and run.program.labels[job.stack[0][0]] == "unload the machine"


def _has_made_last_step(run: Run, job: Job) -> bool:
    route = job.store.part.route
    passed = route[: job.index + _is_unloading(run, job)]
    return job not in run.state.verdicts and any(step.last for step in passed)


def _leave_station(run: Run, job: Job) -> None:
    machines.stop_processing(job, run)
    done = _is_unloading(run, job) or job in run.state.leaving
    if job in run.holds[machines.QUEUE] or (job.machine and not done):
        machines.leave_queue(job, run)
    machines.free_machine(job, run)


def _strike_from_queues(floor: Floor, jobs: set[Job]) -> None:
    for heap in heaps(floor):
        heap[:] = [rank for rank in heap if rank[3] not in jobs]
        heapify(heap)
    floor.place_requests = {key: group for key, group in floor.place_requests.items() if group}
    floor.gate_requests = {key: group for key, group in floor.gate_requests.items() if group}


def heaps(floor: Floor) -> list[list[Rank]]:
    return [*ranked_by_rule(floor), *floor.start_requests.values(), floor.calls]


def ranked_by_rule(floor: Floor) -> list[list[Rank]]:
    inputs = [station.queue for station in floor.stations.values()]
    return [*inputs, *floor.place_requests.values(), *floor.gate_requests.values()]


def hold_back(run: Run, at_once: int = 0) -> None:
    """Take the jobs that have not begun out of their queues, until the drain is over."""
    floor: Floor = run.state
    waiting = [rank[3] for heap in heaps(floor) for rank in heap if not rank[3].begun]
    waiting.sort(key=attrgetter("id"))
    if 0 < at_once < len(waiting):
        bulk.defer(run, bulk.HOLD_BACK, waiting)
    else:
        for job in waiting:
            set_aside(run, job)
    _strike_from_queues(floor, set(waiting))
    mark_all_dirty(run)


def set_aside(run: Run, job: Job) -> None:
    _leave_station(run, job)
    pools.let_go(job, run)
    run.insert(job, DRAIN)
