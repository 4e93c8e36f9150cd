"""Seeded runs of the traffic control, and every order of events on a small layout."""

import contextlib
import copy
from collections import Counter
from itertools import pairwise
from random import Random

from controller.errors import Refused
from controller.kernel.forking import _copy
from controller.kernel.messages import Overdue, Resolve, Stopped
from models.plant.layouts.keys import Layout
from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Roadmap
from tests.traffic.yard import Yard, layout_of, plant_of


def random_ways(rng, size):
    """Grow a layout by dead ends, two-way aisles and one-way loops, so that it stays connected."""
    nodes, ways, joined = ["n0"], [], set()
    while len(nodes) < size:
        new = [f"n{len(nodes) + i}" for i in range(min(rng.randint(0, 3), size - len(nodes)))]
        kind = rng.choice(["dead end", "dead end", "-", ">"])
        chain = [rng.choice(nodes), *new, *([] if kind == "dead end" else [rng.choice(nodes)])]
        pairs = [frozenset(pair) for pair in pairwise(chain)]
        if pairs and len(set(pairs) - joined) == len(pairs) and all(len(p) == 2 for p in pairs):
            ways.append((">" if kind == ">" else "-").join(chain))
            nodes += new
            joined.update(pairs)
    return " ".join(ways)


def random_yard(rng, size, jobs, *, plain=False):
    """Return a yard with up to as many vehicles as its layout can take."""
    layout = layout_of(random_ways(rng, size))
    nodes = list(layout["nodes"])
    for edge in layout["edges"]:
        edge["length"] = rng.choice([1, 1, 2, 7])
        edge["zones"] = [rng.choice("ab")] if rng.random() < 0.15 else []
    capacity = Passing(Roadmap.of(Layout.model_validate(layout), 1, 1)).capacity
    vehicles = capacity if rng.random() < 0.3 else rng.randint(min(2, capacity), capacity)
    stations = rng.sample(nodes, min(size, 4))
    routes = {f"p{n}": rng.sample(stations[1:], rng.randint(1, 2)) for n in range(3)}
    keys = {"handling": rng.choice([0, 2]), "base": rng.randint(1, 3)}
    if not plain:
        keys |= {"parking": rng.sample(nodes, rng.randint(0, 2)), "park_after": rng.choice([0, 9])}
        if rng.random() < 0.3:
            battery = {"runs_for": 5000, "charges_in": 50, "start": rng.choice([31, 60])}
            keys |= {"chargers": rng.sample(nodes, rng.randint(1, 2)), "battery": battery}
    start = rng.sample(nodes, min(vehicles, 3 if plain else 6))
    plant = plant_of(layout, stations[0], routes, start, **keys)
    return Yard(plant, rng.choices(list(routes), k=jobs))


def stressed_run(seed):
    """Run one random yard with incidents to its end, and return what has happened."""
    rng = Random(seed)
    yard = random_yard(rng, rng.randint(4, 14), jobs := rng.randint(3, 6))
    counts, stalled = Counter(vehicles=len(yard.held), jobs=jobs), None
    for _ in range(rng.randint(20, 120)):
        if rng.random() < 0.15:
            with contextlib.suppress(Refused):
                counts[_incident(rng, yard)] += 1
        elif rng.random() < 0.05:
            stalled, counts["stalls"] = rng.choice(list(yard.held)), counts["stalls"] + 1
        elif commands := [each for each in yard.running() if each.resource != stalled]:
            yard.end(rng.choice(commands), after=rng.expovariate(1))
    _mend(yard)
    yard.play(most=100_000)
    assert not yard.open_jobs, yard.model.deadlocked(yard.run)
    counts["tasks"] = len(yard.commands)
    return counts


def _incident(rng, yard):
    vehicle, node = rng.choice(list(yard.held)), rng.choice(list(yard.layout.nodes))
    command = next((each for each in yard.running() if each.resource == vehicle), None)
    kind = rng.choice(
        ["closed edges"] * 2 + ["crashes"] * 2 + ["silences", "services", "sends", "locates"]
        + ["stops", "overdue", "repairs", "repairs"]
    )  # fmt: skip
    if kind == "closed edges":
        yard.act(
            "close-edge", **dict(zip(("from", "to"), rng.choice(list(yard.zones)), strict=True))
        )
    elif kind == "crashes":
        yard.crash()
    elif kind == "silences":
        yard.act("device-status", resource=vehicle, problem="silent")
    elif kind == "services":
        yard.act("service", resource=vehicle, on=False)
    elif kind == "sends":
        yard.act("send", vehicle=vehicle, to=node, stay=rng.random() < 0.3)
    elif kind == "locates":
        yard.act("locate", vehicle=vehicle, at=node)
    elif kind == "repairs":
        _mend(yard, rng)
    elif command:
        yard.step([Stopped(command.task, "doubt") if kind == "stops" else Overdue(command.task)])
    return kind


def _mend(yard, rng=None):
    """End every incident, as operators would in the end."""
    for start, end in sorted(yard.closed):
        yard.act("open-edge", **{"from": start, "to": end})
    for task in [task for task in yard.run.tasks.values() if task.stopped]:
        if rng and rng.random() < 0.5:
            yard.end(task.command, given=Resolve(task.command.task, "done"))
        else:
            yard.step([Resolve(task.command.task, "retry")])
    for vehicle in yard.held:
        yard.act("device-status", resource=vehicle)
        yard.act("service", resource=vehicle, on=True)
    if rng is None:  # a vehicle that was sent to stay goes out of service when it arrives
        for _ in yard.held:
            yard.play(most=100_000)
            for vehicle in yard.held:
                yard.act("service", resource=vehicle, on=True)


def explore(yard):
    """Try every order in which the tasks can end, and return the number of states.

    No time passes, so two orders that lead to the same plans and jobs have the same future. Each
    order must come to an end, with all jobs done.
    """
    finished, on_path = set(), set()
    stack = [(yard, None)]
    while stack:
        yard, state = stack.pop()
        if state:
            on_path.remove(state)
            finished.add(state)
        elif (state := _state_of(yard)) not in finished:
            assert state not in on_path, "the vehicles drive in a circle for ever"
            assert yard.running() or not yard.open_jobs, "deadlock"
            on_path.add(state)
            stack.append((None, state))
            for command in yard.running():
                branch = copy.copy(yard)
                branch.run, branch.held, branch.commands = _copy(yard.run), dict(yard.held), []
                branch.end(command)
                stack.append((branch, None))
    return len(finished)


def _state_of(yard):
    floor = yard.run.state
    traffic = floor.traffic
    return repr(
        (
            [(v.path, v.job, v.load, v.at, traffic.trips[v.number]) for v in floor.vehicles],
            [[(v.node, v.errands) for v in plan] for plan in traffic.schedule.plans.values()],
            [
                (name, [visit.vehicle for visit in order])
                for orders in (traffic.schedule.nodes, traffic.schedule.zones)
                for name, order in sorted(orders.items())
            ],
            [(job.id, job.index, job.at) for job in floor.jobs.values()],
            (traffic.skipped, traffic.skips),
        )
    )


def explored_run(seed):
    """Try every order of events on one small random layout."""
    rng = Random(seed)
    yard = random_yard(rng, rng.randint(4, 7), jobs=2, plain=True)
    return Counter(vehicles=len(yard.held), states=explore(yard))
