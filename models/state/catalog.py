"""The plant's parts in the form that a run uses.

A run carries its own copy, so that an edited plant can be compared with what it replaces.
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
    """A stop on a job's way. One with `number` 0 is only a call at the home station."""

    station: str
    number: int
    time: Source | float
    setup: Source | float
    recipe: int
    mean: float
    work_left: float  # this step's mean and all later ones
    last: bool  # the last with work in it
    needs_place: bool
    ahead: tuple[str, ...]  # where the job needs places, from the next stop until it needs none
    steps_left: int = 0  # with work in them, this one included
    uses: Wants = ()
    scrap: float | None = None
    rework: float | None = None
    back_to: int = 0  # where in the route rework begins
    inspection: Source | None = None
    changeovers: bool = False  # whether any step at its station has a setup


@stored_as("Part", supplied="metered")
@dataclass(frozen=True, slots=True, eq=False)
class Part:
    name: str
    number: int
    needs: tuple[tuple[str, int], ...]
    route: tuple[Step, ...]  # empty for raw material
    travel: Source | float
    stock: int
    tags: float
    batch: int
    delay: Source | float
    pegged: bool  # whether a job is made for one order, and not for the store
    size: float = 1.0
    holds: Wants = ()
    permits: float = math.inf
    supplied: bool = False  # raw material that is not always at hand
    fed_by: tuple[str, ...] = ()
    feeds: tuple[str, ...] = ()  # the parts whose jobs this one starts

    @property
    def waits_to_start(self) -> bool:
        return bool(self.holds) or self.permits < math.inf


def places(station: schema.Station) -> int | None:
    """How many jobs the station holds, if there is a limit."""
    if station.carousel:
        return station.carousel.slots
    each = station.batch.size if station.batch else 1
    return None if station.room is None else station.machines * each + station.room


def parts(plant: Plant) -> dict[str, Part]:
    by_part, numbers = settings(plant), plant.part_numbers()
    feeds: dict[str, tuple[str, ...]] = {}
    for name, setting in by_part.items():
        feeds |= {it: (*feeds.get(it, ()), name) for it in setting.fed_by}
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
    on_track = bool(transport and transport.track)
    if transport:
        call = 0, schema.Step(station=transport.home, time=schema.NO_TIME)
        if on_track and written[0].station != transport.home:
            stops.insert(0, call)
        if (on_track or transport.return_home) and written[-1].station != transport.home:
            stops.append(call)
    route: list[Step] = []
    ahead: tuple[str, ...] = ()
    work_left = 0.0
    first = int(stops[0][0] == 0)  # the index of step 1
    for number, step in reversed(stops):
        mean = step.time.moments()[0]
        work_left += mean
        limited = places(plant.stations[step.station]) is not None and (on_track or number > 0)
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
    return _with_detours(route) if any(step.inspection for step in route) else tuple(route)


def _with_detours(route: list[Step]) -> tuple[Step, ...]:
    """A job that may be sent back must count on needing the places behind it again."""
    ahead = [dict.fromkeys(step.ahead) for step in route]
    known = -1
    while known < (known := sum(map(len, ahead))):
        for index, step in reversed(list(enumerate(route))):
            for stop in (index + 1, *([step.back_to] if step.rework is not None else [])):
                if stop < len(route) and route[stop].needs_place:
                    ahead[index] |= {route[stop].station: None} | ahead[stop]
    return tuple(replace(step, ahead=tuple(it)) for step, it in zip(route, ahead, strict=True))
