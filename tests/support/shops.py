"""Small plants written as Python data, and a floor to step by hand."""

import tomli_w

from controller.kernel.messages import Action, Done, Stopped
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.build import build_model
from models.plant.reader import parse_plant
from tests.support.small_plants import simulated


def part(*steps, **keys):
    """A step is (station, time), with a dict of more keys if wanted."""
    route = [{"station": at, "time": time, **dict(*more)} for at, time, *more in steps]
    return {"route": route, **keys}


def shop(parts, stations=None, **tables):
    """Return the text of a plant. Stations that are not given have one machine."""
    used = {step["station"]: {} for part in parts.values() for step in part.get("route", ())}
    plant = {"time_unit": "s", "stations": used | (stations or {}), "parts": parts, **tables}
    return tomli_w.dumps(plant)


def order(name, release=0, **columns):
    return {"part": name, "release": release, **columns}


def work(text, *orders, at=None, kind="process", **options):
    """Return (job, start, end) of each piece of work, in the order of their starts."""
    _, trace = simulated(text, *orders, **options)
    rows = [row for row in trace if row["kind"] == kind and row["resource"].startswith(at or "")]
    return sorted(
        ((row["job"], row["start"], row["end"]) for row in rows), key=lambda row: row[1::-1]
    )


class Live:
    """A run in control mode, whose devices the test plays."""

    def __init__(self, text, *orders):
        self.run = Run(build_model(parse_plant(text)), live=True)
        listed = [{"id": str(number), **fields} for number, fields in enumerate(orders, 1)]
        self.act("orders", orders=listed)

    def give(self, *inputs):
        output = step(self.run, self.run.now + 1, inputs)
        if output.refusals:
            raise output.refusals[0]

    def act(self, name, **args):
        self.give(Action(name, args))

    def answer(self, result=0):
        """End the oldest task."""
        task = min(self.run.tasks)
        self.give(Stopped(task, "fault", result) if result else Done(task))

    def finish(self):
        while self.run.tasks:
            self.answer()

    def edit(self, text):
        self.run = restore(build_model(parse_plant(text)), save(self.run))
        self.give()

    @property
    def tasks(self):
        """Return (op, resource, job) of each command."""
        commands = (task.command for task in self.run.tasks.values())
        return [(command.op, command.resource, command.args[1]) for command in commands]
