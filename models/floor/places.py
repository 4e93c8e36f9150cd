"""Places at stations that hold a limited number of jobs, and who may take one.

A job keeps its place until it has the next, so full stations could wait for each other in a
circle. A place is therefore granted only if all jobs could still finish, one after another:
Dijkstra's banker's rule. docs/model/transport.md has the argument.
"""

from collections import Counter
from dataclasses import replace
from heapq import heappush

from controller.kernel.blocks import Hold, Label
from controller.kernel.entity import Entity
from controller.kernel.run import Run
from controller.kernel.waits import Wait, listed, waits
from models.control.rules import Rules
from models.floor import queues
from models.floor.steps import Steps
from models.state.catalog import Step
from models.state.floor import Floor, Job, Station, remove_from_heaps

PLACE = "place"


def place_steps(rules: Rules) -> Steps:
    def ask_for_place(job: Job, run: Run) -> str | None:
        floor: Floor = run.state
        step = job.step
        if not step.needs_place or (job.claim and job.claim.station == step.station):
            _claim(run, job, step if step.needs_place else None)
            return "placed"
        if job not in floor.leaving:
            job.joined = run.now
        heappush(floor.place_requests.setdefault(_kind(job), []), rules.rank(job, run))
        floor.places_dirty = run.unsettled = True
        return None

    return [ask_for_place, Hold(PLACE, why=_why), Label("placed")]


def _kind(job: Job) -> tuple[str, int, int | None]:
    """Jobs of one part between the same two stops are alike to the banker, who tries just one."""
    return job.store.part.name, job.index, job.claim.number if job.claim else None


def _claim(run: Run, job: Job, step: Step | None) -> None:
    floor: Floor = run.state
    if step:
        floor.placed[job] = None
    elif job.claim:
        del floor.placed[job]
    else:
        return
    job.claim = step
    floor.places_dirty = run.unsettled = True


def vacate(job: Job, run: Run) -> None:
    """The job is off the station that it is leaving, whose place is now free."""
    floor: Floor = run.state
    if job in floor.leaving:
        queues.depart(job, run)
    target = floor.stations[job.claim.station] if job.claim else None
    if job.place is not target:
        if job.place:
            job.place.taken -= 1
            floor.places_dirty = run.unsettled = True
        job.place = target


def give_up_places(job: Job, run: Run) -> None:
    """The job is off the floor."""
    vacate(job, run)
    _claim(run, job, None)
    vacate(job, run)


def admit(run: Run, rules: Rules, *, safely: bool) -> bool:
    """Grant what places can be granted. Jobs that will free one go first."""
    floor: Floor = run.state
    floor.places_dirty = granted = False
    while job := _next_admitted(run, rules, safely):
        remove_from_heaps(floor.place_requests, job)
        floor.stations[job.station].taken += 1
        _claim(run, job, job.step)
        job.begun = granted = True
        run.proceed(job)
    return granted


def _next_admitted(run: Run, rules: Rules, safely: bool) -> Job | None:
    floor: Floor = run.state
    lines = [it for it in floor.place_requests.values() if _free(floor.stations[it[0][3].station])]
    hopeful: dict[object, Job] = {}
    for job in rules.line_up(run, lines) if lines else ():
        hopeful.setdefault(_kind(job), job)
    for job in sorted(hopeful.values(), key=lambda job: job.claim is None):
        # While a place stays free there, the grant takes nothing from anyone else.
        if not safely or _free(floor.stations[job.station]) > 1 or is_safe(floor, job):
            return job
    return None


def _free(station: Station) -> int:
    return (station.places or 0) - station.taken


def is_safe(floor: Floor, moved: Job | None = None) -> bool:
    """Whether all jobs could finish one at a time, if `moved` had the place that it asks for."""
    claims = Counter(job.claim for job in floor.placed if job is not moved and job.claim)
    if moved:
        claims[moved.step] += 1
    taken: Counter[str] = Counter()
    for step, count in claims.items():
        taken[step.station] += count
    full = {name for name, count in taken.items() if count >= (floor.stations[name].places or 0)}
    while full:
        opened = {
            step.station
            for step in claims
            if step.station in full
            and all(name == step.station or name not in full for name in step.ahead)
        }
        if not opened:
            return False
        full -= opened
    return True


def _why(job: Job, run: Run) -> str:
    floor: Floor = run.state
    station = floor.stations[job.station]
    if _free(station):
        return f"a place at {station.name}, where the last is kept so that other jobs can finish"
    inside = [repr(other) for other in occupants(floor, station)]
    return f"a place at {station.name}, which holds {listed(inside)}"


def explained(run: Run, entities: list[Entity]) -> list[Wait]:
    """As `waits`. Naming a station's occupants walks all jobs, so it is done once for each."""
    place_requests, first = run.holds.get(PLACE, ()), dict[str, Entity]()
    examples = [
        first.setdefault(it.step.station, it)
        if isinstance(it, Job) and it in place_requests
        else it
        for it in entities
    ]
    distinct = list(dict.fromkeys(examples))
    found = dict(zip(distinct, waits(run, distinct), strict=True))
    return [replace(found[like], who=repr(it)) for it, like in zip(entities, examples, strict=True)]


def occupants(floor: Floor, station: Station) -> list[Job]:
    return [
        job
        for job in floor.jobs.values()
        if job.place is station or (job.claim and job.claim.station == station.name)
    ]
