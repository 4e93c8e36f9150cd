"""Checks of the setup families."""

from collections import defaultdict
from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.schema import NO_TIME, Plant


def setup_problems(plant: Plant) -> Iterator[str]:
    """Check that a station's `setups` and `set_up_for` name families that the plant has.

    A misspelt family would otherwise make a setup take no time.
    """
    used = {step.family or name: None for _, name, _, step in plant.keyed_steps()}
    families = Names("family", used)
    for name, station in plant.stations.items():
        key = dotted("stations", name)
        if station.set_up_for and (problem := families.problem(station.set_up_for)):
            yield f"{key}.set_up_for: {problem}"
        for old, row in station.setups.items():
            if problem := families.problem(old):
                yield f"{key}.{dotted('setups', old)}: {problem}"
            for new, time in row.items():
                if problem := families.problem(new):
                    yield f"{key}.{dotted('setups', old, new)}: {problem}"
                elif new == old and time != NO_TIME:
                    yield (
                        f"{key}.{dotted('setups', old, new)}: A machine needs no setup within one"
                        " family. Remove this time, or add it to the time of the steps."
                    )


def setup_warnings(plant: Plant) -> Iterator[str]:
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
