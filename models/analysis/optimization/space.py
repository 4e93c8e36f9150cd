"""The search space of one policy on one plant. A point has an integer for each parameter."""

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.analysis.optimization.designs import RANGES, unit_points
from models.analysis.optimization.process_tags import TagLimits
from models.plant.checks import plant_problems
from models.plant.needs import made_parts, products
from models.plant.pac import POLICY_KEYS, settings
from models.plant.schema import NO_TIME, Control, Plant

Point = tuple[int, ...]
Points = NDArray[np.int64]  # one row for each point

_MAX_ENUMERATED = 200_000  # up to this size, `size` leaves out points with unused process tags


class Parameter(NamedTuple):
    """One number that the search varies, such as the cards of one part."""

    key: str  # of [control]
    part: str


class Space:
    """All settings of a policy with no parameter above `most`.

    The other keys of `[control]` keep the plant's values.
    """

    def __init__(self, plant: Plant, policy: str, most: int) -> None:
        self.policy, self.most = policy, most
        self.parameters = _parameters(plant, policy)
        self.least = np.array([int(parameter.key != "stock") for parameter in self.parameters])
        self.size: int = math.prod(most + 1 - int(least) for least in self.least)
        replaced = {"policy", *(key for keys in POLICY_KEYS.values() for key in keys)}
        replaced -= {"delay"} if policy == "pac" else set()
        self._kept = plant.control.model_dump(
            exclude_defaults=True, exclude=replaced, warnings=False
        )
        self._plant = plant
        self._limits = TagLimits(plant)
        if policy == "pac" and self.size <= _MAX_ENUMERATED:
            self.size = len(self.everything())

    def control(self, point: Point) -> dict[str, Any]:
        """Return the point as a `[control]` section."""
        section: dict[str, Any] = {"policy": self.policy}
        for (key, part), value in zip(self.parameters, point, strict=True):
            section.setdefault(key, {})[part] = value
        return section | self._kept

    def plant(self, point: Point) -> Plant:
        """Return a copy of the plant with the point's settings."""
        control = Control.model_validate(self.control(point))
        return self._plant.model_copy(update={"control": control})

    def is_valid(self, point: Point) -> bool:
        """Return whether the plant passes its checks with the point's settings."""
        return not plant_problems(self.plant(point))

    def repaired(self, points: Points) -> Points:
        """Return the points within bounds, with no unused process tags and no batch above them."""
        points = np.clip(points, self.least, self.most)
        if self.policy != "pac":
            return points
        columns: dict[str, dict[str, Points]] = {"batch": {}}
        for (key, part), column in zip(self.parameters, points.T, strict=True):
            columns.setdefault(key, {})[part] = column
        for part, usable in self._limits.usable(columns["stock"], columns["tags"]).items():
            columns["tags"][part][:] = np.maximum(1, usable)
        for part, batch in columns["batch"].items():
            batch[:] = np.minimum(batch, columns["tags"][part])
        return points

    def everything(self) -> list[Point]:
        """Return every distinct point of the space."""
        grid = product(*(range(least, self.most + 1) for least in self.least))
        return as_points(self.repaired(np.array(list(grid))))

    def sample(self, size: int, seed: int) -> Iterator[Point]:
        """Yield Sobol points, denser at small values, where one more card matters most."""
        span = self.most + 2 - self.least
        rows = unit_points("sobol", [RANGES] * len(span), size, seed)
        while len(block := np.array(list(islice(rows, size)))):
            spread = (span**block + 1 + (span - 1) * block**2) / 2  # from 1 to below `span`
            yield from as_points(self.repaired(spread.astype(np.int64) - 1 + self.least))

    def around(self, point: Point) -> list[Point]:
        """Return the points that differ by 1 in one or two parameters."""
        unit = np.eye(len(point), dtype=np.int64)
        single = np.vstack([unit, -unit, 0 * unit[:1]])
        moves = (single[:, None] + single[None]).reshape(-1, len(point))
        return as_points(self.repaired(np.array(point) + moves))

    def nearest_point(self, plant: Plant) -> Point:
        """Return the point of a `pac` space that is nearest to another policy's setting."""
        given = {
            part: {"stock": setting.stock, "tags": setting.process_tags, "batch": setting.batch}
            for part, setting in settings(plant).items()
        }
        values = [int(min(given[part][key], self.most)) for key, part in self.parameters]
        return as_points(self.repaired(np.array([values])))[0]


def as_points(rows: Points) -> list[Point]:
    """Convert the rows of an array to points, without duplicates."""
    return list(dict.fromkeys(map(tuple, rows.tolist())))


def _parameters(plant: Plant, policy: str) -> list[Parameter]:
    made = made_parts(plant)
    if policy == "conwip":
        ends = {*products(plant), *plant.demand}
        return [Parameter("cards", part) for part in made if part in ends]
    if policy != "pac":
        return [Parameter(POLICY_KEYS[policy][0], part) for part in made]
    batched = [
        part
        for part in made
        if plant.control.batch.get(part, 1) > 1
        or any(step.setup != NO_TIME for step in plant.parts[part].route)
    ]
    by_key = {"stock": made, "tags": made, "batch": batched}
    return [Parameter(key, part) for key, parts in by_key.items() for part in parts]
