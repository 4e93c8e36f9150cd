"""The workers and tools that stations share. Each one is a unit of a pool.

A step takes all units that it `uses` together with its machine. A job takes all units that it
`holds` before anything else. So no job waits for a unit while it keeps something that the unit's
holder needs.
"""

from heapq import heappop, heappush

from controller.kernel.entity import Wants
from models.control.rules import choice_rule
from models.control.views import resource_view
from models.plant.schema import Plant
from models.state.floor import Floor, FloorRun, Job, Unit
from models.state.updates import begin_use, end_use, trace

START = "start"  # the Hold where jobs wait for a permit, and for the units that they hold


class Pools:
    """Gives free workers and tools to jobs, by the rule of each pool."""

    def __init__(self, plant: Plant) -> None:
        self.rules = {
            name: choice_rule(plant, plan.choose or (), f"{name} choice")
            for name, plan in plant.resources.items()
        }

    def take(self, run: FloorRun, job: Job, wants: Wants) -> list[Unit]:
        """Give the wanted units to the job, and return them. Enough units must be free."""
        taken = []
        for name, count in wants:
            pool, rule = run.state.pools[name], self.rules[name]
            free = [unit for unit in pool.units if unit.free]
            free.sort(key=lambda unit: rule(resource_view(run, unit.name, unit.number), job, run))
            pool.busy.add(count, run.now)
            taken += free[:count]
        for unit in taken:
            unit.job = job
            begin_use(run, unit.name)
        return taken

    def start_jobs(self, run: FloorRun) -> bool:
        """Start the jobs that can start, the oldest first. Return whether there was any."""
        floor = run.state
        floor.starts_dirty = started = False
        while firsts := [
            heap[0] for heap in floor.start_requests.values() if heap and can_start(run, heap[0][3])
        ]:
            job = min(firsts)[3]
            part = job.store.part
            heappop(floor.start_requests[part.name])
            floor.holding[job] = self.take(run, job, part.holds)
            job.store.started += 1
            run.proceed(job)
            started = True
        return started


def are_free(floor: Floor, wants: Wants) -> bool:
    """Return whether each pool has the wanted number of free units, which no crew waits for."""
    wanted = ((floor.pools[name], count) for name, count in wants)
    return all(
        sum(unit.free for unit in pool.units) - pool.reserved >= count for pool, count in wanted
    )


def can_start(run: FloorRun, job: Job) -> bool:
    """Return whether a permit is free for the job, and all units that it holds."""
    part = job.store.part
    return job.store.started < part.permits and are_free(run.state, part.holds)


def ask_to_start(job: Job, run: FloorRun) -> str | None:
    """Make the job wait for its start, if its part needs a permit or holds units."""
    floor = run.state
    part = job.store.part
    if not part.waits_to_start:
        return None
    heappush(
        floor.start_requests.setdefault(part.name, []), (-job.priority, job.created, job.id, job)
    )
    floor.starts_dirty = run.unsettled = True
    return START


def give_back(run: FloorRun, units: list[Unit]) -> None:
    """Return the units to their pools, and empty the list."""
    floor = run.state
    for unit in units:
        if run.notes is not None:
            since, machine = floor.usage[unit.name].since, unit.machine and unit.machine.name
            trace(run, "use", unit.name, since, unit.job, destination=machine)
        unit.job = unit.machine = None
        unit.pool.busy.add(-1.0, run.now)
        end_use(run, unit.name)
        floor.dirty_stations += [floor.stations[name] for name in unit.pool.stations]
        run.unsettled = True
    units.clear()


def release_held(job: Job, run: FloorRun) -> None:
    """Give back the permit and the units that the job has held since its start."""
    floor = run.state
    if (units := floor.holding.pop(job, None)) is not None:
        give_back(run, units)
        job.store.started -= 1
        floor.starts_dirty = run.unsettled = True


def describe_shortage(floor: Floor, wants: Wants) -> str:
    """Name the wanted units that are not free, such as "2 of fitter"."""
    return " and ".join(
        f"{count} of {name}" + (f" ({closed})" if (closed := floor.pools[name].closed) else "")
        for name, count in wants
        if not are_free(floor, ((name, count),))
    )


def explain_start_wait(job: Job, run: FloorRun) -> str:
    """Say what a job that cannot start waits for."""
    part = job.store.part
    return (
        describe_shortage(run.state, part.holds)
        or f"one of the {part.permits:g} cards of {part.name}"
    )
