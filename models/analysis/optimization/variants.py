"""Build the variant of a plant that belongs to each design point."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

from controller.errors import BadInput
from models.files.documents import parse_toml
from models.files.validation import validate
from models.plant.changes import apply_change, unused_additions
from models.plant.checks import plant_problems
from models.plant.checks.deadlock import CertainDeadlock
from models.plant.reader import parse_plant, plant_text
from models.plant.schema import Plant


class DeadlockingVariant(BadInput):
    """The checks of the plant found that a variant must deadlock."""


class Variants:
    """Reads the plant file once, so that a later edit does not affect a running sweep."""

    def __init__(self, path: str) -> None:
        self._path = path
        text = plant_text(path)
        self.plant = parse_plant(text, path, trusted=True)
        self.document = parse_toml(text, path)
        self._with_code: set[str] = set()

    def at(self, keys: Sequence[str], values: Sequence[str]) -> Plant:
        """Return the checked plant with these values. An empty value leaves its key unchanged.

        Raises:
            DeadlockingVariant: At least one of the plant's problems is a certain deadlock.
            BadInput: The plant has only other problems.
        """
        changes = [f"{key}={value}" for key, value in zip(keys, values, strict=True) if value]
        for change in changes:
            if ".py:" in change.lower() and change not in self._with_code:
                self._load_code(change)
        document = deepcopy(self.document)
        for change in changes:
            apply_change(document, change)
        try:
            plant = validate(Plant, document, "")
        except BadInput as error:
            raise BadInput(" ".join(str(error).splitlines())) from None
        if problems := unused_additions(self.plant, plant) or plant_problems(plant):
            deadlocks = any(isinstance(problem, CertainDeadlock) for problem in problems)
            raise (DeadlockingVariant if deadlocks else BadInput)(" ".join(problems))
        return plant

    def _load_code(self, change: str) -> None:
        """Add the source file of the custom rule that a change names."""
        code = parse_toml(plant_text(self._path, [change]), self._path).get("code", {})
        self.document["code"] = code | self.document.get("code", {})
        self._with_code.add(change)


def parts_with_tags_among(keys: Sequence[str], plant: Plant) -> set[str]:
    """Return the parts whose `control.tags` one of these keys sets."""
    document: dict[str, Any] = {}
    for key in keys:
        with suppress(BadInput):
            apply_change(document, f"{key}={{}}")
    if document.get("control") == {} or document.get("control", {}).get("tags") == {}:
        return set(plant.parts)  # one key replaces the whole section
    return set(document.get("control", {}).get("tags", ()))
