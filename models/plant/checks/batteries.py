"""Checks of `[transport.battery]`. A vehicle takes no trip that its battery cannot finish."""

from collections.abc import Iterable, Iterator

from models.files.names import shown
from models.plant.layouts.keys import FULL, Battery
from models.plant.schema import Transport
from models.plant.site import Site
from models.plant.transport.kind import Trip


def level_problems(battery: Battery) -> Iterator[str]:
    """Check that the keys agree with each other."""
    if (battery.runs_for is None) != (battery.charges_in is None):
        yield "transport.battery: Give both runs_for and charges_in, or neither."
    if battery.enough <= 1:
        yield (
            f"transport.battery.enough: The levels are in percent, so {battery.enough:g} is an"
            " almost empty battery. Write 80 for 80%, and do the same for the other levels."
        )
    elif not battery.reserve <= battery.low < battery.enough:
        yield (
            f"transport.battery: The levels are reserve = {battery.reserve:g}, low ="
            f" {battery.low:g} and enough = {battery.enough:g}. Make `low` at least `reserve`, and"
            " less than `enough`."
        )


def battery_problems(
    transport: Transport, site: Site, trips: Iterable[Trip], unit: str
) -> Iterator[str]:
    """Check that a full battery is enough for each job, wherever the vehicle stands."""
    battery, roadmap = transport.battery, site.roadmap
    if battery.runs_for is None:
        return
    to_charger = roadmap.times_to(site.chargers)

    def longest(trip: Trip) -> float:
        picks, drops = site.stops[trip[0]].pick, site.stops[trip[1]].drop
        approach = max(roadmap.times_to(picks).values())
        carry = max(roadmap.time([pick], drops) for pick in picks)
        handling = 2 * transport.handling.moments()[0]
        return approach + carry + handling + max(to_charger[drop] for drop in drops)

    usable = battery.runs_for * max(0, FULL - battery.reserve) / 100
    if (trip := max(trips, key=longest, default=None)) and longest(trip) > usable:
        yield (
            f"transport.battery.runs_for: A job from {shown(trip[0])} to {shown(trip[1])} may take"
            f" {longest(trip):.4g} {unit}, with the way to the job and on to a charger. A full"
            f" battery gives only {usable:.4g} {unit} above its reserve. Raise runs_for, lower the"
            " reserve, or add a charger."
        )
    start = max(site.starts, key=to_charger.__getitem__)
    if to_charger[start] > battery.runs_for * battery.start / 100:
        yield (
            f"transport.battery.start: With {battery.start:g}%, the vehicle at {shown(start)}"
            " cannot reach a charger. Raise this level, or let the vehicle start nearer to one."
        )
