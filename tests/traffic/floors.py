"""Seeded plants that have the features of the floor, and a random layout."""

import contextlib
import tomllib
from random import Random

import tomli_w

from controller.errors import Refused
from controller.kernel.forking import fork
from controller.kernel.messages import Resolve, Stopped
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.layouts.keys import Layout
from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Roadmap
from models.plant.reader import parse_plant
from tests.support.random_cells import POLICIES, random_plant
from tests.traffic.stress import random_ways
from tests.traffic.yard import Yard, layout_of

YEAR_S = 365 * 86400


def random_floor(seed, *, live=False):
    """Return a plant and its orders. Stations may share nodes, and may have several."""
    rng = Random(seed)
    extras, real = rng.random() < 0.5, rng.random() < 0.5
    text, orders = random_plant(seed, "table", rng.choice(POLICIES), extras, real)
    document, layout = tomllib.loads(text), layout_of(random_ways(rng, rng.randint(5, 12)))
    nodes, transport = list(layout["nodes"]), document["transport"]
    for edge in layout["edges"]:
        edge["length"] = rng.choice([0.01, 0.3, 1, 1.7, 9])
        edge["zones"] = [rng.choice("ab")] if rng.random() < 0.15 else []
    layout["stations"] = {
        name: {key: rng.sample(nodes, rng.randint(1, 2)) for key in ("pick", "drop")}
        for name in document["stations"]
    }
    capacity = Passing(Roadmap.of(Layout.model_validate(layout), 1, 1)).capacity
    vehicles = rng.randint(1, min(4, capacity))
    del transport["times"]
    document.pop("supply", None)
    transport.pop("capacity", None)
    transport |= {
        "layout": layout,
        "vehicles": vehicles,
        "start": rng.sample(nodes, vehicles),
        "handling": rng.choice([0, 0.7, "exponential(1)"]),
        "parking": rng.sample(nodes, rng.randint(0, 2)),
        "park_after": rng.choice([0, 3.3]),
    }
    if rng.random() < 0.4:
        battery = {
            "runs_for": rng.choice([250, 1500]),
            "charges_in": 70,
            "start": rng.choice([12, 31, 60]),
        }
        transport |= {"chargers": rng.sample(nodes, rng.randint(1, 2)), "battery": battery}
    if not (real or live or extras) and rng.random() < 0.2:
        document["control"]["look_ahead"] = {"objective": "makespan", "futures": 3}
    if not (real or live or extras):
        document["time_unit"] = unit = rng.choice(["s", "min", "h"])
        year = YEAR_S / {"s": 1, "min": 60, "h": 3600}[unit]
        orders = [order | {"release": order["release"] + year} for order in orders]
    return parse_plant(tomli_w.dumps(document), trusted=True), orders


def simulated_floor(seed):
    """Simulate the orders to their end, and return the rows of the trace."""
    (plant, orders), notes = random_floor(seed), []
    run = simulate_floor(build_model(plant), orders, seed=seed, notes=notes)
    assert not run.state.orders
    return [note.data for note in notes if note.kind == "trace"]


def controlled_floor(seed, *, crashes):
    """Control the orders with operators' actions, and return the yard."""
    rng, (plant, orders) = Random(seed), random_floor(seed, live=True)
    yard = Yard(plant)
    if yard.model.needs_date(yard.run):
        yard.act("date", origin=1_800_000_000.0)
    yard.act("orders", orders=orders)
    for index in range(60):
        if rng.random() < 0.3:
            with contextlib.suppress(Refused):
                _operate(rng, yard, rng.choice(orders)["id"])
        elif commands := yard.running():
            command, after = rng.choice(commands), rng.expovariate(1)
            with yard.holding() if rng.random() < 0.3 else contextlib.nullcontext():
                yard.end(command, after)
                while yard.unsent and rng.random() < 0.7:
                    with contextlib.suppress(Refused):
                        _operate(rng, yard, rng.choice(orders)["id"])
        else:
            yard.step([], after=5)
        if crashes and index % 4 == seed % 4:
            yard.crash(edited=False)
    return yard


def _operate(rng, yard, order):
    vehicle, node = rng.choice(list(yard.held)), rng.choice(list(yard.layout.nodes))
    edge = dict(zip(("from", "to"), rng.choice(list(yard.zones)), strict=True))
    task = rng.choice([0, *(task for task in yard.run.tasks if task not in (yard.unsent or ()))])
    actions = [
        ("scrap", {"job": rng.choice([0, *yard.run.state.jobs])}),
        ("cancel", {"order": order}),
        ("prioritize", {"order": order, "priority": 2}),
        ("drain", {"on": rng.random() < 0.3}),
        ("service", {"resource": vehicle, "on": rng.random() < 0.6}),
        ("send", {"vehicle": vehicle, "to": node}),
        ("locate", {"vehicle": vehicle, "at": rng.choice([node, node, "off"])}),
        ("device-status", {"resource": vehicle, "battery": rng.choice([5, 25, 85, 100])}),
        ("device-status", {"resource": vehicle, "problem": "silent"}),
        ("close-edge", edge),
        ("open-edge", edge),
    ]
    if (choice := rng.random()) < 0.1:
        fork(yard.run).advance(yard.run.now + 30)
    elif choice < 0.3 and task and yard.run.tasks[task].stopped:
        yard.step([Resolve(task, rng.choice(["retry", "scrap"]))])
    elif choice < 0.3 and task:
        yard.step([Stopped(task, "fault")])
    else:
        name, args = rng.choice(actions)
        yard.act(name, **args)


def finished_floor(seed):
    """Control a plant with incidents, and then end them. No job may be left to the vehicles."""
    yard = controlled_floor(seed, crashes=False)
    floor = yard.run.state
    for name in (name for name, path in yard.held.items() if not path):
        taken = {node for vehicle in floor.vehicles for node in vehicle.path}
        if free := [node for node in yard.layout.nodes if node not in taken]:
            yard.act("locate", vehicle=name, at=free[0])
    for start, end in sorted(yard.closed):
        yard.act("open-edge", **{"from": start, "to": end})
    for task in [task for task in yard.run.tasks.values() if task.stopped]:
        yard.step([Resolve(task.command.task, "retry")])
    for name in (name for name, path in yard.held.items() if path):
        has_chargers = yard.model.plant.transport.chargers
        yard.act("device-status", resource=name, battery=None if has_chargers else 100)
        yard.act("service", resource=name, on=True)
    for _ in range(20_000):
        charging = [n for n, each in floor.traffic.batteries.items() if each.since is not None]
        for number in charging:
            yard.act("device-status", resource=f"vehicle.{number}", battery=100)
        if commands := yard.running():
            yard.end(commands[0], after=0.25)
        elif not (floor.calls or any(vehicle.job for vehicle in floor.vehicles)):
            return yard
        else:
            assert yard.run.upcoming(), yard.model.describe(yard.run)["vehicles"]
            yard.step([], yard.run.next_time() - yard.run.now)
    raise AssertionError("The vehicles never finish.")
