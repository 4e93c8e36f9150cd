"""Keep each vehicle's level of charge, and decide whether it is enough.

A vehicle that reports its level is believed. Otherwise the level is modelled, if the plant gives
`runs_for`: driving and handling use the battery evenly, and standing uses nothing.
"""

import math

from models.plant.layouts.keys import FULL as FULL
from models.plant.layouts.keys import Battery
from models.state.floor import Vehicle
from models.state.traffic import Charge, Traffic

_UNKNOWN_CHARGE_S = 3600.0  # for the plans of other vehicles, if the plant gives no `charges_in`
_ROUNDING = 1e-4


class Batteries:
    """Applies `[transport.battery]` to the vehicles of any run."""

    def __init__(self, keys: Battery, unit_s: float, has_chargers: bool) -> None:
        self.keys, self.has_chargers = keys, has_chargers
        self._use = 100 / keys.runs_for if keys.runs_for else 0.0  # in a unit of time
        self._enough = min(keys.enough, FULL)
        self._gain = 100 / (keys.charges_in or _UNKNOWN_CHARGE_S / unit_s)

    def reconcile(self, charge: Charge) -> None:
        """Start or end the modelling of a level, as the plant now says."""
        if not charge.reported and (charge.level is None or not self._use):
            charge.level = self.keys.start if self._use else None
            charge.needed, charge.charger = 0.0, None

    def level(self, charge: Charge, now: float) -> float | None:
        """Return the present level."""
        if charge.level is None or charge.reported or charge.since is None:
            return charge.level
        return min(100.0, charge.level + self._gain * (now - charge.counted))

    def count(self, charge: Charge, now: float) -> None:
        """Add the charging so far to the level. The methods below use the level as it is."""
        charge.level, charge.counted = self.level(charge, now), now

    def lasts(self, charge: Charge, time: float) -> bool:
        """Return whether the vehicle can work for so long, and still has its reserve."""
        return has(charge, self.keys.reserve + (self._use and self._use * time))

    def is_filling(self, charge: Charge) -> bool:
        """Return whether the vehicle charges, and does not have `enough` yet."""
        return charge.since is not None and not has(charge, self._enough)

    def time_to(self, charge: Charge, level: float) -> float:
        """Return for how long the vehicle must charge to reach the level."""
        return max(0.0, level - (charge.level or 0.0)) / self._gain

    def next_change(self, charge: Charge, now: float) -> float:
        """Return when a modelled level next reaches a value that may change a decision."""
        self.count(charge, now)
        if charge.reported or has(charge, FULL):
            return math.inf
        level = self._enough if self.is_filling(charge) else FULL
        return now + self.time_to(charge, level)

    def review(self, charge: Charge, now: float) -> None:
        """Decide whether a vehicle without a job must charge before it takes one."""
        self.count(charge, now)
        # Some vehicles end the charging by themselves, well below a full battery.
        has_ended = charge.broken_off and charge.since is not None
        if charge.needed and has(charge, self._enough if has_ended else charge.needed):
            charge.was_filled = charge.needed == FULL
            charge.needed, charge.charger = 0.0, None
        elif not charge.needed and self.has_chargers and not has(charge, min(self.keys.low, FULL)):
            charge.needed = self._enough

    def provide(self, charge: Charge, time: float) -> bool:
        """Return whether the vehicle may work for so long. If charging would help, demand that.

        A battery that has just been filled may use its reserve. Otherwise two vehicles could take
        turns at a charger for ever, since each uses some charge to make room for the other.
        """
        if charge.was_filled or has(charge, FULL):
            return has(charge, self._use and self._use * time)
        if not (lasts := self.lasts(charge, time)):
            self.fill_up(charge)
        return lasts

    def fill_up(self, charge: Charge) -> None:
        """Let the vehicle take no job until its battery is full."""
        if not has(charge, FULL):
            charge.needed = FULL

    def use(self, traffic: Traffic, vehicle: Vehicle, time: float) -> None:
        """Lower a modelled level for a task that was to take this time."""
        charge = traffic.batteries[vehicle.number]
        if charge.level is not None and not charge.reported:
            set_level(traffic, charge, charge.level - self._use * time)


def has(charge: Charge, level: float) -> bool:
    """Return whether the battery has at least this level. An unknown level is enough."""
    return charge.level is None or charge.level >= level - _ROUNDING


def set_level(traffic: Traffic, charge: Charge, level: float) -> None:
    """Change a level, and remember the lowest."""
    charge.level = level
    if traffic.lowest_battery is None or level < traffic.lowest_battery:
        traffic.lowest_battery = level
