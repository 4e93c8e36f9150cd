"""Model time in control mode. It runs on the boot clock, so setting the date moves no event."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path


class Clock:
    """The machine's clocks. Tests put virtual ones in their place."""

    def boot_s(self) -> float:
        """Seconds since the machine started, time asleep included."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def wall_s(self) -> float:
        return time.time()

    @cached_property
    def boot_id(self) -> str:
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:  # not Linux: when it booted, to the minute, has to do
            return str(round((self.wall_s() - self.boot_s()) / 60))


def date_text(wall_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(wall_s))


@dataclass(frozen=True, slots=True)
class Moment:
    """One instant on every clock. The journal keeps the last at which the daemon was alive."""

    time: float
    boot_id: str
    boot_s: float
    wall_s: float


class ModelClock:
    """Goes on from `last`, with the outage counted in."""

    def __init__(self, clock: Clock, unit_s: float, last: Moment | None = None) -> None:
        self.clock = clock
        self.unit_s = unit_s  # real seconds in one unit of model time
        self._origin_s = clock.boot_s()
        self._origin = self.outage_s = 0.0
        self.rebooted = False
        if last is not None:
            self.rebooted = last.boot_id != clock.boot_id or last.boot_s > self._origin_s
            # Only the date spans a reboot. It may be wrong, which is one reason to come up held.
            gap_s = clock.wall_s() - last.wall_s if self.rebooted else self._origin_s - last.boot_s
            self.outage_s = max(0.0, gap_s)
            self._origin = last.time + self.outage_s / unit_s

    def now(self) -> float:
        return self._origin + (self.clock.boot_s() - self._origin_s) / self.unit_s

    def moment(self) -> Moment:
        return Moment(self.now(), self.clock.boot_id, self.clock.boot_s(), self.clock.wall_s())

    def wall_s(self, time: float) -> float:
        """The date of a model time, by the date as it is set now."""
        return self.clock.wall_s() + (time - self.now()) * self.unit_s
