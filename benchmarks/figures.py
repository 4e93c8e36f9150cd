"""What the benchmarks share: timing side by side, and judging a figure against its target."""

import gc
import time
from collections.abc import Callable


def best_cost(contenders: dict[str, Callable[[], int]], rounds: int) -> dict[str, float]:
    """Each one's least CPU seconds for a unit of work. Each gives the units that it did.

    They take turns, so that a busy spell of the machine falls on all alike.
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
    return _judged(name, figure, f"at least {target:.4g}", figure >= target)


def at_most(name: str, figure: float, target: float) -> bool:
    return _judged(name, figure, f"at most {target:.4g}", figure <= target)


def _judged(name: str, figure: float, target: str, met: bool) -> bool:
    print(f"{name}: {figure:.4g} (target: {target}) {'ok' if met else 'MISSED'}")
    return met
