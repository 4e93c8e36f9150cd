"""Checks of the shared workers and tools that parts hold and that steps use."""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.checks.deadlock import CertainDeadlock
from models.plant.schema import Plant


def resource_problems(plant: Plant) -> Iterator[str]:
    """Check that no job could wait for ever for a resource."""
    resources = Names("resource", plant.resources)
    held = {name for part in plant.parts.values() for name in part.holds}
    for name, part in plant.parts.items():
        if part.holds and not part.route:
            yield (
                f"{dotted('parts', name, 'holds')}: Raw material has no jobs, so it cannot hold a"
                " resource. Remove this key."
            )
        yield from _count_problems(plant, resources, part.holds, dotted("parts", name, "holds"))
    for key, _, _, step in plant.keyed_steps():
        yield from _count_problems(plant, resources, step.uses, f"{key}.uses")
        for resource in sorted(held & step.uses.keys()):
            yield (
                f"{key}.uses.{dotted(resource)}: Jobs also hold this resource, so they could wait"
                " for each other for ever. List the resource under holds or under uses, but not"
                " both."
            )
    for key, crew in plant.crews():
        yield from _count_problems(plant, resources, crew, key, "crew")
        for resource in sorted(held & crew.keys()):
            yield (
                f"{key}.{dotted(resource)}: Jobs hold this resource, and could keep it while they"
                " wait for the machine that needs it. Give the crew a resource of its own."
            )


def _count_problems(
    plant: Plant, resources: Names, wanted: dict[str, int], key: str, who: str = "job"
) -> Iterator[str]:
    for name, count in wanted.items():
        if problem := resources.problem(name):
            yield f"{key}.{dotted(name)}: {problem}"
        elif count > (available := plant.resources[name].count):
            yield CertainDeadlock(
                f"{key}.{dotted(name)}: A {who} needs {count}, but the plant has only {available},"
                f" so the {who} would wait for ever. Lower this value, or raise"
                f" {dotted('resources', name, 'count')}."
            )
