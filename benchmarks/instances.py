"""Read public scheduling instances from a folder, and write them as plant files and orders."""

import csv
import io
import json
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

from shopfloor.cli import main

HOME = "LU"
VEHICLES = 2

Route = list[tuple[str, int]]  # each step's station and time


@dataclass(frozen=True)
class Instance:
    """An instance has one job per route. The part `J3` has the third route, and job number 3."""

    name: str
    routes: list[Route]
    best: int  # the least makespan known
    trips: dict[str, dict[str, int]] = field(default_factory=dict)  # empty without vehicles

    def plant(self, **control: object) -> str:
        stations = {station for route in self.routes for station, _ in route} | set(self.trips)
        plant = {
            "format": 1,
            "name": self.name,
            "stations": {station: {} for station in sorted(stations)},
            "parts": {
                f"J{number}": {"route": [{"station": at, "time": time} for at, time in route]}
                for number, route in enumerate(self.routes, 1)
            },
            "control": control,
        }
        if self.trips:
            plant["transport"] = {"vehicles": VEHICLES, "home": HOME, "times": self.trips}
        return tomli_w.dumps(plant)

    def orders(self) -> str:
        return "id,part\n" + "".join(f"{n},J{n}\n" for n in range(1, len(self.routes) + 1))

    def makespan(self, folder: Path, **control: object) -> float:
        """Run `shopfloor simulate` with this `[control]`, and leave trace.csv in the folder."""
        plant, orders, trace = folder / "plant.toml", folder / "orders.csv", folder / "trace.csv"
        plant.write_text(self.plant(**control))
        orders.write_text(self.orders())
        with redirect_stdout(io.StringIO()) as output:
            code = main(
                ["simulate", str(plant), "--orders", str(orders), "--trace", str(trace), "--json"]
            )
        result = json.loads(output.getvalue())
        if code:
            raise SystemExit(f"{self.name}: {result['error']}")
        return result["makespan"]["mean"]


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
        [(f"M{machine}", int(time)) for machine, time in zip(line[::2], line[1::2], strict=True)]
        for line in body[: int(jobs)]
    ]


def bilge_ulusoy_cells(folder: Path) -> list[Instance]:
    """Read the instances that best.csv lists: job sets (jobsets.csv) on layouts (layouts.csv)."""
    jobsets = defaultdict(lambda: defaultdict(list))
    for row in sorted(rows(folder / "jobsets.csv"), key=lambda r: (int(r["job"]), int(r["step"]))):
        jobsets[row["jobset"]][row["job"]].append((row["machine"], int(row["time"])))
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
