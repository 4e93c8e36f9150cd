"""Integrating the fluid model, from one change of demand or of times to the next."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from random import Random
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from controller.errors import ShopfloorError
from controller.kernel.distributions import Constant, Distribution
from models.analysis.fluid.circuit import Array, Circuit, Totals
from models.analysis.fluid.formulas import fit, saturation_time, station_wip
from models.analysis.visits import Visit

_SHORTEST = 1e-3  # of a drawn time, against its mean; shorter ones stall the solver


@dataclass(frozen=True)
class Redraw:
    """The stochastic form."""

    every: float | None = None  # t_u; by default, the mean of each visit's time
    fit: tuple[str, float] | None = None  # a kind and a cv, in the place of the plant's times
    seeds: Sequence[int | str] = (0,)  # one for each replication

    def distribution(self, visit: Visit) -> Distribution:
        if visit.time is None or not visit.processing:
            return Constant(0)
        return fit(self.fit[0], visit.processing, self.fit[1]) if self.fit else visit.time


class Demand:
    """What customers have asked for by each time."""

    def __init__(
        self,
        rates: dict[str, float],
        factors: Sequence[tuple[float, float]] = (),
        orders: Sequence[dict[str, Any]] = (),
    ) -> None:
        self.rates = rates
        changes = dict(sorted({0.0: 1.0, **dict(factors)}.items()))
        self.starts, self.factors = list(changes), list(changes.values())
        spans = [(end - start) * changes[start] for start, end in pairwise(changes)]
        self.before = [0.0, *accumulate(spans)]
        self.releases: dict[float, Counter[str]] = defaultdict(Counter)
        for order in orders:
            self.releases[order["release"] or 0.0][order["part"]] += order["quantity"]

    @property
    def is_steady(self) -> bool:
        return self.factors == [1] and not self.releases

    def from_time(self, start: float, listed: Counter[str]) -> Callable[[Any], Totals]:
        """Valid until the next change. `listed` has the orders that are released by then."""
        at = bisect_right(self.starts, start) - 1
        before, since, factor = self.before[at], self.starts[at], self.factors[at]

        def totals(now: Any) -> Totals:
            elapsed = before + factor * (now - since)
            return {**listed, **{it: listed[it] + r * elapsed for it, r in self.rates.items()}}

        return totals


@dataclass
class History:
    """Arrays are by visit or node, then by replication."""

    times: Array
    wip: list[Array] = field(default_factory=list)  # by visit, at each of the times
    flow: list[Array] = field(default_factory=list)
    left: Array = field(default_factory=lambda: np.zeros(0))  # by visit, at the end
    mean_wip: Array = field(default_factory=lambda: np.zeros(0))  # by node, over time
    peak_wip: Array = field(default_factory=lambda: np.zeros(0))
    saturated: Array = field(default_factory=lambda: np.zeros(0))  # when first, or infinity
    sold: dict[str, float] = field(default_factory=dict)  # the customers' share of each component


def closed_form(rate: float, circuit: Circuit, times: Array) -> History:
    """For one visit under steady demand."""
    time, node = circuit.visits[0].mean, circuit.node_of[0]
    machines, until = int(circuit.servers[node, 0]), float(times[-1])
    wip = [np.array([[station_wip(rate, time, machines, at)]]) for at in times]
    saturated = saturation_time(rate, time, machines) or math.inf
    filling = min(saturated, until)
    area = time * (rate * filling - station_wip(rate, time, machines, filling))
    area += (until - filling) * (machines + wip[-1].item()) / 2
    here = circuit.by_node
    return History(
        times,
        wip,
        [np.minimum(it, machines) / time for it in wip],
        rate * until - wip[-1],
        here * area / until,
        here * wip[-1],
        np.where(here * (saturated <= until), saturated, math.inf),
    )


class Integration:
    def __init__(self, circuit: Circuit, demand: Demand, redraw: Redraw | None) -> None:
        self.circuit, self.demand, self.redraw = circuit, demand, redraw
        self.cases = len(redraw.seeds) if redraw else 1
        self.times = np.array([[it.mean] * self.cases for it in circuit.visits])
        self.periods: dict[int, float] = {}
        self.draws: dict[int, Iterator[list[float]]] = {}
        for row, visit in enumerate(circuit.visits):
            if redraw and (time := redraw.distribution(visit)).moments()[1]:
                self.periods[row] = redraw.every or time.moments()[0]
                self.draws[row] = _draws(visit, time, [f"{it}/{row}" for it in redraw.seeds])

    def run(self, moments: Array) -> History:
        until, nodes = float(moments[-1]), (len(self.circuit.nodes), self.cases)
        history = History(moments, left=np.zeros_like(self.times))
        history.mean_wip, history.peak_wip = np.zeros(nodes), np.zeros(nodes)
        history.saturated = np.full(nodes, math.inf)
        redrawn, shown = self._redraws(until), set(moments.tolist())
        changes = {*shown, *redrawn, *self.demand.starts, *self.demand.releases}
        starts = sorted(it for it in changes if it <= until)
        listed: Counter[str] = Counter()
        for start, end in zip(starts, [*starts[1:], until], strict=True):
            for row in redrawn.get(start, ()):
                self.times[row] = next(self.draws[row])
            listed.update(self.demand.releases.get(start, ()))
            demanded = self.demand.from_time(start, listed)
            if start in shown:
                history.wip.append(self.circuit.wip(history.left, demanded(start)))
                history.flow.append(self.circuit.flow(history.wip[-1], self.times))
            if end - start > 1e-12 * until:
                self._advance(history, start, end, demanded)
        history.mean_wip /= until
        history.sold = self.circuit.sold_shares(history.left, demanded(until))
        return history

    def _redraws(self, until: float) -> dict[float, list[int]]:
        redrawn = defaultdict(list)
        for row, period in self.periods.items():
            for count in range(math.ceil(until / period)):
                redrawn[count * period].append(row)
        return redrawn

    def _advance(
        self, history: History, start: float, end: float, demanded: Callable[[Any], Totals]
    ) -> None:
        circuit, before = self.circuit, history.left

        def slope(elapsed: float, since: Array) -> Array:
            wip = circuit.wip(before + since.reshape(before.shape), demanded(start + elapsed))
            return circuit.flow(wip, self.times).ravel()

        # Between redraws a span is short, and a method of high order would only get started.
        span, quickest = end - start, self.times.min()
        options: dict[str, Any] = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-9}
        if self.periods and span < 100 * quickest:
            first = min(span, quickest / 4)
            options = {"method": "RK23", "rtol": 1e-4, "atol": 1e-3, "first_step": first}
        solved = solve_ivp(slope, (0, span), np.zeros(before.size), **options)
        if not solved.success:
            raise ShopfloorError(f"the fluid model failed at time {start:g}: {solved.message}")
        left = before[..., None] + solved.y.reshape(*before.shape, -1)
        steps = start + solved.t
        wip = circuit.wip(left.reshape(len(left), -1), demanded(np.tile(steps, self.cases)))
        _tally(history, steps, (circuit.by_node @ wip).reshape(-1, self.cases, len(steps)), circuit)
        history.left = left[..., -1]


def _draws(visit: Visit, time: Distribution, streams: list[str]) -> Iterator[list[float]]:
    """Effective times for each replication. Setups and repairs count with their means."""
    uniforms = [Random(name).random for name in streams]
    besides, shortest = visit.mean - visit.processing, visit.mean * _SHORTEST
    while True:
        yield [max(time.sample(it) + besides, shortest) for it in uniforms]


def _tally(history: History, steps: Array, wip: Array, circuit: Circuit) -> None:
    """`wip` is by node, replication and step of the solver."""
    history.mean_wip += (wip[..., 1:] + wip[..., :-1]) @ np.diff(steps) / 2
    np.maximum(history.peak_wip, wip.max(axis=2), out=history.peak_wip)
    # A station at a load of exactly 1 only approaches saturation.
    full = circuit.servers * (1 + 1e-6)
    for node, case in np.argwhere((history.peak_wip > full) & np.isinf(history.saturated)):
        over = int(np.argmax(wip[node, case] > full[node]))
        near = slice(max(over - 1, 0), over + 1)
        history.saturated[node, case] = np.interp(full[node, 0], wip[node, case, near], steps[near])
