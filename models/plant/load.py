"""Load, utilization and the bottleneck. Reports, the console and the advisor use this definition.

Each function takes a *split*: the time of some machines, divided into `STATES`. Its values may be
times or shares. The measures `by_machine` of a simulation are splits.
"""

from collections.abc import Iterable, Mapping

STATES = ("working", "setup", "blocked", "starved", "down", "closed")
_LOADED = ("working", "setup", "down")  # the machine cannot take other work
_ROUNDING = 1e-9  # of the whole time

Split = Mapping[str, float]


def combined(splits: Iterable[Split]) -> dict[str, float]:
    """Return the split of several machines together, such as those of a station."""
    listed = list(splits)
    return {state: sum(split[state] for split in listed) for state in STATES}


def open_share(split: Split, *states: str) -> float | None:
    """Return the share of the open time that was spent in these states, or None if none is open."""
    open_time = sum(split[state] for state in STATES if state != "closed")
    if open_time <= _ROUNDING * split["closed"]:
        return None
    return sum(split[state] for state in STATES if state in states) / open_time


def load(split: Split) -> float | None:
    """Return the share of the open time in which the machines could not take other work."""
    return open_share(split, *_LOADED)


def utilization(split: Split) -> float | None:
    """Return the share of the open time in which the machines worked."""
    return open_share(split, "working")


def bottleneck(loads: Mapping[str, float | None]) -> str | None:
    """Return the station with the highest load, the first of equals. None means no load at all."""
    loaded = {name: round(share, 9) for name, share in loads.items() if share}
    return max(loaded, key=loaded.__getitem__, default=None)
