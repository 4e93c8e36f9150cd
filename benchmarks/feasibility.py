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


def faults(trace, routes, makespan, trips=None, home=None, vehicles=0) -> list[str]:
    """List the trace's faults. Each station has one machine, and job n follows `routes[n - 1]`."""
    rows = read_trace(trace)
    fleet = {f"vehicle.{number}" for number in range(1, vehicles + 1)}
    found = [
        *_of_jobs(rows, routes, home),
        *_of_resources(rows),
        *_of_vehicles([row for row in rows if row.kind != "process"], fleet, trips or {}, home),
    ]
    last = max((row.end for row in rows if row.kind == "process"), default=0)
    if last != makespan:
        found.append(f"the last step ends at {last:g}, and the makespan is given as {makespan:g}")
    return found


def _of_jobs(rows: list[Row], routes, home: str | None) -> Iterator[str]:
    """Check that each job has exactly the carries and steps of its route, one after another."""
    work = {(row.kind, row.job, row.step): row for row in rows if row.kind != "empty"}
    counts = Counter((row.kind, row.job, row.step) for row in rows if row.kind != "empty")
    yield from (f"{work[key]} is there {count} times" for key, count in counts.items() if count > 1)
    for job, route in enumerate(routes, 1):
        place, ready = home, 0.0
        for step, (station, time) in enumerate(route, 1):
            for kind in ("carry", "process") if home and place != station else ("process",):
                if (row := work.pop((kind, job, step), None)) is None:
                    yield f"job {job} has no {kind} for step {step}"
                    continue
                if row.start < ready:
                    yield f"{row}: job {job} is not ready until {ready:g}"
                if kind == "carry" and (row.origin, row.goal) != (place, station):
                    yield f"{row}: job {job} must go from {place} to {station}"
                done = row.resource, row.end - row.start
                if kind == "process" and done != (f"{station}.1", time):
                    yield f"{row}: job {job} needs {time} on {station}"
                ready = row.end
            place = station
    yield from (f"{row} belongs to no route" for row in work.values())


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
