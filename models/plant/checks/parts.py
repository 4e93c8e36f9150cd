"""Checks of the parts: their routes, their inspections and their needs."""

from collections.abc import Iterator
from graphlib import CycleError

from models.files import limits
from models.files.names import Names, dotted, printable
from models.plant.needs import jobs_per_unit
from models.plant.schema import Plant, Step


def part_problems(plant: Plant, stations: Names, parts: Names) -> Iterator[str]:
    """Check each route, and that the stations and parts that a part names exist."""
    for name, part in plant.parts.items():
        if part.needs and not part.route:
            yield (
                f"{dotted('parts', name)}: The part has needs but no route. Add a route, or remove"
                " the key needs if the part is raw material."
            )
        if len(part.route) > limits.WORD:
            yield (
                f"{dotted('parts', name, 'route')}: The route has {len(part.route):,} steps. Split"
                f" the part into parts with at most {limits.WORD:,} steps each."
            )
        for index, step in enumerate(part.route):
            key = dotted("parts", name, "route", index)
            if problem := stations.problem(step.station):
                yield f"{key}.station: {problem}"
            yield from _inspection_problems(key, step, index + 1)
        for needed in part.needs:
            if problem := parts.problem(needed):
                yield f"{dotted('parts', name, 'needs', needed)}: {problem}"


def _inspection_problems(key: str, step: Step, number: int) -> Iterator[str]:
    if (step.scrap or 0) + (step.rework or 0) >= 1:
        yield f"{key}: The shares of scrap and rework leave no good job. Keep their sum below 1."
    if step.rework_from and step.rework is None:
        yield (
            f"{key}.rework_from: This step sends no job back. Add the key rework, with the share"
            " of jobs that go back."
        )
    if step.rework_from and step.rework_from > number:
        yield (
            f"{key}.rework_from: Rework cannot start at a later step. Give a step from 1 to"
            f" {number}."
        )


def needs_problems(plant: Plant) -> Iterator[str]:
    """Check that no part needs itself, and that no part takes too many jobs."""
    try:
        jobs = jobs_per_unit(plant)
    except CycleError as error:
        cycle = error.args[1][::-1]
        chain = printable(" needs ".join(cycle), 500)
        yield (
            f"{dotted('parts', cycle[0], 'needs')}: These needs form a cycle: {chain}. Remove one"
            " of these needs."
        )
        return
    for name, count in jobs.items():
        if count > limits.JOBS:
            yield (
                f"{dotted('parts', name, 'needs')}: One unit takes more than {limits.JOBS:,} jobs."
                " Lower the quantities, or let one unit of a small part represent a whole box."
            )
            return
