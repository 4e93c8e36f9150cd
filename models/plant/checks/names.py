"""Checks of the names in a plant, and of the numbers by which PLCs know stations and parts."""

from collections.abc import Iterator

from models.files import limits
from models.files.names import dotted, name_problem
from models.plant.carousels import carousel_plans
from models.plant.schema import Plant


def name_problems(plant: Plant) -> Iterator[str]:
    """Check that there are stations and parts, and that every name is usable and unique."""
    if plant.name and (problem := name_problem(plant.name.strip())):
        yield f"name: {problem}"
    for section in ("stations", "parts", "resources"):
        names = getattr(plant, section)
        if not names and section != "resources":
            yield f"{section}: The plant has no {section}. Add a section [{section}.NAME]."
        for name in names:
            if problem := name_problem(name):
                yield f"{dotted(section, name)}: {problem}"
    carousels = carousel_plans(plant)
    for name in plant.stations:
        if name == "vehicle" or name in carousels:
            owner = "the vehicles" if name == "vehicle" else "a carousel"
            yield (
                f"{dotted('stations', name)}: The device of {owner} has this name. Choose another"
                " name."
            )
    for name in plant.resources:
        if name == "vehicle" or name in plant.stations:
            yield f"{dotted('resources', name)}: A device has this name. Choose another name."


def number_problems(plant: Plant) -> Iterator[str]:
    """Check that each station and each part has its own number, and that it fits in 16 bits."""
    for section, numbers in ("stations", plant.station_numbers()), ("parts", plant.part_numbers()):
        if len(numbers) > limits.WORD:
            yield (
                f"{section}: The plant has {len(numbers):,} {section}. Use at most {limits.WORD:,}."
            )
        owners: dict[int, str] = {}
        for name, number in numbers.items():
            if (owner := owners.setdefault(number, name)) != name:
                yield (
                    f"{dotted(section, name, 'number')}: The {section[:-1]} {owner!r} has number"
                    f" {number} too. Without this key, the number is the position in the file."
                    f" Give each {section[:-1]} its own number."
                )
