"""The crews that repair and maintain machines. A crew consists of ordinary workers and tools.

The entity of a breakdown or of a maintenance passes the steps of `call_steps` before its work, and
those of `dismiss_steps` after it. Its attribute "machine" is the machine, and "crew" says what it
needs. Calls are served in the order in which they were made, and before any step of a job.

The job in a stopped machine may hold the only fitter. So when a machine calls a crew, its job lends
all units that any crew could need, and takes them back before the machine works again. A call gets
all its units at once. So whoever waits holds no unit that a crew needs, and no deadlock can arise.
"""

import math
from collections import Counter

from controller.kernel.blocks import Hold, Label
from controller.kernel.entity import Entity, Wants
from models.floor import pools
from models.floor.steps import Steps
from models.floor.working_time import WorkingTime
from models.state.floor import Floor, FloorRun, Machine, Unit
from models.state.updates import begin_use


def call_steps(work: str) -> Steps:
    """Return the steps that wait for the crew of some `work`. They end at the label `work`."""

    def call_crew(stop: Entity, run: FloorRun) -> str | None:
        if not stop.attrs["crew"]:
            return work
        run.state.crew_calls[stop] = None
        run.unsettled = True
        return None

    return [call_crew, Hold(f"{work} crew", why="its crew", idle=True), Label(work)]


def dismiss_steps(work: str) -> Steps:
    """Return the steps that free the crew, and give the machine's job back what it has lent."""
    onward = f"after {work}"

    def dismiss_crew(stop: Entity, run: FloorRun) -> str | None:
        floor = run.state
        if not floor.pools:
            return onward
        machine: Machine = stop.attrs["machine"]
        pools.give_back(run, crew_at(floor, machine))
        if not _lent(machine):
            machine.has_lent = False
            return onward
        floor.job_calls[stop] = None
        run.unsettled = True
        return None

    hold = Hold(f"workers after {work}", why="the workers of its job", idle=True)
    return [dismiss_crew, hold, Label(onward)]


def crew_at(floor: Floor, machine: Machine) -> list[Unit]:
    """Return the workers and tools that repair or maintain the machine now."""
    return [unit for pool in floor.pools.values() for unit in pool.units if unit.machine is machine]


def _lent(machine: Machine) -> Wants:
    """Return the units that the step of the machine's job uses, but does not have."""
    if machine.job is None or not machine.has_lent:
        return ()
    held = Counter(unit.name.rpartition(".")[0] for unit in machine.tools)
    return tuple((Counter(dict(machine.job.step.uses)) - held).items())


def serve(run: FloorRun, shared: pools.Pools) -> bool:
    """Give units to each call that can have them, and return whether there was any.

    A call that needs several units could wait for ever, if steps took each one that became free.
    So the units that a waiting call needs are reserved, unless some of them cannot work at all.
    """
    floor = run.state
    reserved = {name: pool.reserved for name, pool in floor.pools.items() if pool.reserved}
    if not (floor.crew_calls or floor.job_calls or reserved):
        return False
    for name in reserved:
        floor.pools[name].reserved = 0
    for stop in floor.crew_calls:
        _lend(run, stop.attrs["machine"])
    served = False
    for stop in (*floor.job_calls, *floor.crew_calls):
        if pools.are_free(floor, wants := _wants(floor, stop)):
            _hand_over(run, shared, stop, wants)
            served = True
        elif _could_work(floor, wants):
            for name, count in wants:
                floor.pools[name].reserved += count
    for name, count in reserved.items():
        if floor.pools[name].reserved < count:
            floor.dirty_stations += [floor.stations[each] for each in floor.pools[name].stations]
    return served


def _wants(floor: Floor, stop: Entity) -> Wants:
    crew: Wants = stop.attrs["crew"]
    return _lent(stop.attrs["machine"]) if stop in floor.job_calls else crew


def _lend(run: FloorRun, machine: Machine) -> None:
    if lent := [unit for unit in machine.tools if unit.pool.has_crews]:
        machine.tools = [unit for unit in machine.tools if not unit.pool.has_crews]
        machine.has_lent = True
        pools.give_back(run, lent)


def _could_work(floor: Floor, wants: Wants) -> bool:
    return all(
        sum(not unit.outage for unit in floor.pools[name].units) >= count for name, count in wants
    )


def _hand_over(run: FloorRun, shared: pools.Pools, stop: Entity, wants: Wants) -> None:
    floor = run.state
    machine: Machine = stop.attrs["machine"]
    if stop in floor.job_calls:
        del floor.job_calls[stop]
        machine.has_lent = False
        if machine.job:
            machine.tools += shared.take(run, machine.job, wants)
    else:
        del floor.crew_calls[stop]
        for name, count in wants:
            pool = floor.pools[name]
            pool.busy.add(count, run.now)
            for unit in [unit for unit in pool.units if unit.free][:count]:
                unit.machine = machine
                begin_use(run, unit.name)
    run.proceed(stop)


def stranded_machines(run: FloorRun, time: WorkingTime) -> list[Machine]:
    """Return the machines that wait for workers who are out of service, or have no more shifts."""
    floor, machines = run.state, []
    for stop in (*floor.job_calls, *floor.crew_calls):
        wants = _wants(floor, stop)
        hours = time.hours(run, *(time.plant.resources[name].calendar for name, _ in wants))
        if hours.next_open(run.now) == math.inf or any(
            sum(unit.in_service for unit in floor.pools[name].units) < count
            for name, count in wants
        ):
            machines.append(stop.attrs["machine"])
    return machines


def may_delay_a_step(floor: Floor) -> bool:
    """Return whether a crew has a worker or a tool that a queued job may need."""
    lending = (pool for pool in floor.pools.values() if any(unit.machine for unit in pool.units))
    return any(floor.stations[name].queue for pool in lending for name in pool.stations)
