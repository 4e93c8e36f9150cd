"""A layout's model under control, with the test in the place of the devices.

`Yard` ends tasks in whatever order the test chooses. It checks the commands with its own record of
where each vehicle may be, and uses no code of the planner.
"""

import json
from contextlib import contextmanager
from itertools import pairwise

import tomli_w

from controller.kernel.messages import CONTINUE, Action, Done
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant


def layout_of(ways, **keys):
    """Return a layout from a text such as "a-b-c c>d". Every edge is one metre long."""
    edges = [
        {"from": chain[i - 1], "to": chain[i + 1], "two_way": chain[i] == "-", "length": 1}
        for chain in (way.replace("-", " - ").replace(">", " > ").split() for way in ways.split())
        for i in range(1, len(chain), 2)
    ]
    names = dict.fromkeys(edge[end] for edge in edges for end in ("from", "to"))
    return {
        "nodes": {name: {"x": x, "y": 0} for x, name in enumerate(names)},
        "edges": edges,
    } | keys


def plant_of(layout, home, routes, start, work=0, **transport):
    """Return a plant whose stations are nodes. `routes` has each part's stations."""
    layout = layout_of(layout) if isinstance(layout, str) else layout
    stations = [home, *(station for route in routes.values() for station in route)]
    keys = {"layout": layout, "home": home, "vehicles": len(start), "start": [*start]}
    document = {
        "time_unit": "s",
        "stations": {name: {} for name in stations},
        "parts": {
            name: {"route": [{"station": station, "time": work} for station in route]}
            for name, route in routes.items()
        },
        "transport": keys | transport,
    }
    return parse_plant(tomli_w.dumps(document))


def orders_of(parts):
    """Return one order for each part in the list."""
    return [{"id": str(number), "part": part} for number, part in enumerate(parts, 1)]


def simulated(plant, parts, until=None):
    """Return a simulated run, and the rows of its trace."""
    notes = []
    run = simulate_floor(build_model(plant), orders_of(parts), notes=notes, until=until)
    return run, [note.data for note in notes if note.kind == "trace"]


class Yard:
    def __init__(self, plant, parts=()):
        self.model = build_model(plant)
        self.run = Run(self.model, live=True)
        self.layout = plant.transport.layout
        self.zones = {(e.start, e.end): e.zones for e in self.layout.one_way_edges()}
        self.held = {vehicle.name: [*vehicle.path] for vehicle in self.run.state.vehicles}
        self.closed = set()
        self.commands = []
        self.unsent = None  # the commands by their tasks, while the cell is held
        self.order(parts)

    def order(self, parts, prefix=""):
        orders = [order | {"id": prefix + order["id"]} for order in orders_of(parts)]
        self.act("orders", orders=orders)

    def step(self, inputs, after=0.0):
        output = step(self.run, self.run.now + after, inputs)
        for command in output.commands:
            if self.unsent is None:
                self._check(command)
            else:
                self.unsent[command.task] = command
        self.commands += output.commands
        if self.model.has_bulk_work(self.run):
            self.step([Action(CONTINUE)])
        return output

    @contextmanager
    def holding(self):
        """Send no command until the end of the block."""
        self.unsent = {}
        yield
        unsent, self.unsent = self.unsent, None
        for task, command in unsent.items():
            if task in self.run.tasks:
                self._check(command)

    def act(self, name, /, unsent=(), **args):
        """Carry out an action, or raise its refusal."""
        edges = {(args.get("from"), args.get("to")), (args.get("to"), args.get("from"))}
        before = self.closed, dict(self.held)
        if name.endswith("edge"):
            self.closed = self.closed | edges if name == "close-edge" else self.closed - edges
        if name == "locate":
            self.held[args["vehicle"]] = [args["at"]] if args["at"] != "off" else []
        if refusals := self.step([Action(name, args, tuple(self.unsent or unsent))]).refusals:
            self.closed, self.held = before
            raise refusals[0]

    def _check(self, command):
        if command.device != "vehicle":
            return
        known = self.held[command.resource]
        if command.op != "move":
            assert known == [command.details["node"]]
            return
        base = self.held[command.resource] = command.details["base"]
        assert base[: len(known)] == known, "a released node was taken back"
        assert not self.closed.intersection(pairwise(base[len(known) - 1 :]))
        others = [path for name, path in self.held.items() if name != command.resource]
        assert not {node for path in others for node in path}.intersection(base), "collision"
        zones = {zone for path in others for edge in pairwise(path) for zone in self.zones[edge]}
        assert not any(zones.intersection(self.zones[edge]) for edge in pairwise(base)), "collision"

    def running(self):
        """Return the commands of the tasks that have not stopped."""
        return [task.command for task in self.run.tasks.values() if not task.stopped]

    def end(self, command, after=0.0, given=None):
        """End a task, or give another input that says that it is done."""
        if command.op == "move":
            self.held[command.resource] = self.held[command.resource][1:]
        self.step([given or Done(command.task)], after)

    def play(self, skip=(), most=5000):
        """End the oldest task again and again, except those of the vehicles in `skip`."""
        for _ in range(most):
            if commands := [each for each in self.running() if each.resource not in skip]:
                self.end(commands[0], after=0.25)
            elif self.run.upcoming():
                self.step([], self.run.next_time() - self.run.now)
            else:
                return
        raise AssertionError("The vehicles never come to rest.")

    def crash(self, model=None, *, edited=True):
        """Continue from a saved run."""
        self.model = model or self.model
        self.run = restore(self.model, json.loads(json.dumps(save(self.run))), edited=edited)

    def done(self, op):
        """Return the vehicle and the node of each command of this kind so far."""
        return [(c.machine, c.details["node"]) for c in self.commands if c.op == op]

    @property
    def open_jobs(self):
        return len(self.run.state.jobs)
