"""Time several contenders side by side, and compare a figure with its target."""

import gc
import time
from collections.abc import Callable


def best_cost(contenders: dict[str, Callable[[], int]], rounds: int) -> dict[str, float]:
    """Return each contender's least CPU seconds per unit of work.

    A contender returns the number of units that it did. The contenders take turns, so that other
    load on the computer affects them equally.
    """
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            gc.collect()
            began = time.process_time()
            units = work()
            best[name] = min(best[name], (time.process_time() - began) / units)
    return best


def at_least(name: str, figure: float, target: float) -> bool:
    return _report(name, figure, f"at least {target:.4g}", figure >= target)


def at_most(name: str, figure: float, target: float) -> bool:
    return _report(name, figure, f"at most {target:.4g}", figure <= target)


def _report(name: str, figure: float, target: str, met: bool) -> bool:
    print(f"{name}: {figure:.4g} (target: {target}) {'ok' if met else 'MISSED'}")
    return met
