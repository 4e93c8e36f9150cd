"""Allow for the limit that cards or process tags put on a part's WIP, in an open network.

The network is first solved without cards. If it then has N jobs of a part that has k cards, the
plant has min(N, k) jobs, and the other orders wait for a card. This is exact for one stage with one
machine and exponential times. It leaves out that the limit of one part changes the waits of others.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, gammainc

from models.analysis.queueing.solution import CARDS, Solution
from models.analysis.rates import FULL_LOAD
from models.plant.pac import settings
from models.plant.schema import Plant

_MAX_CARDS = 100_000  # more cards than this count as no limit


def within_cards(plant: Plant, solution: Solution) -> Solution:
    """Return the solution with each part's WIP limited, and the share of its orders that wait."""
    net, waits, short = solution.network, dict(solution.waits), {}
    for part, setting in settings(plant).items():
        cards = min(setting.process_tags, setting.permits)
        if cards > _MAX_CARDS or part not in net.routes:
            continue
        visits = net.routes[part]
        working = sum(net.rate(visit) * (visit.mean + visit.delay) for visit in visits)
        if working >= cards * FULL_LOAD:
            return replace(solution, overloaded=[CARDS], waits=dict.fromkeys(waits, math.inf))
        waiting = sum(net.rate(visit) * waits[visit] for visit in visits)
        if waiting < 1e-9:
            continue
        beyond = _probabilities_beyond(solution, part, working + waiting, int(cards))
        short[part] = float(beyond[-1])
        if setting.process_tags < math.inf:  # a job that waits for a permit counts as WIP
            kept = min(max(float(beyond[:-1].sum()) - working, 0) / waiting, 1)
            waits |= {visit: waits[visit] * kept for visit in visits}
    return replace(solution, waits=waits, short_of_cards=short)


def _probabilities_beyond(
    solution: Solution, part: str, mean: float, cards: int
) -> NDArray[np.float64]:
    """Return the probabilities of more than 0, 1, ... `cards` jobs of the part, without a limit.

    The jobs at a node are between a Poisson distribution, where none waits, and a geometric one, as
    in an M/M/1 queue. A negative binomial distribution is fitted to their sum.
    """
    net, loads, excess = solution.network, solution.network.loads(), 0.0
    for node in dict.fromkeys(visit.node for visit in net.routes[part]):
        visits = [visit for visit in net.routes[part] if visit.node == node]
        waiting = sum(net.rate(visit) * solution.waits[visit] for visit in visits)
        present = waiting + sum(net.rate(visit) * visit.mean for visit in visits)
        excess += present * waiting / loads[node] if loads[node] else 0  # variance above the mean
    counts = np.arange(1, cards + 2)
    if excess < 1e-9 * mean:
        return np.asarray(gammainc(counts, mean))
    return np.asarray(betainc(counts, mean**2 / excess, excess / (mean + excess)))
