"""The plant's parts and routes, in the form that a run uses.

A run carries its own copy, so that an edited plant can be compared with the plant that it replaces.
"""

import math
from dataclasses import dataclass, replace

from controller.kernel.codec import stored_as
from controller.kernel.distributions import Uniform
from controller.kernel.entity import Wants
from controller.kernel.streams import Source, source
from models.plant import schema
from models.plant.pac import Setting, settings
from models.plant.schema import Plant


@stored_as("Step", inspection="die")
@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One stop of a route. A stop with `number` 0 is a visit to the home station, with no work."""

    station: str  # for the station of a job, ask `Job.station`
    number: int
    time: Source | float
    setup: Source | float
    recipe: int
    mean: float
    work_left: float  # the sum of the mean times of this step and all later steps
    last: bool  # whether no later stop has work
    needs_place: bool
    ahead: tuple[str, ...]  # the stations of the next stops, up to the first that needs no place
    steps_left: int = 0  # the number of stops with work, this one included
    uses: Wants = ()
    scrap: float | None = None
    rework: float | None = None
    back_to: int = 0  # the index of the stop where rework begins
    inspection: Source | None = None  # the random stream that decides on scrap and rework
    changeovers: bool = False  # whether any step at its station has a setup


@stored_as("Part", supplied="metered")
@dataclass(frozen=True, slots=True, eq=False)
class Part:
    """A part with its route, and its settings under the plant's production policy."""

    name: str
    number: int
    needs: tuple[tuple[str, int], ...]
    route: tuple[Step, ...]  # empty for raw material
    travel: Source | float
    stock: int
    tags: float  # the number of process tags
    batch: int
    delay: Source | float
    pegged: bool  # whether a job is made for one order, and not for the store
    size: float = 1.0
    holds: Wants = ()
    permits: float = math.inf  # how many of its jobs may have started at one time
    supplied: bool = False  # whether it is raw material whose stock is limited
    fed_by: tuple[str, ...] = ()  # the materials whose arrival starts this part's jobs
    feeds: tuple[str, ...] = ()  # the parts whose jobs this material starts

    @property
    def waits_to_start(self) -> bool:
        """Return whether a job of this part needs a permit, workers or tools before it starts."""
        return bool(self.holds) or self.permits < math.inf


def places(station: schema.Station) -> int | None:
    """Return how many jobs the station can hold, or None if there is no limit."""
    if station.carousel:
        return station.carousel.slots
    each = station.batch.size if station.batch else 1
    return None if station.room is None else station.machines * each + station.room


def has_gate(plant: Plant) -> bool:
    """Return whether every job must enter and leave the floor through the home's carousel."""
    return bool(plant.transport and plant.stations[plant.transport.home].carousel)


def parts(plant: Plant) -> dict[str, Part]:
    """Return the plant's parts by name."""
    by_part, numbers = settings(plant), plant.part_numbers()
    feeds: dict[str, tuple[str, ...]] = {}
    for name, setting in by_part.items():
        feeds |= {material: (*feeds.get(material, ()), name) for material in setting.fed_by}
    steps = (step for part in plant.parts.values() for step in part.route)
    with_setups = {step.station for step in steps if step.setup != schema.NO_TIME}
    catalog = {}
    for name, part in plant.parts.items():
        supply = plant.supply.get(name)
        setting = by_part.get(name, Setting(supply.stock if supply else 0))
        catalog[name] = Part(
            name,
            numbers[name],
            tuple(part.needs.items()),
            _route(plant, name, with_setups) if part.route else (),
            source(f"{name} travel", part.travel),
            setting.stock,
            setting.process_tags,
            setting.batch,
            source(f"{name} delay", setting.delay),
            plant.control.policy == "push",
            part.size,
            tuple(part.holds.items()),
            setting.permits,
            supply is not None,
            setting.fed_by,
            feeds.get(name, ()),
        )
    return catalog


def _route(plant: Plant, part: str, with_setups: set[str]) -> tuple[Step, ...]:
    written = plant.parts[part].route
    stops = list(enumerate(written, 1))
    transport = plant.transport
    gated = has_gate(plant)
    if transport:
        visit = 0, schema.Step(station=transport.home, time=schema.NO_TIME)
        if gated and written[0].station != transport.home:
            stops.insert(0, visit)
        if (gated or transport.return_home) and written[-1].station != transport.home:
            stops.append(visit)
    route: list[Step] = []
    ahead: tuple[str, ...] = ()
    work_left = 0.0
    first = int(stops[0][0] == 0)  # the index of step 1
    for number, step in reversed(stops):
        mean = step.time.moments()[0]
        work_left += mean
        limited = places(plant.stations[step.station]) is not None and (gated or number > 0)
        time = source(f"{part} step {number}", step.time)
        setup = source(f"{part} setup {number}", step.setup)
        last = number == len(written)
        inspected = step.scrap is not None or step.rework is not None
        route.append(
            Step(
                step.station,
                number,
                time,
                setup,
                step.recipe,
                mean,
                work_left,
                last,
                limited,
                ahead,
                (route[-1].steps_left if route else 0) + (number > 0),
                tuple(step.uses.items()),
                step.scrap,
                step.rework,
                first + (step.rework_from or number) - 1,
                Source(f"{part} inspection {number}", Uniform(0, 1)) if inspected else None,
                step.station in with_setups,
            )
        )
        if not limited:
            ahead = ()
        elif step.station not in ahead:
            ahead = (step.station, *ahead)
    route.reverse()
    return _add_rework_needs(route) if any(step.inspection for step in route) else tuple(route)


def _add_rework_needs(route: list[Step]) -> tuple[Step, ...]:
    """Add to each step's `ahead` the stations that rework may send the job back to."""
    ahead = [dict.fromkeys(step.ahead) for step in route]
    known = -1
    while known < (known := sum(map(len, ahead))):
        for index, step in reversed(list(enumerate(route))):
            for stop in (index + 1, *([step.back_to] if step.rework is not None else [])):
                if stop < len(route) and route[stop].needs_place:
                    ahead[index] |= {route[stop].station: None} | ahead[stop]
    return tuple(
        replace(step, ahead=tuple(stations)) for step, stations in zip(route, ahead, strict=True)
    )
