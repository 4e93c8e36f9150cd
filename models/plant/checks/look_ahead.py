"""The features of a plant that look-ahead cannot plan."""

from collections.abc import Iterator

from models.files.names import dotted
from models.plant.schema import Plant


def look_ahead_problems(plant: Plant) -> Iterator[str]:
    """Refuse look-ahead if a rule other than its plan could decide a machine's next job."""
    for name, part in plant.parts.items() if plant.control.look_ahead else ():
        keys: list[tuple[str | int, ...]] = [("transfer",)] if part.transfer else []
        keys += [
            ("route", index, "options")
            for index, step in enumerate(part.route)
            if len(step.alternatives) > 1
        ]
        for key in keys[:1]:
            yield (
                f"{dotted('parts', name, *key)}: Look-ahead cannot plan a part that has this key."
                " Remove the key, or remove control.look_ahead."
            )
