"""Checks of the setup families."""

from collections import defaultdict
from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.schema import NO_TIME, Plant


def setup_problems(plant: Plant) -> Iterator[str]:
    """Check that no table of `setups` has a time for a change within one family."""
    for name, station in plant.stations.items():
        for family, row in station.setups.items():
            if row.get(family, NO_TIME) != NO_TIME:
                yield (
                    f"{dotted('stations', name, 'setups', family, family)}: A machine needs no"
                    " setup within one family. Remove this time, or add it to the steps' time."
                )


def setup_warnings(plant: Plant) -> Iterator[str]:
    """Warn of setup times that would never be paid."""
    yield from _unused_families(plant)
    yield from _repeated_visits(plant)


def _unused_families(plant: Plant) -> Iterator[str]:
    """Warn once for each station. Its table may also serve parts that the plant does not list."""
    families = Names(
        "family", {step.family or name: None for _, name, _, step in plant.keyed_steps()}
    )
    for name, station in plant.stations.items():
        targets = (family for row in station.setups.values() for family in row)
        named = dict.fromkeys(filter(None, [station.set_up_for, *station.setups, *targets]))
        if unused := [problem for family in named if (problem := families.problem(family))]:
            others = f" The station names {len(unused) - 1:,} more such families." * (
                len(unused) > 1
            )
            yield (
                f"{dotted('stations', name)}: The station names a family that no step has, so no"
                f" job pays its setup times. {unused[0]}{others}"
            )


def _repeated_visits(plant: Plant) -> Iterator[str]:
    """Warn if two steps of a part at one station have setups, but share the part's family."""
    earlier: dict[tuple[str, str], set[int]] = defaultdict(set)
    for key, name, number, step in plant.keyed_steps():
        if step.family is None:
            others = earlier[name, step.station] - {number}
            if others and step.setup != NO_TIME:
                yield (
                    f"{key}.setup: Step {min(others)} of this part is at {step.station} too, and"
                    " both steps are of one family. So the machine needs no setup between them. If"
                    " it needs one, give each step its own family. If not, give both the same."
                )
            earlier[name, step.station].add(number)
