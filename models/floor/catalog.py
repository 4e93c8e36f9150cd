"""The plant's parts in the form that a run uses.

A run carries its own copy, so that an edited plant can be compared with what it replaces.
"""

from dataclasses import dataclass

from controller.kernel.streams import Source, source
from models.control.pac import Setting, settings
from models.plant import schema
from models.plant.schema import Plant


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


def places(station: schema.Station) -> int | None:
    """How many jobs the station holds, if there is a limit."""
    if station.carousel:
        return station.carousel.slots
    return None if station.room is None else station.machines + station.room


def parts(plant: Plant) -> dict[str, Part]:
    by_part, numbers = settings(plant), plant.part_numbers()
    catalog = {}
    for name, part in plant.parts.items():
        setting = by_part.get(name, Setting())
        catalog[name] = Part(
            name,
            numbers[name],
            tuple(part.needs.items()),
            _route(plant, name) if part.route else (),
            source(f"{name} travel", part.travel),
            setting.stock,
            setting.tags,
            setting.batch,
            source(f"{name} delay", setting.delay),
            plant.control.policy == "push",
        )
    return catalog


def _route(plant: Plant, part: str) -> tuple[Step, ...]:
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
    for number, step in reversed(stops):
        mean = step.time.moments()[0]
        work_left += mean
        limited = places(plant.stations[step.station]) is not None and (on_track or number > 0)
        time = source(f"{part} step {number}", step.time)
        setup = source(f"{part} setup {number}", step.setup)
        last = number == len(written)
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
            )
        )
        if not limited:
            ahead = ()
        elif step.station not in ahead:
            ahead = (step.station, *ahead)
    return tuple(reversed(route))
