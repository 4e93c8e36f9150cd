"""Workers and tools that stations share.

A step takes all that it `uses` together with its machine, and a job takes all that it `holds`
before anything else. So nobody waits for one while keeping what its holder needs.
"""

from heapq import heappop, heappush

from controller.kernel.entity import Wants
from controller.kernel.run import Run
from models.control.rules import resource_rule
from models.control.views import resource_view
from models.plant.schema import Plant
from models.state.floor import Floor, Job, Unit, begin_use, end_use, trace

START = "start"


class Pools:
    def __init__(self, plant: Plant) -> None:
        self.rules = {
            name: resource_rule(plant, it.choose or (), f"{name} choice")
            for name, it in plant.resources.items()
        }

    def take(self, run: Run, job: Job, wants: Wants) -> list[Unit]:
        taken = []
        for name, count in wants:
            pool, rule = run.state.pools[name], self.rules[name]
            free = [unit for unit in pool.units if unit.free]
            free.sort(key=lambda it: rule(resource_view(run, it.name, it.number), job, run))
            pool.busy.add(count, run.now)
            taken += free[:count]
        for unit in taken:
            unit.job = job
            begin_use(run, unit.name)
        return taken

    def let_start(self, run: Run) -> bool:
        """Start the jobs that can have what they hold, the longest waiting first."""
        floor: Floor = run.state
        floor.starts_dirty = started = False
        while firsts := [
            it[0] for it in floor.start_requests.values() if it and can_start(run, it[0][3])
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
    return all(sum(it.free for it in floor.pools[name].units) >= count for name, count in wants)


def can_start(run: Run, job: Job) -> bool:
    part = job.store.part
    return job.store.started < part.permits and are_free(run.state, part.holds)


def ask_to_start(job: Job, run: Run) -> str | None:
    floor: Floor = run.state
    part = job.store.part
    if not part.waits_to_start:
        return None
    heappush(
        floor.start_requests.setdefault(part.name, []), (-job.priority, job.created, job.id, job)
    )
    floor.starts_dirty = run.unsettled = True
    return START


def give_back(run: Run, units: list[Unit]) -> None:
    floor: Floor = run.state
    for unit in units:
        if run.notes is not None:
            trace(run, "use", unit.name, floor.usage[unit.name].since, unit.job)
        unit.job = None
        unit.pool.busy.add(-1.0, run.now)
        end_use(run, unit.name)
        floor.dirty_stations += [floor.stations[name] for name in unit.pool.stations]
        run.unsettled = True
    units.clear()


def let_go(job: Job, run: Run) -> None:
    """The job gives back what it has held since its start."""
    floor: Floor = run.state
    if (units := floor.holding.pop(job, None)) is not None:
        give_back(run, units)
        job.store.started -= 1
        floor.starts_dirty = run.unsettled = True


def lacking(floor: Floor, wants: Wants) -> str:
    return " and ".join(f"{n} of {name}" for name, n in wants if not are_free(floor, ((name, n),)))


def why_unstarted(job: Job, run: Run) -> str:
    part = job.store.part
    return lacking(run.state, part.holds) or f"one of the {part.permits:g} cards of {part.name}"
