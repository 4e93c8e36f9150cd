"""Queues, dispatching, setups and failures, as in `models.floor.machines` and `breakdowns`."""

from models.compiled.entities import (
    insert_after,
    is_empty,
    launch,
    pause,
    resume,
    schedule,
    take_first,
)
from models.compiled.random_times import draw
from models.compiled.records import (
    END_REPAIR,
    END_SETUP,
    END_STEP,
    FAIL,
    WEAR,
    WORK,
    Record,
    address,
    as_entity,
    as_lane,
    as_machine,
    as_station,
    as_step,
    as_store,
    compiled,
    inlined,
)


@inlined
def wait(run: Record, entity: Record, stream: int, action: int) -> None:
    """Schedule the entity's next `action` after a time that is drawn from `stream`."""
    entity.action = action
    schedule(run, entity, draw(stream))


@inlined
def join_queue(run: Record, job: Record) -> None:
    """Insert the job into its station's queue, in the order of the dispatch rules."""
    step = as_step(job.step)
    station = as_station(step.station)
    job.joined = now = run.now
    job.key = key = now * station.by_joined + job.created * station.by_started
    station.wip += 1.0
    station.wip_moment += now
    station.queued += 1
    head = as_entity(as_lane(step.lane).jobs)  # the head's key is below every job's
    before = head if key < as_entity(head.next).key else as_entity(head.previous)
    while (before.key > key) | ((before.key == key) & (before.number > job.number)):
        before = as_entity(before.previous)
    insert_after(before, job)
    if station.empty:
        _mark_dirty(run, station)


@inlined
def _mark_dirty(run: Record, station: Record) -> None:
    if station.dirty:
        return
    station.dirty, station.next = 1, 0
    if run.first_dirty:
        as_station(run.last_dirty).next = address(station)
    else:
        run.first_dirty = address(station)
    run.last_dirty = address(station)


@inlined
def dispatch(run: Record) -> None:
    """Give the first jobs in each dirty station's queue to the station's free machines."""
    while run.first_dirty:
        station = as_station(run.first_dirty)
        run.first_dirty, station.dirty = station.next, 0
        machine_at = station.machines
        while station.queued and machine_at:
            machine = as_machine(machine_at)
            if machine.job | machine.down:
                machine_at = machine.next
                continue
            job = _take_next(station)
            if as_step(job.step).changeovers:
                machine = _machine_set_up_for(job, machine)
            machine.job, job.machine = address(job), address(machine)
            station.empty -= 1
            work(run, job)
            if not station.empty:
                break


@inlined
def _take_next(station: Record) -> Record:
    lane = as_lane(station.lanes)
    while is_empty(lane.jobs):
        lane = as_lane(lane.next)
    best = lane.jobs
    while lane.next and as_lane(lane.next).rank == lane.rank:
        lane = as_lane(lane.next)
        first, leader = as_entity(as_entity(lane.jobs).next), as_entity(as_entity(best).next)
        if not is_empty(lane.jobs) and first.key < leader.key:
            best = lane.jobs
    station.queued -= 1
    return take_first(best)


@compiled
def _machine_set_up_for(job: Record, first_free: Record) -> Record:
    machine_at = address(first_free)
    while machine_at:
        machine = as_machine(machine_at)
        if not (machine.job | machine.down) and machine.part == job.store:
            return machine
        machine_at = machine.next
    return first_free


@inlined
def work(run: Record, job: Record) -> None:
    """Start the job's setup or processing. If its machine is down, hold the job."""
    machine, step = as_machine(job.machine), as_step(job.step)
    if machine.down:
        job.held = 1
    elif step.setup and machine.part != job.store:
        machine.part = 0
        wait(run, job, step.setup, END_SETUP)
    else:
        machine.part, machine.processing = job.store, 1
        _add_busy(run, machine, 1.0)
        if machine.wear:
            _resume_wear(run, as_entity(machine.wear))
        wait(run, job, step.time, END_STEP)


@inlined
def _add_busy(run: Record, machine: Record, change: float) -> None:
    station = as_station(machine.station)
    station.busy += change
    station.busy_moment += change * run.now


@inlined
def end_step(run: Record, job: Record) -> bool:
    """Free the job's machine, update the statistics, and return whether the job is finished."""
    machine, now = as_machine(job.machine), run.now
    station = as_station(machine.station)
    machine.processing = machine.job = 0
    if not machine.down:
        _add_busy(run, machine, -1.0)
        if machine.wear:
            pause(run, as_entity(machine.wear))
    station.finished += 1
    station.time_spent += now - job.joined
    station.wip -= 1.0
    station.wip_moment -= now
    station.empty += 1
    if station.queued:
        _mark_dirty(run, station)
    job.step = as_step(job.step).next
    if job.step:
        return False
    store = as_store(job.store)
    store.wip -= 1.0
    store.wip_moment -= now
    store.made += 1
    store.cycle_time += now - job.created
    return True


@compiled
def _resume_wear(run: Record, breakdown: Record) -> None:
    resume(run, breakdown)
    if breakdown.held:
        breakdown.held = 0
        launch(run, breakdown, WEAR)


@compiled
def wear(run: Record, breakdown: Record) -> None:
    """Start a machine's uptime. If only busy time counts, first wait until the machine works."""
    machine = as_machine(breakdown.machine)
    if machine.wear and not machine.processing:
        breakdown.held = 1
    else:
        wait(run, breakdown, machine.uptime, FAIL)


@compiled
def fail(run: Record, breakdown: Record) -> None:
    """Stop the machine, pause its job, and start the repair."""
    machine = as_machine(breakdown.machine)
    machine.down = 1
    if machine.processing:
        _add_busy(run, machine, -1.0)
    job = as_entity(machine.job)
    if machine.job and job.due > run.now:  # a task that ends at this instant is not paused
        pause(run, job)
    wait(run, breakdown, machine.repair, END_REPAIR)


@compiled
def end_repair(run: Record, breakdown: Record) -> None:
    """Restart the machine, resume its job, and start the next uptime."""
    machine = as_machine(breakdown.machine)
    machine.down = 0
    if machine.processing:
        _add_busy(run, machine, 1.0)
    if machine.job:
        job = as_entity(machine.job)
        resume(run, job)
        if job.held:
            job.held = 0
            launch(run, job, WORK)
    _mark_dirty(run, as_station(machine.station))
    wear(run, breakdown)
