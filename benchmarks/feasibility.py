"""Check that a CSV trace is a feasible schedule of an instance, with no code of the product."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    start: float
    end: float
    kind: str
    job: int
    step: int
    resource: str
    origin: str
    goal: str

    @property
    def station(self) -> str:
        return self.resource.rpartition(".")[0]

    def __str__(self) -> str:
        return f"{self.kind} on {self.resource} at {self.start:g}"


def read_trace(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return sorted(
            Row(
                float(row["start"]),
                float(row["end"]),
                row["kind"],
                int(row["job"] or 0),
                int(row["step"] or 0),
                row["resource"],
                row["from"],
                row["to"],
            )
            for row in csv.DictReader(file)
        )


def faults(
    trace, routes, makespan, trips=None, home=None, vehicles=0, *, setups=None, optimum=0
) -> list[str]:
    """List the trace's faults. Each station has one machine, and job n follows `routes[n - 1]`.

    A step gives its time on each station that can make it. `setups` gives, by station, the time
    from one (job, step) to the next. No true schedule ends before `optimum`.
    """
    rows = read_trace(trace)
    fleet = {f"vehicle.{number}" for number in range(1, vehicles + 1)}
    moves = [row for row in rows if row.kind not in ("process", "setup")]
    found = [
        *_of_jobs([row for row in rows if row.kind not in ("empty", "setup")], routes, home),
        *_of_resources(rows),
        *_of_setups(rows, setups or {}),
        *_of_vehicles(moves, fleet, trips or {}, home),
    ]
    last = max((row.end for row in rows if row.kind == "process"), default=0)
    if last != makespan:
        found.append(f"the last step ends at {last:g}, and the makespan is given as {makespan:g}")
    if last < optimum:
        found.append(f"the last step ends at {last:g}, before the optimum of {optimum:g}")
    return found


def _of_jobs(rows: list[Row], routes, home: str | None) -> Iterator[str]:
    """Check that each job has exactly the carries and steps of its route, one after another."""
    work = {(row.kind, row.job, row.step): row for row in rows}
    counts = Counter((row.kind, row.job, row.step) for row in rows)
    yield from (f"{work[key]} is there {count} times" for key, count in counts.items() if count > 1)
    for job, route in enumerate(routes, 1):
        place, ready = home, 0.0
        for step, times in enumerate(route, 1):
            process = work.get(("process", job, step))
            station = process.station if process else next(iter(times))
            for kind in ("carry", "process") if home and place != station else ("process",):
                if (row := work.pop((kind, job, step), None)) is None:
                    yield f"job {job} has no {kind} for step {step}"
                    continue
                if not row.start >= ready:
                    yield f"{row}: job {job} is not ready until {ready:g}"
                if kind == "carry" and (row.origin, row.goal) != (place, station):
                    yield f"{row}: job {job} must go from {place} to {station}"
                allowed = [(f"{at}.1", time) for at, time in times.items()]
                if kind == "process" and (row.resource, row.end - row.start) not in allowed:
                    needs = " or ".join(f"{time} on {at}" for at, time in times.items())
                    yield f"{row}: job {job} needs {needs}"
                ready = row.end
            place = station
    yield from (f"{row} belongs to no route" for row in work.values())


def _of_setups(rows: list[Row], setups) -> Iterator[str]:
    """Check that a machine has exactly the instance's setup between each two of its steps.

    The first step of a machine needs no setup, and a setup of no time needs no row.
    """
    unused = [row for row in rows if row.kind == "setup"]
    steps = sorted((row for row in rows if row.kind == "process"), key=lambda row: row.resource)
    for before, after in pairwise(steps):
        if before.resource != after.resource:
            continue
        origin, goal = (before.job, before.step), (after.job, after.step)
        time = setups.get(after.station, {}).get(origin, {}).get(goal, 0)
        fitting = [
            row
            for row in unused
            if (row.resource, (row.job, row.step), row.end - row.start)
            == (after.resource, goal, time)
            and before.end <= row.start <= row.end <= after.start
        ]
        if fitting:
            unused.remove(fitting[0])
        elif time:
            yield f"{after}: job {after.job} needs a setup of {time} after job {before.job}"
    yield from (f"{row} is not a setup of the instance" for row in unused)


def _of_resources(rows: list[Row]) -> Iterator[str]:
    by_resource = defaultdict(list)
    for row in rows:
        by_resource[row.resource].append(row)
        if row.start < 0:
            yield f"{row} starts before time 0"
    for resource_rows in by_resource.values():
        yield from (f"{b} overlaps {a}" for a, b in pairwise(resource_rows) if b.start < a.end)


def _of_vehicles(moves: list[Row], fleet: set[str], trips, home: str | None) -> Iterator[str]:
    places = dict.fromkeys(fleet, home)
    for row in moves:
        if row.resource not in fleet:
            yield f"{row}: there is no such vehicle"
            continue
        if row.origin != places[row.resource]:
            yield f"{row}: it leaves {row.origin}, but stands at {places[row.resource]}"
        if row.end - row.start != trips.get(row.origin, {}).get(row.goal):
            yield f"{row}: that is not the time from {row.origin} to {row.goal}"
        places[row.resource] = row.goal
