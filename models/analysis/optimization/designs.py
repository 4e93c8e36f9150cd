"""Designs of experiments, which choose the points to simulate.

A grid has every combination of the factors' levels. The other designs (Sobol, Latin hypercube and
ranged factorial) sample the unit cube, and each factor maps its coordinate to a value.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from controller.errors import BadInput
from models.analysis.optimization.factors import MOST_POINTS, Factor

Shares = NDArray[np.float64]  # one coordinate for each factor, from 0 to below 1
Values = tuple[str, ...]

RANGES = 3  # low, middle and high
_DRAWS_PER_POINT = 50  # some draws are duplicates, and the sweep drops invalid points


def candidates(
    design: str, factors: Sequence[Factor], size: int | None, seed: int
) -> tuple[Iterator[Values], int]:
    """Return the design's distinct points, and how many valid points the sweep should keep."""
    total = math.prod(factor.size for factor in factors)
    if design == "grid":
        return _grid(factors), int(total)
    if size is None and design != "factorial":
        raise BadInput(f"--design {design}: This design needs a number of points. Add --size N.")
    size = size or math.prod(_ranges(factors))
    if size > MOST_POINTS:
        raise BadInput(
            f"The design has too many points ({size:,}). Give --size {MOST_POINTS} or less."
        )
    if size >= total:
        return _grid(factors), size
    rows = unit_points(design, _ranges(factors), size, seed)
    points = (tuple(map(Factor.at, factors, row)) for row in rows)
    return _distinct(points), size


def unit_points(design: str, ranges: Sequence[int], size: int, seed: int) -> Iterator[Shares]:
    """Yield points of the unit cube. The first `size` are the design, and the rest are spares."""
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    if design == "factorial":
        blocks = _ranged_factorial(ranges, size, rng)
    elif design == "sobol":
        sobol = qmc.Sobol(len(ranges), rng=rng)
        blocks = iter(lambda: list(sobol.random(1024)), None)
    else:
        cube = qmc.LatinHypercube(len(ranges), rng=rng)
        blocks = iter(lambda: list(cube.random(size)), None)
    return islice((row for block in blocks for row in block), _DRAWS_PER_POINT * size)


def _ranges(factors: Sequence[Factor]) -> list[int]:
    return [int(min(RANGES, factor.size)) for factor in factors]


def _ranged_factorial(
    ranges: Sequence[int], size: int, rng: np.random.Generator
) -> Iterator[list[Shares]]:
    """Yield a random point in each combination of ranges, shuffled (MacDonald and Gunn)."""
    count = math.prod(ranges)
    while True:
        if count <= MOST_POINTS:
            cells = np.transpose(np.unravel_index(rng.permutation(count), ranges))
        else:
            cells = rng.integers(ranges, size=(size, len(ranges)))
        yield list((cells + rng.random(cells.shape)) / ranges)


def _grid(factors: Sequence[Factor]) -> Iterator[Values]:
    for factor in factors:
        if not factor.levels:
            raise BadInput(
                f"{factor.key}: A grid cannot cover a range of decimals. List the values, as in"
                " 0.5,1,1.5, or choose --design sobol."
            )
    if (count := math.prod(len(factor.levels) for factor in factors)) > MOST_POINTS:
        raise BadInput(
            f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. Narrow the ranges,"
            " or sample the grid with --design sobol --size N."
        )
    return product(*(factor.levels for factor in factors))


def _distinct(points: Iterator[Values]) -> Iterator[Values]:
    seen = set()
    for point in points:
        if point not in seen:
            seen.add(point)
            yield point
