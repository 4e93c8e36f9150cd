"""A station's queue and its machines: joining, setup and processing."""

from collections.abc import Sequence
from heapq import heappush

from controller.kernel.blocks import Hold, Label
from controller.kernel.messages import words
from controller.kernel.parameters import Function, Time
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.waits import listed
from models.control.rules import JobRule
from models.floor import pools
from models.floor.steps import Steps
from models.state.floor import Floor, Job, Machine, end_use, trace

QUEUE = "queue"


def queue_steps(rules: dict[str, JobRule]) -> Steps:
    def join_queue(job: Job, run: Run) -> None:
        floor: Floor = run.state
        job.last_station = name = job.station
        station = floor.stations[name]
        job.joined = now = run.now
        station.wip.value += 1.0
        station.wip.moment += now
        heappush(station.queue, (-job.priority, rules[name](job, run), job.id, job))
        for machine in station.machines:
            if machine.job is None:  # with all busy, nothing is decided until one is freed
                floor.dirty_stations.append(station)
                run.unsettled = True
                return

    return [Label("join the queue"), join_queue, Hold(QUEUE, why=_why_queued)]


def work_steps(*, setups: bool, failures: bool, before: Steps, after: Steps) -> Steps:
    """From a job being in its machine to the end of the step, with more round the processing."""
    steps: Steps = [Label("work")]
    if setups:
        steps += [
            _start_setup,
            task("setup", lambda job, run: job.step.setup, lambda job, run: step_args(job)),
            _end_setup,
            Label("set up"),
        ]
    steps += before
    if failures:
        steps += [_skip_repair, Hold("repair", why=_why_down), Label("repaired")]
    process = task("process", lambda job, run: job.step.time, _process_args)
    return [*steps, _start, process, *after, Label("step done"), _end]


def task(op: str, takes: Time, args: Function[Sequence[int]]) -> Pending:
    return Pending(
        lambda job, run: job.station,
        op,
        machine=lambda job, run: job.machine.number,
        args=args,
        takes=takes,
        retry_from="again",
        label=op,
    )


def _process_args(job: Job, run: Run) -> tuple[int, ...]:
    others = len(machine_of(job).batch)
    return (*step_args(job), others) if others else step_args(job)


def step_args(job: Job) -> tuple[int, ...]:
    return (*words(job.id), job.step.number, job.step.recipe, job.store.part.number & 0xFFFF)


def machine_of(job: Job) -> Machine:
    assert job.machine
    return job.machine


def _start_setup(job: Job, run: Run) -> str | None:
    machine = machine_of(job)
    idle = machine.down or not machine.in_service
    if idle or not job.step.setup or machine.part == job.store.part.name:
        return "set up"
    machine.part, machine.since = None, run.now
    return None


def _end_setup(job: Job, run: Run) -> None:
    machine = machine_of(job)
    machine.part = job.store.part.name
    if run.notes is not None:
        trace(run, "setup", machine.name, machine.since, job)


def _skip_repair(job: Job, run: Run) -> str | None:
    return None if machine_of(job).down else "repaired"


def _start(job: Job, run: Run) -> str | None:
    machine = job.machine
    assert machine
    if not machine.in_service:
        return "turn back"
    machine.part = job.store.part.name
    machine.since = now = run.now
    machine.processing = True
    busy = machine.station.busy
    busy.value += 1.0
    busy.moment += now
    if uptime_clock := machine.uptime_clock:
        if uptime_clock in run.paused:
            run.resume(uptime_clock)
        elif uptime_clock in run.holds["first task"]:
            run.proceed(uptime_clock)
    return None


def stop_processing(job: Job, run: Run) -> None:
    machine = job.machine
    if machine and machine.processing:
        machine.processing = False
        if not machine.down:  # a breakdown has stopped both clocks already
            busy = machine.station.busy
            busy.value -= 1.0
            busy.moment -= run.now
            if machine.uptime_clock:
                run.pause(machine.uptime_clock)


def _end(job: Job, run: Run) -> None:
    machine, now = job.machine, run.now
    assert machine
    stop_processing(job, run)
    station = machine.station
    station.finished += 1
    station.time_spent += now - job.joined
    station.wip.value -= 1.0
    station.wip.moment -= now
    if job.step.last and job not in run.state.verdicts:
        store = job.store
        store.wip.value -= 1.0
        store.wip.moment -= now
        store.counts.made += 1
        store.counts.cycle_time += now - job.created
    if run.notes is not None:
        trace(run, "process", machine.name, machine.since, job)


def free_machine(job: Job, run: Run) -> None:
    """The job is out of its machine. That is free once the rest of its batch is, too."""
    if (machine := job.machine) is None:
        return
    job.machine = None
    if machine.batch:
        if machine.job is job:
            machine.job = machine.batch.pop(0)
        else:
            machine.batch.remove(job)
        return
    machine.job, station = None, machine.station
    if station.has_rules:
        end_use(run, machine.name)
        pools.give_back(run, machine.tools)
    if station.queue:
        run.state.dirty_stations.append(station)
        run.unsettled = True


def leave_queue(job: Job, run: Run) -> None:
    """The job leaves a station's queue or machine with its step undone."""
    run.state.stations[job.station].wip.add(-1.0, run.now)
    free_machine(job, run)


def _why_queued(job: Job, run: Run) -> str:
    if (look_ahead := run.state.look_ahead) and job.station in look_ahead.waiting:
        return f"look-ahead, which keeps a machine at {job.station} for another job"
    station = run.state.stations[job.station]
    if station.has_rules and any(machine.free for machine in station.machines):
        others = f"the rest of its batch, or the remove check, at {station.name}"
        return pools.lacking(run.state, job.step.uses) or others
    states = [
        f"{it.name} has {it.job}" if it.job else f"{it.name} is {_absence(it)}"
        for it in station.machines
    ]
    return f"a machine at {job.station}: {listed(states)}"


def _absence(machine: Machine) -> str:
    return "broken down" if machine.down else "free" if machine.in_service else "out of service"


def _why_down(job: Job, run: Run) -> str:
    return f"the repair of {machine_of(job).name}"
