"""Plants that are small enough to work out by hand. All times are in seconds."""

from importlib.resources import files

from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant

EXAMPLE = (files("shopfloor.examples") / "cell.toml").read_text()

LINE = """
time_unit = "s"
[stations.mill]
[stations.bench]
[parts.housing]
route = [{ station = "mill", time = 10 }, { station = "bench", time = 4 }]
"""

TWINS = """
time_unit = "s"
[stations.mill]
machines = 2
[parts.housing]
route = [{ station = "mill", time = 10 }]
"""


def loop_cell(vehicles=1, start="[1]", lanes="[[1, 2, 3, 4, 5, 6, 1]]", more=""):
    """A home with its dock on segment 2, and a mill with its dock on segment 5."""
    return f"""
time_unit = "s"
[stations.home]
carousel = {{ slots = 2, turn = 1, transfer = 2, dock = 2 }}
[stations.mill]
carousel = {{ slots = 4, turn = 1, transfer = 2, dock = 5 }}
[parts.housing]
route = [{{ station = "mill", time = 10 }}]
[transport]
vehicles = {vehicles}
home = "home"
track = {{ time = 1, start = {start}, lanes = {lanes} }}
{more}
"""


def maintained_mill(entries, station="", step="recipe = 0", part=""):
    """The part p takes 10 s on a mill that has this `maintenance`. Time 0 is a Monday."""
    return f"""
time_unit = "s"
time_zone = "Europe/Berlin"
start = "2027-03-01T00:00"
[resources.fitter]
[stations.mill]
maintenance = [{entries}]
{station}
[parts.p]
{part}
route = [{{ station = "mill", time = 10, {step} }}]
"""


def simulated(text, *orders, **options):
    """Return the run and its trace. An order is a part, or a dict of its columns."""
    listed = [
        {"id": str(number), **({"part": order} if isinstance(order, str) else order)}
        for number, order in enumerate(orders, 1)
    ]
    notes = []
    run = simulate_floor(build_model(parse_plant(text)), listed, notes=notes, **options)
    return run, [note.data for note in notes if note.kind == "trace"]


def spans(trace, kind, *keys):
    return [
        (*(row[key] for key in keys), row["start"], row["end"])
        for row in trace
        if row["kind"] == kind
    ]
