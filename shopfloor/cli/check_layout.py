"""The part of `shopfloor check` that describes a layout, alone or in a plant."""

from typing import TYPE_CHECKING, Any

from models.files.names import listed
from models.files.warning import warn
from shopfloor.cli.output import print_table
from shopfloor.common.text import NO_VALUE, counted, plain, say

if TYPE_CHECKING:
    from models.plant.schema import Plant

_LISTS = {
    "parking": "parking places",
    "chargers": "chargers",
    "cannot_be_reached": "nodes that cannot be reached",
    "cannot_be_left": "nodes that cannot be left",
}


def check_file(path: str, vehicle_type: str | None) -> dict[str, Any]:
    """Check a LIF file or an openTCS model, and return its summary."""
    from models.files.documents import refuse
    from models.plant.layouts.formats import read_layout
    from models.plant.layouts.survey import Survey
    from models.plant.transport.layout import overlap_problems

    layout = read_layout(path, vehicle_type)
    refuse(path, overlap_problems(layout))
    survey = Survey.alone(layout)
    for warning in survey.warnings():
        warn(f"{path}: {warning}")
    return {"layout": survey.summary(layout.parking, layout.chargers)}


def check_vehicles(plant: "Plant | None", source: str) -> dict[str, Any]:
    """Warn of what may hold up a plant's vehicles. Return the summary of its layout, if any."""
    from models.plant.checks.layouts import SiteChecks
    from models.plant.transport.track import reach_advice

    if not (plant and (transport := plant.transport)):
        return {}
    if transport.track and (advice := reach_advice(transport.track, transport.vehicles)):
        warn(f"{source}: {advice}")
    if not transport.layout:
        return {}
    checks = SiteChecks(plant)
    for warning in checks.warnings():
        warn(f"{source}: {warning}")
    return {"layout": checks.summary()}


def show_layout(layout: dict[str, Any], *, with_stations: bool) -> None:
    """Print a layout's summary. The table of stations has the names that a plant needs."""
    nodes, edges = counted(layout["nodes"], "node"), counted(layout["edges"], "one-way edge")
    say(
        f"\nThe layout has {nodes}, {edges} and {counted(len(layout['stations']), 'station')}. It"
        f" can take {counted(layout['most_vehicles'], 'vehicle')} with no deadlock."
    )
    for key, title in _LISTS.items():
        if layout[key] or key in ("parking", "chargers"):
            say(f"  {title}: {plain(listed(layout[key], 12)) or 'none'}")
    if not with_stations:
        return
    rows = [
        (
            name,
            stop["name"] or NO_VALUE,
            *(", ".join(stop[it]) or NO_VALUE for it in ("pick", "drop")),
        )
        for name, stop in layout["stations"].items()
    ]
    if rows:
        say()
        print_table(("station", "name", "pick at", "drop at"), rows, left=4)
    say(
        "\nIn a plant, give each station the id or the name of a station here, or the id of a node."
    )
