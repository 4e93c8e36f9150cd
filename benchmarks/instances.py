"""Read public scheduling instances from a folder, and write them as plant files and orders."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from shopfloor.cli import main

HOME = "LU"
VEHICLES = 2

Route = list[dict[str, int]]  # for each step, its time on each station that can make it
Setups = dict[str, dict[tuple[int, int], dict[tuple[int, int], int]]]


@dataclass(frozen=True)
class Instance:
    """An instance has one job per route. The part `J3` has the third route, and job number 3."""

    name: str
    routes: list[Route]
    best: int | None  # the least makespan known
    trips: dict[str, dict[str, int]] = field(default_factory=dict)  # empty without vehicles
    setups: Setups = field(default_factory=dict)  # by station, from one (job, step) to another
    optimal: bool = False  # whether the source says that no makespan is below `best`

    def plant(self, **control: object) -> str:
        used = {station for route in self.routes for step in route for station in step}
        plant = {
            "format": 1,
            "name": self.name,
            "stations": {name: self._station(name) for name in sorted(used | set(self.trips))},
            "parts": {
                f"J{job}": {"route": [self._step(job, n) for n in range(1, len(route) + 1)]}
                for job, route in enumerate(self.routes, 1)
            },
            "control": control,
        }
        if self.trips:
            plant["transport"] = {"vehicles": VEHICLES, "home": HOME, "times": self.trips}
        return tomli_w.dumps(plant)

    def _station(self, name: str) -> dict[str, object]:
        setups = {
            _family(*before): {_family(*after): time for after, time in times.items()}
            for before, times in self.setups.get(name, {}).items()
        }
        return {"setups": setups} if setups else {}

    def _step(self, job: int, step: int) -> dict[str, object]:
        options = [
            {"station": at, "time": time} for at, time in self.routes[job - 1][step - 1].items()
        ]
        keys = {"options": options} if len(options) > 1 else options[0]
        return keys | {"family": _family(job, step)} if self.setups else keys

    def orders(self) -> str:
        return "id,part\n" + "".join(f"{n},J{n}\n" for n in range(1, len(self.routes) + 1))

    def makespan(self, folder: Path, **control: object) -> float:
        """Run `shopfloor simulate` with this `[control]`, and leave trace.csv in the folder."""
        (folder / "plant.toml").write_text(self.plant(**control))
        (folder / "orders.csv").write_text(self.orders())
        return simulate(folder, self.name)["makespan"]["mean"]


def _family(job: int, step: int) -> str:
    return f"J{job}-{step}"


def simulate(folder: Path, name: str) -> dict[str, Any]:
    """Simulate the folder's plant.toml and orders.csv, write trace.csv, and return the measures."""
    plant, orders, trace = folder / "plant.toml", folder / "orders.csv", folder / "trace.csv"
    with redirect_stdout(io.StringIO()) as output:
        code = main(
            ["simulate", str(plant), "--orders", str(orders), "--trace", str(trace), "--json"]
        )
    result = json.loads(output.getvalue())
    if code:
        raise SystemExit(f"{name}: {result['error']}")
    return result


