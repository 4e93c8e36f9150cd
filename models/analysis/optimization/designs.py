"""Designs of experiments: which of all the possible points to simulate."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from controller.errors import BadInput
from models.analysis.optimization.factors import MOST_POINTS, Factor

Shares = NDArray[np.float64]  # a row a point, each number from 0 to below 1
Values = tuple[str, ...]

RANGES = 3  # low, middle and high
_TRIES = 50  # for each point that is wanted, since some are repeats and some are dropped


def candidates(
    design: str, factors: Sequence[Factor], size: int | None, seed: int
) -> tuple[Iterator[Values], int]:
    """Distinct points, and how many to keep of those that can be used."""
    whole = math.prod(factor.size for factor in factors)
    if design == "grid":
        return _grid(factors), int(whole)
    if size is None and design != "factorial":
        raise BadInput(f"--design {design} needs to know how many points; add --size N")
    size = size or math.prod(_ranges(factors))
    if size > MOST_POINTS:
        raise BadInput(f"{size:,} points are over the limit; give --size {MOST_POINTS} or less")
    if size >= whole:
        return _grid(factors), size
    rows = shares(design, _ranges(factors), size, seed)
    points = (tuple(map(Factor.at, factors, row)) for row in rows)
    return _distinct(points), size


def shares(design: str, ranges: Sequence[int], size: int, seed: int) -> Iterator[Shares]:
    """Points of the unit cube. The first `size` are the design, and more follow as spares."""
    from scipy.stats import qmc

    chance = np.random.default_rng(seed)
    if design == "factorial":
        blocks = _ranged_factorial(ranges, size, chance)
    elif design == "sobol":
        sobol = qmc.Sobol(len(ranges), rng=chance)
        blocks = iter(lambda: list(sobol.random(1024)), None)
    else:
        cube = qmc.LatinHypercube(len(ranges), rng=chance)
        blocks = iter(lambda: list(cube.random(size)), None)
    return islice((row for block in blocks for row in block), _TRIES * size)


def _ranges(factors: Sequence[Factor]) -> list[int]:
    return [int(min(RANGES, factor.size)) for factor in factors]


def _ranged_factorial(
    ranges: Sequence[int], size: int, chance: np.random.Generator
) -> Iterator[list[Shares]]:
    """MacDonald and Gunn's: a random point in each combination of ranges, in a random order."""
    count = math.prod(ranges)
    while True:
        if count <= MOST_POINTS:
            cells = np.transpose(np.unravel_index(chance.permutation(count), ranges))
        else:
            cells = chance.integers(ranges, size=(size, len(ranges)))
        yield list((cells + chance.random(cells.shape)) / ranges)


def _grid(factors: Sequence[Factor]) -> Iterator[Values]:
    for factor in factors:
        if not factor.levels:
            raise BadInput(
                f"{factor.key}: a grid cannot cover a range of decimals; list the values, as"
                " 0.5,1,1.5, or choose --design sobol"
            )
    if (count := math.prod(len(factor.levels) for factor in factors)) > MOST_POINTS:
        raise BadInput(
            f"the grid has {count:,} points, and the limit is {MOST_POINTS:,}; narrow it, or"
            " sample it with --design sobol --size N"
        )
    return product(*(factor.levels for factor in factors))


def _distinct(points: Iterator[Values]) -> Iterator[Values]:
    seen = set()
    for point in points:
        if point not in seen:
            seen.add(point)
            yield point
