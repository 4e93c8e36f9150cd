"""Checks that the vehicles of a layout can do what the plant needs.

The vehicles stay in the region of the home station. A place outside that region is a problem only
if the plant needs it, and otherwise a warning.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from models.files import limits
from models.files.names import Names, dotted, listed, shown
from models.plant.checks.batteries import battery_problems, level_problems
from models.plant.checks.transport import loaded_trips
from models.plant.layouts.survey import Survey
from models.plant.schema import Plant
from models.plant.site import Site
from models.plant.transport.layout import overlap_problems, unknown_nodes

_LISTS = "start", "parking", "chargers"
_OWN_KEYS = *_LISTS, "speed", "park_after", "base", "skip_calls", "battery", "vehicle_type"


def fleet_key_problems(plant: Plant) -> Iterator[str]:
    """Check the keys of `[transport]` that belong to a layout."""
    if (transport := plant.transport) is None:
        return
    if (layout := transport.layout) is None:
        for key in (key for key in _OWN_KEYS if key in transport.model_fields_set):
            in_track = key == "start" and transport.track
            remedy = "Move it to [transport.track]." if in_track else "Remove the key."
            yield f"transport.{key}: This key needs transport.layout. {remedy}"
        return
    if transport.vehicle_type:
        yield (
            "transport.vehicle_type: This key chooses what is read from a layout's file, but the"
            " layout is already in the plant. Remove the key, or set it in the plant file."
        )
    nodes = Names("node", layout.nodes)
    for key in _LISTS:
        for name in getattr(transport, key) or ():
            stop = None if name in layout.nodes else layout.stop(name)
            if stop and (its_nodes := dict.fromkeys([*stop.pick, *stop.drop])):
                yield (
                    f"transport.{key}: {shown(name)} is a station, and this key takes nodes. Give"
                    f" a node of that station: {listed(its_nodes)}."
                )
            else:
                yield from unknown_nodes(nodes, [name], "transport", key)
    for node, count in Counter(transport.start).items():
        if count > 1:
            yield f"transport.start: {count} vehicles start at {shown(node)}. Give each its own."
    yield from level_problems(transport.battery)


def site_problems(plant: Plant) -> list[str]:
    """Check that the vehicles can make every trip. Each step relies on the steps before it."""
    if not (plant.transport and plant.transport.layout):
        return []
    checks = SiteChecks(plant)
    return (
        [f"transport.layout: {problem}" for problem in overlap_problems(checks.layout)]
        or [*checks.missing_stations(needed=True)]
        or [*checks.place_problems()]
        or [
            *checks.crowd_problems(),
            *battery_problems(checks.transport, checks.site, checks.trips, plant.time_unit),
        ]
    )


def site_warnings(plant: Plant) -> list[str]:
    """Return the warnings about the layout of a valid plant."""
    return [*SiteChecks(plant).warnings()] if plant.transport and plant.transport.layout else []


class SiteChecks:
    """The checks of one plant that has a layout."""

    def __init__(self, plant: Plant) -> None:
        assert plant.transport
        assert plant.transport.layout
        self.plant, self.transport, self.layout = plant, plant.transport, plant.transport.layout
        self.trips = loaded_trips(plant, plant.transport)
        parking, chargers = self.transport.parking, self.transport.chargers
        self.parking = self.layout.parking if parking is None else parking
        self.chargers = self.layout.chargers if chargers is None else chargers
        self._reaches: dict[tuple[str, tuple[str, ...]], bool] = {}

    @cached_property
    def site(self) -> Site:
        """Return the places that the vehicles can use."""
        return Site(self.plant)

    @cached_property
    def survey(self) -> Survey:
        """Return the survey from the home station."""
        return Survey(self.layout, self.site.whole, self.site.roadmap)

    def summary(self) -> dict[str, Any]:
        """Return what `shopfloor check` reports."""
        return self.survey.summary(self.parking, self.chargers)

    def missing_stations(self, *, needed: bool) -> Iterator[str]:
        """Yield the stations that the layout lacks: those that vehicles visit, or the others."""
        layout = self.layout
        titles = Counter(stop.name for stop in layout.stations.values() if stop.name)
        known = Names("station or node", dict.fromkeys([*layout.stations, *titles, *layout.nodes]))
        visited = {self.transport.home}.union(*self.trips)
        for name in self.plant.stations:
            stop = layout.stop(name)
            if (name in visited) != needed or (stop and (stop.pick or stop.drop)):
                continue
            if stop:
                cause = "The layout gives this station no node. Add one to `pick` or `drop`."
            elif titles[name]:
                ids = [key for key, each in layout.stations.items() if each.name == name]
                cause = f"Several stations of the layout have this name. Use an id: {listed(ids)}."
            else:
                cause = f"The layout lacks this station. {known.problem(name)}"
            yield f"{dotted('stations', name)}: {cause}"

    def place_problems(self) -> Iterator[str]:
        """Yield the stations, starts and chargers that the plant needs, but cannot use."""
        site, home = self.site, shown(self.transport.home)
        for (origin, destination), part in self.trips.items():
            for name, action in ((origin, "pick"), (destination, "drop")):
                if getattr(site.stops[name], action):
                    continue
                key, stop = dotted("stations", name), self.layout.stop(name)
                assert stop
                if nodes := getattr(stop, action):
                    yield (
                        f"{key}: For vehicles that work at {home}, the nodes for a {action} here"
                        f" {self.survey.fault(nodes)}: {listed(nodes)}. Add edges, so that there is"
                        " a way there and back."
                    )
                else:
                    yield (
                        f"{key}: The part {shown(part)} needs a {action} here, but the layout"
                        " allows none. Allow it in the layout, or give the station the name of its"
                        f" node, such as {shown((stop.pick or stop.drop)[0])}."
                    )
        for node in self.transport.start[: self.transport.vehicles]:
            if node not in site.roadmap.after:
                yield (
                    f"transport.start: For vehicles that work at {home}, the node {shown(node)}"
                    f" {self.survey.fault([node])}. Choose another node."
                )
        if self.transport.battery.runs_for and not site.chargers:
            cause = "the layout has no charger"
            if self.chargers:
                cause = f"the chargers {self.survey.fault(self.chargers)}: {listed(self.chargers)}"
            yield (
                f"transport.battery: The batteries need a charger, but {cause}. Name its node in"
                " transport.chargers."
            )

    def crowd_problems(self) -> Iterator[str]:
        """With more vehicles than always fit, check each trip from the vehicles' real starts.

        Every move can be undone, so the nodes that a vehicle can reach never change.
        """
        site, vehicles, most = self.site, self.transport.vehicles, self.survey.passing.capacity
        if vehicles <= most:
            return
        remedy = f"The layout can take {most:,}. Use fewer vehicles, or add places to pass."
        if vehicles > len(site.roadmap.after):
            yield f"transport.vehicles: There are more vehicles than nodes for them. {remedy}"
            return
        if self.transport.battery.runs_for:
            yield (
                f"transport.vehicles: The layout can take {most:,}. With {vehicles:,}, some"
                " vehicles may never reach a charger. Use fewer vehicles, or add places to pass."
            )
            return
        try:
            for origin, destination in self.trips:
                goals = [site.stops[origin].pick, site.stops[destination].drop]
                times = site.roadmap.times_to(goals[0])
                starts = sorted(site.starts, key=times.__getitem__)
                if not any(all(self._can_reach(at, goal) for goal in goals) for at in starts):
                    yield (
                        f"transport.vehicles: None of the {vehicles:,} vehicles can get past the"
                        f" others to carry a job from {shown(origin)} to {shown(destination)}"
                        f". {remedy}"
                    )
                    return
        except _TooMuchWork:
            yield (
                f"transport.vehicles: With {vehicles:,} vehicles, the layout is too full to check"
                f" that they can make every trip. {remedy}"
            )

    def _can_reach(self, start: str, goals: tuple[str, ...]) -> bool:
        if (start, goals) not in self._reaches:
            starts = self.site.starts
            states = sum(map(len, self.survey.passing.near.values())) * len(starts)  # of a search
            if (len(self._reaches) + 1) * states > limits.PASSING_STATES:
                raise _TooMuchWork
            others = (node for node in starts if node != start)
            self._reaches[start, goals] = self.survey.passing.can_reach(start, others, goals)
        return self._reaches[start, goals]

    def warnings(self) -> Iterator[str]:
        """Yield what the vehicles cannot use, and what may hold them up."""
        site, survey, vehicles = self.site, self.survey, self.transport.vehicles
        yield from self.missing_stations(needed=False)
        yield from self._doubled_stations()
        yield from (f"transport.layout: {warning}" for warning in survey.warnings())
        for kind, nodes in (("parking places", self.parking), ("chargers", self.chargers)):
            if lost := [node for node in nodes if node not in site.roadmap.after]:
                yield f"transport.layout: These {kind} {survey.fault(lost)}: {listed(lost)}."
        if vehicles > 1 and (in_the_way := [*filter(survey.passing.divides, site.chargers)]):
            yield (
                "transport.layout: A vehicle at one of these chargers closes the only way between"
                f" other nodes: {listed(in_the_way)}. Move them to a side of that way, or list the"
                " other chargers in transport.chargers."
            )
        if vehicles > (most := survey.passing.capacity):
            yield (
                f"transport.vehicles: The layout can take {most:,}. With {vehicles:,}, each trip is"
                " possible from the vehicles' starts, but some vehicles cannot reach every node."
            )

    def _doubled_stations(self) -> Iterator[str]:
        """Yield the stations that name one station of the layout, by its id and by its name."""
        stations, named = self.layout.stations, self.plant.stations
        for key, stop in stations.items():
            other = stop.name
            if key in named and other in named and other != key and self.layout.stop(other) is stop:
                yield (
                    f"{dotted('stations', other)}: This is the same station of the layout as"
                    f" {shown(key)}, so vehicles serve both at one place. Check both names."
                )


class _TooMuchWork(Exception):
    """The search for the vehicles' ways has reached its limit."""
