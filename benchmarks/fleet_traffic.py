"""Carry 100 jobs on each real layout, and compare with vehicles that never block each other.

python benchmarks/fleet_traffic.py FOLDER [--seeds 3]

The folder `graphs` in FOLDER has the layouts as plain JSON. Each job starts at the home station,
and visits some other stations at random. The peer is the same plant with a table of the shortest
travel times. A checker reads only the trace and the graph.
"""

import argparse
import json
import math
import sys
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from random import Random
from statistics import geometric_mean

import tomli_w

from benchmarks.figures import at_most
from controller.errors import BadInput
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.layouts.keys import Layout
from models.plant.layouts.roadmap import Roadmap
from models.plant.reader import parse_plant

JOBS, HANDLING_S, MOST_STATIONS = 100, 5, 40
COMPARED = ("lif-kit", "opentcs-demo-01", "lorr-", "rmf-airport", "rmf-clinic", "rmf-office")
# The stops of each job, the further keys of [transport], and the target
CASES = {
    "two stops": (2, {}, 1.2),
    "three stops": (3, {}, 1.2),
    "two stops, skip_calls = 0": (2, {"skip_calls": 0}, 1.2),
    "one stop, so all trips begin at one node": (1, {}, None),
}


def layout_of(graph):
    """Return the graph's layout. A name such as "L2:95" begins with its floor."""
    nodes = {
        node["id"]: {"x": node["x"], "y": node["y"]}
        | ({"map": node["id"].split(":")[0]} if ":" in node["id"] else {})
        for node in graph["nodes"]
    }
    return {"nodes": nodes} | {key: graph[key] for key in ("edges", "parking", "chargers")}


def plant_of(stations, routes, transport):
    """Return a plant with a part for each route. The first station is the home station."""
    parts = {
        f"part{number}": {"route": [{"station": name, "time": 0} for name in route]}
        for number, route in enumerate(routes)
    }
    transport = {"home": next(iter(stations)), "handling": HANDLING_S} | transport
    document = {"stations": {name: {} for name in stations}, "parts": parts}
    return parse_plant(tomli_w.dumps({"time_unit": "s", **document, "transport": transport}))


def random_routes(rng, stations, stops, jobs):
    routes = [[next(iter(stations))] for _ in range(jobs)]
    for route in routes:
        for _ in range(stops):
            route.append(rng.choice([name for name in stations if name != route[-1]]))
    return [route[1:] for route in routes]


def makespan(plant, notes=None):
    orders = [{"id": name, "part": name} for name in plant.parts]
    return simulate_floor(build_model(plant), orders, notes=notes).now


def check(graph, notes):
    """Raise unless each vehicle drives a connected way in time, and no node is held twice."""
    lengths = {(edge["from"], edge["to"]): edge["length"] for edge in graph["edges"]}
    ways, holds = defaultdict(list), defaultdict(list)
    for row in (note.data for note in notes if note.data.get("kind") == "edge"):
        assert math.isclose(
            row["end"] - row["start"], lengths[row["from"], row["to"]], abs_tol=1e-6
        )
        ways[row["resource"]].append(row)
    for rows in ways.values():
        holds[rows[0]["from"]].append((0, rows[0]["end"]))
        holds[rows[-1]["to"]].append((rows[-1]["start"], math.inf))
        for row, then in pairwise(rows):
            assert (row["to"], row["end"] <= then["start"]) == (then["from"], True)
            holds[row["to"]].append((row["start"], then["end"]))
    for node, times in holds.items():
        assert all(a[1] <= b[0] for a, b in pairwise(sorted(times))), f"two vehicles are at {node}"


def ratio(graph, seed, stops, keys, without=()):
    """Return the makespan on the layout, relative to that of vehicles that never block."""
    rng, layout = Random(seed), layout_of(graph)
    roadmap = Roadmap.of(Layout.model_validate(layout), speed=1, unit_s=1)
    [(largest, _)] = Counter(roadmap.regions.values()).most_common(1)
    nodes = [node for node in graph["stations"] if roadmap.regions[node] == largest]
    nodes = [node for node in dict.fromkeys(nodes) if node not in without]
    chosen = rng.sample(nodes, min(len(nodes), MOST_STATIONS))
    stations = {f"s{number}": node for number, node in enumerate(chosen)}
    routes, fleet = random_routes(rng, stations, stops, JOBS), {"vehicles": graph["vehicles"]}
    layout["stations"] = {name: {"pick": [at], "drop": [at]} for name, at in stations.items()}
    real = makespan(plant_of(stations, routes, fleet | keys | {"layout": layout}), notes := [])
    check(graph, notes)
    times = {
        name: {other: roadmap.time([start], (goal,)) for other, goal in stations.items()}
        for name, start in stations.items()
    }
    # With a gripper, such a vehicle takes the same time to load and to unload.
    return real / makespan(plant_of(stations, routes, fleet | {"times": times, "grippers": 1}))


def mean_ratio(graph, seeds, stops, keys):
    """Return the ratio over the seeds. If the plant is refused, leave out its dead ends."""
    try:  # with a generator, `geometric_mean` would turn the refusal into an error of its own
        return geometric_mean([ratio(graph, seed, stops, keys) for seed in range(seeds)])
    except BadInput as refusal:
        exits = Counter(edge["from"] for edge in graph["edges"])
        entries = Counter(edge["to"] for edge in graph["edges"])
        ends = [node for node in exits if exits[node] == entries[node] == 1]
        print(f"  {refusal}\n  The next line is without the stations {', '.join(ends)}.")
        return geometric_mean(ratio(graph, seed, stops, keys, ends) for seed in range(seeds))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    files, met = sorted(args.folder.glob("graphs/*.json")), []
    if not files:
        parser.error(f"{args.folder} has no graphs.")
    for case, (stops, keys, target) in CASES.items():
        compared = []
        for file in files:
            graph = json.loads(file.read_text())
            mean = mean_ratio(graph, args.seeds, stops, keys)
            print(f"  {file.stem:24} {graph['vehicles']:2} vehicles {mean:5.2f}", flush=True)
            compared += [mean] * file.stem.startswith(COMPARED)
        name = f"Makespan with {case}, over {len(compared)} layouts"
        if target:
            met.append(at_most(name, geometric_mean(compared), target))
        else:
            print(f"{name}: {geometric_mean(compared):.4g}")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
