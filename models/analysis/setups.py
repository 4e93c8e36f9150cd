"""Estimate a job's setup, if the families come to a machine in random order."""

from collections.abc import Mapping

from models.analysis.outages import Moments
from models.plant.schema import Option, Station


def mixture(weighted: list[tuple[float, Moments]]) -> Moments:
    """Return the moments of a time that is picked from these in proportion to its weight."""
    total = sum(weight for weight, _ in weighted)
    mean = sum(weight * m for weight, (m, _) in weighted) / total
    return mean, sum(weight * (v + (m - mean) ** 2) for weight, (m, v) in weighted) / total


def setup_time(
    station: Station, option: Option, family: str, mix: Mapping[str, float], most: float
) -> Moments:
    """Return the moments of a job's setup, which is 0 if the job before it had the same family.

    `mix` says how often each family comes, and `most` limits the share of jobs that need a setup.
    """
    others = {old: rate for old, rate in mix.items() if old != family and rate}
    if not others:
        return 0.0, 0.0
    changes = min(sum(others.values()) / sum(mix.values()), most)
    change = mixture(
        [
            (rate, station.setups.get(old, {}).get(family, option.setup).moments())
            for old, rate in others.items()
        ]
    )
    return mixture([(changes, change), (1 - changes, (0.0, 0.0))])
