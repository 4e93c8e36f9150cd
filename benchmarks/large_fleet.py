"""Simulate and control 100 vehicles on 2,000 nodes.

python benchmarks/large_fleet.py [--seconds 90]

The layout has 50 two-way aisles, which are joined at every fifth node. In control, the vehicles
have the driver `timed`, and a client outside the daemon measures how long its answers take. An
edge is closed from time to time, which makes all vehicles plan again.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from random import Random

import tomli_w

from benchmarks.figures import at_least, at_most
from benchmarks.fleet_traffic import HANDLING_S, makespan, random_routes
from benchmarks.pauses import PATIENCE_S, PAUSE_MS, probe
from models.plant.reader import parse_plant
from tests.support.daemon import Site

WIDTH, HEIGHT, VEHICLES, STATIONS, JOBS, STOPS = 50, 40, 100, 100, 200, 4
CLOSE_EVERY_S = 15


def large_plant(home_nodes):
    """Return the plant's text. With one node at the home station, most vehicles queue there."""
    rng = Random(1)
    points = [(x, y) for x in range(WIDTH) for y in range(HEIGHT)]
    pairs = [((x, y), (x, y + 1)) for x, y in points if y + 1 < HEIGHT]
    pairs += [
        ((x, y), (x + 1, y)) for x, y in points if x + 1 < WIDTH and y % 5 in (0, 4 * (y > 35))
    ]
    names = {point: f"{point[0]},{point[1]}" for point in points}
    stops = {"home": [names[4 * x, 0] for x in range(home_nodes)]}
    stops |= {f"s{n}": [names[point]] for n, point in enumerate(rng.sample(points, STATIONS - 1))}
    layout = {
        "nodes": {name: {"x": 2 * x, "y": 2 * y} for (x, y), name in names.items()},
        "edges": [{"from": names[a], "to": names[b], "two_way": True} for a, b in pairs],
        "stations": {name: {"pick": nodes, "drop": nodes} for name, nodes in stops.items()},
    }
    parts = {
        f"part{number}": {"route": [{"station": name, "time": 10} for name in route]}
        for number, route in enumerate(random_routes(rng, stops, STOPS, JOBS))
    }
    fleet = {"home": "home", "vehicles": VEHICLES, "handling": HANDLING_S, "layout": layout}
    stations = {name: {} for name in stops}
    return tomli_w.dumps(
        {"time_unit": "s", "stations": stations, "parts": parts, "transport": fleet}
    )


def simulated_speed(text):
    plant, began = parse_plant(text), time.process_time()
    return makespan(plant) / (time.process_time() - began)


def longest_pause_ms(text, seconds):
    plant, context = parse_plant(text), multiprocessing.get_context("spawn")
    used = {step.station for step in plant.steps()}
    devices = {name: {"driver": "timed"} for name in ("vehicle", *used)}
    with tempfile.TemporaryDirectory() as folder, Site(folder) as site:
        site.write("plant.toml", text)
        config = {"mode": "control", "plant": "plant.toml", "state": str(site.state)}
        site.write("config.toml", tomli_w.dumps(config | {"devices": devices}))
        daemon = site.run().started(PATIENCE_S)
        ready, done, longest = context.Event(), context.Event(), context.Value("d")
        # The refusal of an unknown request is the answer that costs the daemon least.
        watcher = context.Process(target=probe, args=(site.state, ready, done, longest, b"ping"))
        watcher.start()
        ready.wait()
        site.ask("add orders", orders=[{"id": name, "part": name} for name in plant.parts])
        for x in range(seconds // CLOSE_EVERY_S):
            time.sleep(CLOSE_EVERY_S)
            site.ask("close-edge", **{"from": f"{x + 1},5", "to": f"{x + 2},5"})
        time.sleep(CLOSE_EVERY_S)
        done.set()
        watcher.join()
        assert watcher.exitcode == 0
        [(tasks,)] = site.query("SELECT count(*) FROM tasks")
        print(f"  {tasks:,} tasks ended in control")
        daemon.stop()
    return longest.value * 1e3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=90)
    args, met = parser.parse_args(), []
    for home_nodes in (13, 1):
        text, home = large_plant(home_nodes), f"{home_nodes} node{'s' * (home_nodes > 1)} at home"
        met.append(
            at_most(
                f"Longest pause with {home}, ms", longest_pause_ms(text, args.seconds), PAUSE_MS
            )
        )
        met.append(at_least(f"Speed with {home}, relative to real time", simulated_speed(text), 20))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
