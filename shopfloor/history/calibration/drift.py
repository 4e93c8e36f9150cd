"""Comparing each time in the plant file with its measurements."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from controller.kernel.distributions import Distribution
from models.analysis.fits import MIN_MEASUREMENTS, Sample, fit
from models.files.names import dotted
from models.plant.rewriting import Key
from models.plant.schema import NO_TIME, Plant
from shopfloor.history.calibration.measuring import Measurements
from shopfloor.history.steps import Steps
from shopfloor.studies.simulation.intervals import t_quantile

HAS_CREW = "has a crew"  # the journal cannot tell a repair from the wait for its crew


@dataclass(frozen=True)
class Finding:
    """One time of the plant file, with its measurements and the distribution fitted to them."""

    key: Key
    station: str
    written: Distribution | None
    sample: Sample
    fitted: Distribution | None  # None if there are too few measurements
    obstacle: str | None  # why no number of measurements would be enough

    @property
    def verdict(self) -> str:
        """Return "agrees" or "changed", or else why nothing was fitted, such as "too few"."""
        if self.fitted is None:
            return self.obstacle or "too few"
        return "agrees" if self.fitted == self.written else "changed"

    def data(self) -> dict[str, Any]:
        """Return the finding as JSON data."""
        mean, ci95 = self._mean()
        written_mean = self.written.moments()[0] if self.written else None
        return {
            "key": dotted(*self.key),
            "station": self.station,
            "count": len(self.sample.times),
            "written": self.written and repr(self.written),
            "written_mean": written_mean,
            "measured": {"mean": mean, "ci95": ci95},
            "drift": mean / written_mean - 1 if written_mean and mean is not None else None,
            "fitted": self.fitted and repr(self.fitted),
            "verdict": self.verdict,
        }

    def _mean(self) -> tuple[float | None, float | None]:
        """Return the mean and its interval.

        The mean is Kaplan and Meier's, because long tasks are the most likely to be cut short.
        """
        times, cut = self.sample.times, self.sample.cut_short
        if not times:
            return None, None
        if self.key[2:] == (
            "failures",
            "uptime",
        ):  # a machine's last uptime has not ended, and may be very long
            mean = (sum(times) + sum(cut)) / len(times)
        else:
            mean, left, before = 0.0, 1.0, 0.0
            ends = sorted([(time, False) for time in times] + [(time, True) for time in cut])
            for place, (time, is_cut) in enumerate(ends):
                mean, before = mean + left * (time - before), time
                left *= 1 if is_cut else 1 - 1 / (len(ends) - place)
        if (count := len(times)) < 2:
            return mean, None
        variance = fmean((time - mean) ** 2 for time in times)
        return mean, t_quantile(count - 1) * math.sqrt(variance / (count - 1))


def findings(plant: Plant, found: Measurements, resolutions: dict[str, float]) -> Iterator[Finding]:
    """Yield a finding for each time. `resolutions` has each station's error of measurement."""
    for key, station, written in _times(plant, found):
        sample = found.samples[key]
        enough = len(sample.times) >= MIN_MEASUREMENTS
        if written is None:  # a new `failures` needs both of its times
            enough = len(found.samples[*key[:-1], "repair"].times) >= MIN_MEASUREMENTS
        obstacle = "no PLC" if station in found.without_plc else None
        failures = plant.stations[station].failures
        if key[2:] == ("failures", "repair") and failures and failures.uses:
            obstacle = obstacle or HAS_CREW
        fitted = fit(sample, written, resolutions[station]) if enough and not obstacle else None
        yield Finding(key, station, written, sample, fitted, obstacle)


def _times(plant: Plant, found: Measurements) -> Iterator[tuple[Key, str, Distribution | None]]:
    for key, _, step in Steps(plant).all:
        yield (*key, "time"), step.station, step.time
        if step.setup != NO_TIME:
            yield (*key, "setup"), step.station, step.setup
    for name, station in plant.stations.items():
        for old, row in station.setups.items():
            for new, setup in row.items():
                if setup != NO_TIME:
                    yield ("stations", name, "setups", old, new), name, setup
        if station.failures or found.samples["stations", name, "failures", "uptime"].times:
            for time in ("uptime", "repair"):
                written = getattr(station.failures, time, None)
                yield ("stations", name, "failures", time), name, written