def rows(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        raise SystemExit(f"{path} is missing. Name the folder that holds the instances.")
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def job_shops(folder: Path) -> list[Instance]:
    """Read the instances that best.csv lists, each from NAME.txt in OR-Library format."""
    return [
        Instance(row["instance"], _routes(folder / f"{row['instance']}.txt"), int(row["makespan"]))
        for row in rows(folder / "best.csv")
    ]


def _routes(path: Path) -> list[Route]:
    lines = [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]
    (jobs, _), *body = filter(None, lines)
    return [
        [{f"M{machine}": int(time)} for machine, time in zip(line[::2], line[1::2], strict=True)]
        for line in body[: int(jobs)]
    ]


def bilge_ulusoy_cells(folder: Path) -> list[Instance]:
    """Read the instances that best.csv lists: job sets (jobsets.csv) on layouts (layouts.csv)."""
    jobsets = defaultdict(lambda: defaultdict(list))
    for row in sorted(rows(folder / "jobsets.csv"), key=lambda r: (int(r["job"]), int(r["step"]))):
        jobsets[row["jobset"]][row["job"]].append({row["machine"]: int(row["time"])})
    layouts = defaultdict(lambda: defaultdict(dict))
    for row in rows(folder / "layouts.csv"):
        if row["from"] != row["to"]:
            layouts[row["layout"]][row["from"]][row["to"]] = int(row["time"])
    return [
        Instance(
            row["instance"],
            list(jobsets[row["jobset"]].values()),
            int(row["makespan"]),
            dict(layouts[row["layout"]]),
        )
        for row in rows(folder / "best.csv")
    ]


def flexible_shops(folder: Path) -> dict[str, list[Instance]]:
    """Read the three sets of flexible job shops, including those that best.csv does not list."""
    known = {row["file"]: row for row in rows(folder / "best.csv")}
    sets = defaultdict(list)
    for pattern in ("brandimarte/*.txt", "deroussi-norre/*.dat", "fattahi-setups/*.fjs"):
        for path in sorted(folder.glob(pattern), key=lambda path: (len(path.name), path.name)):
            row = known.get(f"{path.parent.name}/{path.name}")
            shop = flexible_shop(path)
            if row:
                shop = replace(shop, best=int(row["makespan"]), optimal=row["proven"] != "no")
            sets[path.parent.name].append(shop)
    return dict(sets)


def flexible_shop(path: Path) -> Instance:
    """Read a header, a line for each job, and then the matrices that the file's suffix implies.

    A .dat file has the trip times, with the depot first. A .fjs file has a matrix of setup times
    for each machine, with a row and a column for each step of each job.
    """
    header, *lines = filter(None, map(str.split, path.read_text().splitlines()))
    jobs, machines = int(header[0]), [f"M{number}" for number in range(1, int(header[1]) + 1)]
    try:
        routes = [_flexible_route(map(int, line), machines) for line in lines[:jobs]]
        matrix = [list(map(int, line)) for line in lines[jobs:]]
        if path.suffix == ".dat":
            return Instance(path.stem, routes, None, trips=_between([HOME, *machines], matrix))
        if path.suffix == ".fjs":
            return Instance(path.stem, routes, None, setups=_setups(routes, machines, matrix))
        if matrix or len(routes) < jobs:
            raise ValueError(f"The file must have {jobs} jobs.")
    except ValueError as error:
        raise SystemExit(f"{path}: The instance is damaged. {error}") from None
    return Instance(path.stem, routes, None)


def _flexible_route(numbers: Iterator[int], machines: list[str]) -> Route:
    try:
        route = [
            {f"M{next(numbers)}": next(numbers) for _ in range(next(numbers))}
            for _ in range(next(numbers))
        ]
    except StopIteration:
        raise ValueError("A job's line is too short.") from None
    if list(numbers) or not all(step and set(step) <= set(machines) for step in route):
        raise ValueError("A job's line is too long, or does not name the instance's machines.")
    return route


def _between(names: list[Any], matrix: list[list[int]]) -> dict[Any, dict[Any, int]]:
    """Return a square matrix by the names of its rows and columns, without its diagonal."""
    return {
        origin: {goal: time for goal, time in zip(names, row, strict=True) if goal != origin}
        for origin, row in zip(names, matrix, strict=True)
    }


def _setups(routes: list[Route], machines: list[str], matrix: list[list[int]]) -> Setups:
    """Return the setup times between the steps that each machine can make."""
    steps = {
        (job, number): step
        for job, route in enumerate(routes, 1)
        for number, step in enumerate(route, 1)
    }
    if len(matrix) != len(steps) * len(machines):
        raise ValueError("Each machine must have one row of setup times for each step.")
    setups = {}
    for index, machine in enumerate(machines):
        times = _between(list(steps), matrix[index * len(steps) : (index + 1) * len(steps)])
        own = [key for key, step in steps.items() if machine in step]
        if len(own) > 1:
            setups[machine] = {a: {b: times[a][b] for b in own if b != a} for a in own}
    return setups
