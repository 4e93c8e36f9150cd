"""The rules that span several keys of a plant. Each problem reads `key: cause; remedy`."""

from collections.abc import Iterator
from graphlib import CycleError
from itertools import islice, pairwise, permutations

from models.files import limits
from models.files.names import Names, dotted, name_problem, printable
from models.plant.carousels import carousel_plans
from models.plant.checks.circulation import circulation_problems
from models.plant.checks.equipment import equipment_problems
from models.plant.checks.policy import policy_problems
from models.plant.checks.rules import rule_problems
from models.plant.checks.track import track_problems
from models.plant.needs import jobs_per_unit, made_in_no_time
from models.plant.schema import Plant, Transport

TRIPS_SHOWN = 20  # the missing ones can be as many as the stations squared


def plant_problems(plant: Plant) -> list[str]:
    stations, parts = Names("station", plant.stations), Names("part", plant.parts)
    problems = [
        *_names(plant),
        *_numbers("stations", plant.station_numbers()),
        *_numbers("parts", plant.part_numbers()),
        *_stations(plant),
        *_parts(plant, stations, parts),
        *_needs(plant),
        *_demand(plant, parts),
        *_supply(plant, parts),
        *_transport(plant, stations),
        *equipment_problems(plant, parts),
        *_drawing(plant, stations),
    ]
    return problems or _layout_and_control(plant)


def _drawing(plant: Plant, stations: Names) -> Iterator[str]:
    for name in plant.drawing.stations:
        if problem := stations.problem(name):
            yield f"{dotted('drawing', 'stations', name)}: {problem}"
    track = plant.transport and plant.transport.track
    segments = {str(segment) for lane in (track.lanes if track else ()) for segment in lane}
    for name in plant.drawing.segments:
        if name not in segments:
            yield f"{dotted('drawing', 'segments', name)}: no lane has that segment; remove it"
    drawing = plant.drawing
    if track and len(drawing.segments) < 2 and (drawing.segments or drawing.stations):
        yield "drawing.segments: the track has no place yet; give at least two of its segments"


def _layout_and_control(plant: Plant) -> list[str]:
    """The checks that may take every name in the plant to be sound."""
    problems = [*track_problems(plant), *rule_problems(plant)]
    problems += _timeless_demand(plant)
    problems += policy_problems(plant) or circulation_problems(plant)
    if plant.transport and plant.transport.times is not None:
        missing = list(islice(_missing_trips(plant, plant.transport), TRIPS_SHOWN + 1))
        problems += missing[:TRIPS_SHOWN]
        if len(missing) > TRIPS_SHOWN:
            problems.append("transport.times: more trips are missing; give one for every pair")
    return problems


def _names(plant: Plant) -> Iterator[str]:
    if plant.name and (problem := name_problem(plant.name.strip())):
        yield f"name: this {problem}"
    for table, names in (("stations", plant.stations), ("parts", plant.parts)):
        if not names:
            yield f"{table}: there are none; add one as [{table}.NAME]"
        for name in names:
            if problem := name_problem(name):
                yield f"{dotted(table, name)}: the name {problem}"
    devices = carousel_plans(plant)
    for name in plant.stations:
        if name == "vehicle" or name in devices:
            owner = "the vehicles" if name == "vehicle" else "a carousel"
            yield f"{dotted('stations', name)}: the device of {owner} has this name; choose another"


def _numbers(table: str, numbers: dict[str, int]) -> Iterator[str]:
    if len(numbers) > limits.WORD:
        yield f"{table}: there are {len(numbers):,}; keep to {limits.WORD:,}"
    owners: dict[int, str] = {}
    for name, number in numbers.items():
        if (owner := owners.setdefault(number, name)) != name:
            yield (
                f"{dotted(table, name, 'number')}: {owner!r} has number {number} too (without "
                "the key, the number is the place in the file); give each a number of its own"
            )


def _stations(plant: Plant) -> Iterator[str]:
    on_track = bool(plant.transport and plant.transport.track)
    for name, station in plant.stations.items():
        key = dotted("stations", name)
        if station.failures and station.failures.uptime.moments()[0] <= 0:
            yield f"{key}.failures.uptime: the machine would never work; give a mean above 0"
        if (carousel := station.carousel) is None:
            if on_track:
                yield f"{key}.carousel: on a track every station needs a carousel; add one"
            continue
        if not on_track:
            yield f"{key}.carousel: a carousel needs a track; add [transport.track], or use room"
        if station.room is not None:
            yield f"{key}.room: the carousel's slots are this station's room; remove room"
        given = (bool(carousel.dock), bool(carousel.inbound), bool(carousel.outbound))
        if given not in ((True, False, False), (False, True, True)):
            yield (
                f"{key}.carousel: vehicles need one way in and out; "
                "give either dock, or both inbound and outbound"
            )


