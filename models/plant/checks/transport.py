"""Checks of `[transport]`. Each kind of transport has its own in `models.plant.transport`."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

from models.files.names import Names
from models.plant.carousels import carousel_plans
from models.plant.schema import Plant, Transport
from models.plant.transport import KINDS
from models.plant.transport.kind import Dock, TransportFacts, TransportKind, Trip


def transport_problems(plant: Plant, stations: Names) -> Iterator[str]:
    """Check the home station, that there is exactly one kind, and the keys of that kind."""
    if (transport := plant.transport) is None:
        return
    if problem := stations.problem(transport.home):
        yield f"transport.home: {problem}"
    kinds = _given_kinds(transport)
    if len(kinds) != 1:
        choices = " and ".join(f"[transport.{key}]" for key in KINDS)
        yield f"transport: The vehicles need one kind of transport. Give exactly one of {choices}."
    for kind, keys in kinds:
        yield from kind.key_problems(keys, _facts(plant, transport, stations))


def layout_problems(plant: Plant, stations: Names) -> Iterator[str]:
    """Check that the vehicles can make every trip, and that they cannot deadlock."""
    if transport := plant.transport:
        for kind, keys in _given_kinds(transport):
            yield from kind.layout_problems(keys, _facts(plant, transport, stations))


def _given_kinds(transport: Transport) -> list[tuple[TransportKind[Any], object]]:
    values = ((kind, getattr(transport, key)) for key, kind in KINDS.items())
    return [(kind, keys) for kind, keys in values if keys is not None]


def _facts(plant: Plant, transport: Transport, stations: Names) -> TransportFacts:
    carousels = carousel_plans(plant).values()
    return TransportFacts(
        vehicles=transport.vehicles,
        capacity=transport.capacity,
        grippers=transport.grippers,
        home=transport.home,
        return_home=transport.return_home,
        stations=stations,
        docks=[Dock(plan.station, plan.name, plan.dock) for plan in carousels if plan.dock],
        loaded_trips=loaded_trips(plant, transport),
    )


def loaded_trips(plant: Plant, transport: Transport) -> dict[Trip, str]:
    """Return each trip that the routes need, with a part that makes it."""
    trips: dict[Trip, str] = {}
    tended = plant.tended_stations()
    for name, part in plant.parts.items():
        home = [transport.home]
        stops = [home, *([option.station for option in step.alternatives] for step in part.route)]
        stops += [home] if transport.return_home else []
        legs = [*pairwise(stops)]
        for number, step in part.steps():
            via = plant.rework_station(part, number, step)
            back = [option.station for option in part.first_rework(number, step)]
            if step.may_rework:
                legs += pairwise([[step.station], *([[via]] if via else []), back])
        if bin_station := transport.scrap_station:
            scrapping = (step for _, step in part.steps() if step.may_scrap)
            legs.append(([at.station for at in scrapping if at.station in tended], [bin_station]))
        trips |= {trip: name for leg in legs for trip in product(*leg) if trip[0] != trip[1]}
    return trips
