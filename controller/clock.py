"""Model time in control mode. It follows the boot clock, so a change of the date moves no event."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path


class Clock:
    """The computer's clocks. Tests replace them with virtual clocks."""

    def boot_s(self) -> float:
        """Return the seconds since the computer started, including time asleep."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def wall_s(self) -> float:
        """Return the date, as Unix time."""
        return time.time()

    @cached_property
    def boot_id(self) -> str:
        """Return a text that changes with each boot of the computer."""
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:  # not Linux: use the minute of the boot instead
            return str(round((self.wall_s() - self.boot_s()) / 60))


def date_text(wall_s: float) -> str:
    """Format a Unix time as a local date and time."""
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(wall_s))


@dataclass(frozen=True, slots=True)
class Moment:
    """One instant on all clocks. The journal keeps the last one at which the daemon was alive."""

    time: float
    boot_id: str
    boot_s: float
    wall_s: float


class ModelClock:
    """Gives model time. After a restart it continues from `last`, plus the outage."""

    def __init__(self, clock: Clock, unit_s: float, last: Moment | None = None) -> None:
        self.clock = clock
        self.unit_s = unit_s  # real seconds in one unit of model time
        self._origin_s = clock.boot_s()
        self._origin = self.outage_s = 0.0
        self.rebooted = False
        if last is not None:
            self.rebooted = last.boot_id != clock.boot_id or last.boot_s > self._origin_s
            # Only the date continues across a reboot. It may be wrong, so the cell starts held.
            gap_s = clock.wall_s() - last.wall_s if self.rebooted else self._origin_s - last.boot_s
            self.outage_s = max(0.0, gap_s)
            self._origin = last.time + self.outage_s / unit_s

    def now(self) -> float:
        """Return the present model time."""
        return self._origin + (self.clock.boot_s() - self._origin_s) / self.unit_s

    def moment(self) -> Moment:
        """Return the present instant on all clocks."""
        return Moment(self.now(), self.clock.boot_id, self.clock.boot_s(), self.clock.wall_s())

    def wall_s(self, time: float) -> float:
        """Convert a model time to Unix time, by the computer's present date."""
        return self.clock.wall_s() + (time - self.now()) * self.unit_s