def _parts(plant: Plant, stations: Names, parts: Names) -> Iterator[str]:
    for name, part in plant.parts.items():
        if part.needs and not part.route:
            yield (
                f"{dotted('parts', name)}: it has needs but no route; "
                "add a route, or remove needs if it is raw material"
            )
        if len(part.route) > limits.WORD:
            yield (
                f"{dotted('parts', name, 'route')}: it has {len(part.route):,} steps; "
                f"split it into parts of at most {limits.WORD:,}"
            )
        for place, step in enumerate(part.route):
            if problem := stations.problem(step.station):
                yield f"{dotted('parts', name, 'route', place, 'station')}: {problem}"
        for needed in part.needs:
            if problem := parts.problem(needed):
                yield f"{dotted('parts', name, 'needs', needed)}: {problem}"


def _needs(plant: Plant) -> Iterator[str]:
    try:
        jobs = jobs_per_unit(plant)
    except CycleError as error:
        circle = error.args[1][::-1]
        chain = printable(" needs ".join(circle), 500)
        yield f"{dotted('parts', circle[0], 'needs')}: {chain}, in a circle; remove one of these"
        return
    for name, count in jobs.items():
        if count > limits.JOBS:
            yield (
                f"{dotted('parts', name, 'needs')}: one unit takes more than {limits.JOBS:,} "
                "jobs; lower the quantities, or let one unit of a small part stand for a box"
            )
            return


def _demand(plant: Plant, parts: Names) -> Iterator[str]:
    for name, demand in plant.demand.items():
        key = dotted("demand", name)
        if problem := parts.problem(name):
            yield f"{key}: {problem}"
        elif not plant.parts[name].route:
            yield f"{key}: {name!r} is raw material; give it a route, or remove this demand"
        if (demand.every is not None) == demand.unlimited:
            yield f"{key}: give exactly one of every and unlimited = true"
        if demand.every is not None and demand.every.moments()[0] <= 0:
            yield f"{key}.every: no time would pass; give a mean above 0, or unlimited = true"


def _timeless_demand(plant: Plant) -> Iterator[str]:
    unlimited = [name for name, demand in plant.demand.items() if demand.unlimited]
    instant = made_in_no_time(plant) if unlimited else set()
    for name in unlimited:
        if name in instant:
            yield (
                f"{dotted('demand', name, 'unlimited')}: {name!r} takes no time to make, so the"
                " clock would never move; give one of its steps a time above 0"
            )


def _supply(plant: Plant, parts: Names) -> Iterator[str]:
    for name, supply in plant.supply.items():
        key = dotted("supply", name)
        if problem := parts.problem(name):
            yield f"{key}: {problem}"
        elif plant.parts[name].route:
            yield f"{key}: {name!r} is made here; only a part without a route can be supplied"
        if supply.every is not None and supply.every.moments()[0] <= 0:
            yield f"{key}.every: no time would pass; give a mean above 0"


def _transport(plant: Plant, stations: Names) -> Iterator[str]:
    if (transport := plant.transport) is None:
        return
    if problem := stations.problem(transport.home):
        yield f"transport.home: {problem}"
    if (transport.times is None) == (transport.track is None):
        yield "transport: give exactly one of [transport.times] and [transport.track]"
    if transport.track and transport.return_home is False:
        yield "transport.return_home: on a track, jobs can only leave at home; remove this key"
    if transport.track and transport.capacity > 1:
        yield (
            "transport.capacity: a carousel hands a job to a vehicle's only deck, so on a track"
            " each carries one; remove this key, or use [transport.times]"
        )
    for origin, row in (transport.times or {}).items():
        if problem := stations.problem(origin):
            yield f"{dotted('transport', 'times', origin)}: {problem}"
        for destination in row:
            if problem := stations.problem(destination):
                yield f"{dotted('transport', 'times', origin, destination)}: {problem}"


def _missing_trips(plant: Plant, transport: Transport) -> Iterator[str]:
    """A vehicle may be called from wherever it last unloaded to wherever a job waits."""
    home, times = transport.home, transport.times or {}
    loaded: dict[tuple[str, str], str] = {}
    for name, part in plant.parts.items():
        stops = [home, *(step.station for step in part.route)]
        stops += [home] if transport.return_home else []
        back = [(it.station, stops[it.rework_from]) for it in part.route if it.rework_from]
        loaded.update({trip: name for trip in (*pairwise(stops), *back) if trip[0] != trip[1]})

    def missing(origin: str, destination: str, purpose: str) -> Iterator[str]:
        if origin != destination and destination not in times.get(origin, ()):
            key = dotted("transport", "times", origin, destination)
            yield f"{key}: a vehicle makes this trip {purpose}; add its time"

    for trip, name in loaded.items():
        yield from missing(*trip, f"with {name!r}")
    if transport.capacity > 1:
        for trip in permutations(dict.fromkeys(destination for _, destination in loaded), 2):
            if trip not in loaded:
                yield from missing(*trip, "between setting down one job and the next")
    pickups = dict.fromkeys(origin for origin, _ in loaded)
    for origin in dict.fromkeys([home, *(destination for _, destination in loaded)]):
        for destination in pickups:
            if (origin, destination) not in loaded:
                yield from missing(origin, destination, "empty, to fetch a job")
