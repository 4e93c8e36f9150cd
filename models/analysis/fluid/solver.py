"""Integrate the fluid model's equations over time.

The equations are smooth between two changes of the demand, of the process times or of a calendar.
So the solver stops at each change, and SciPy's `solve_ivp` integrates the period up to the next.
All replications are integrated together, as columns of one array.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from models.plant.calendars import OpenHours

_SHORTEST = 1e-3  # the least drawn time, as a share of its mean; shorter times stall the solver


@dataclass(frozen=True)
class Redraw:
    """The settings of the stochastic fluid model, which draws new process times periodically."""

    every: float | None = None  # the period t_u; by default, each visit's mean time
    fit: tuple[str, float] | None = None  # a family and a cv that replace the plant's times
    seeds: Sequence[int | str] = (0,)  # one for each replication

    def distribution(self, visit: Visit) -> Distribution:
        """Return the distribution from which the visit's processing time is drawn."""
        if visit.time is None or not visit.processing:
            return Constant(0)
        return fit(self.fit[0], visit.time.moments()[0], self.fit[1]) if self.fit else visit.time


class Demand:
    """The cumulative demand for each part, from rates, scale factors and listed orders."""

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
        """Return whether the demand has one constant rate, with no listed orders."""
        return self.factors == [1] and not self.releases

    def from_time(self, start: float, listed: Counter[str]) -> Callable[[Any], Totals]:
        """Return the cumulative demand as a function of time, from `start` to the next change.

        `listed` has the orders that are released up to `start`.
        """
        at = bisect_right(self.starts, start) - 1
        before, since, factor = self.before[at], self.starts[at], self.factors[at]

        def totals(now: Any) -> Totals:
            elapsed = before + factor * (now - since)
            return {
                **listed,
                **{part: listed[part] + r * elapsed for part, r in self.rates.items()},
            }

        return totals


@dataclass
class History:
    """The solution over time. Arrays are indexed by visit or node, then by replication."""

    times: Array
    wip: list[Array] = field(default_factory=list)  # by visit, at each of the times
    flow: list[Array] = field(default_factory=list)
    left: Array = field(default_factory=lambda: np.zeros(0))  # by visit, at the end
    mean_wip: Array = field(default_factory=lambda: np.zeros(0))  # by node, over time
    peak_wip: Array = field(default_factory=lambda: np.zeros(0))
    peak_jobs: Array = field(default_factory=lambda: np.zeros(0))  # the same, counted in jobs
    saturated: Array = field(default_factory=lambda: np.zeros(0))  # the first time, or infinity
    sold: dict[str, float] = field(default_factory=dict)  # the customers' share of each component


def closed_form(rate: float, circuit: Circuit, times: Array) -> History:
    """Return the exact solution for a plant with one visit and steady demand."""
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
        [np.minimum(amount, machines) / time for amount in wip],
        rate * until - wip[-1],
        here * area / until,
        here * wip[-1],
        here * wip[-1],
        np.where(here * (saturated <= until), saturated, math.inf),
    )


class Integration:
    """One numerical solution of a circuit's equations, for all replications."""

    def __init__(
        self,
        circuit: Circuit,
        demand: Demand,
        redraw: Redraw | None,
        hours: Mapping[str, OpenHours],
    ) -> None:
        self.circuit, self.demand, self.redraw = circuit, demand, redraw
        self.hours = hours  # of the calendars that the nodes use
        self.cases = len(redraw.seeds) if redraw else 1
        self.times = np.array([[visit.mean] * self.cases for visit in circuit.visits])
        self.periods: dict[int, float] = {}
        self.draws: dict[int, Iterator[list[float]]] = {}
        for row, visit in enumerate(circuit.visits):
            if redraw and (time := redraw.distribution(visit)).moments()[1]:
                self.periods[row] = redraw.every or time.moments()[0] * visit.pieces
                self.draws[row] = _draws(visit, time, [f"{seed}/{row}" for seed in redraw.seeds])

    def run(self, moments: Array) -> History:
        """Integrate from an empty floor, and record WIP and flow at each of the `moments`."""
        until, nodes = float(moments[-1]), (len(self.circuit.nodes), self.cases)
        history = History(moments, left=np.zeros_like(self.times))
        history.mean_wip, history.peak_wip, history.peak_jobs = np.zeros((3, *nodes))
        history.saturated = np.full(nodes, math.inf)
        redrawn, shown = self._redraws(until), set(moments.tolist())
        changes = {*shown, *redrawn, *self.demand.starts, *self.demand.releases}
        for hours in self.hours.values():
            changes.update(*hours.intervals(0, until))
        starts = sorted(time for time in changes if time <= until)
        listed: Counter[str] = Counter()
        for start, end in zip(starts, [*starts[1:], until], strict=True):
            for row in redrawn.get(start, ()):
                self.times[row] = next(self.draws[row])
            listed.update(self.demand.releases.get(start, ()))
            demanded = self.demand.from_time(start, listed)
            is_open = self._open_visits(start)
            if start in shown:
                history.wip.append(self.circuit.wip(history.left, demanded(start)))
                history.flow.append(is_open * self.circuit.flow(history.wip[-1], self.times))
            if end - start > 1e-12 * until:
                self._advance(history, start, end, demanded, is_open)
        history.mean_wip /= until
        history.sold = self.circuit.sold_shares(history.left, demanded(until))
        return history

    def _open_visits(self, time: float) -> Array:
        """Return 1 for each visit whose node is open at this time, and 0 for the others."""
        nodes = [not name or self.hours[name].is_open(time) for name in self.circuit.calendars]
        return np.array(nodes, dtype=float)[self.circuit.node_of, None]

    def _redraws(self, until: float) -> dict[float, list[int]]:
        redrawn = defaultdict(list)
        for row, period in self.periods.items():
            for count in range(math.ceil(until / period)):
                redrawn[count * period].append(row)
        return redrawn

    def _advance(
        self,
        history: History,
        start: float,
        end: float,
        demanded: Callable[[Any], Totals],
        is_open: Array,
    ) -> None:
        circuit, before = self.circuit, history.left

        def slope(elapsed: float, since: Array) -> Array:
            wip = circuit.wip(before + since.reshape(before.shape), demanded(start + elapsed))
            return (is_open * circuit.flow(wip, self.times)).ravel()

        # The period between two redraws is too short to repay the start of a high-order method.
        span, quickest = end - start, self.times.min()
        options: dict[str, Any] = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-9}
        if self.periods and span < 100 * quickest:
            first = min(span, quickest / 4)
            options = {"method": "RK23", "rtol": 1e-4, "atol": 1e-3, "first_step": first}
        solved = solve_ivp(slope, (0, span), np.zeros(before.size), **options)
        if not solved.success:
            raise ShopfloorError(
                f"The solver of the fluid model failed at time {start:g}: {solved.message}"
            )
        left = before[..., None] + solved.y.reshape(*before.shape, -1)
        steps = start + solved.t
        wip = circuit.wip(left.reshape(len(left), -1), demanded(np.tile(steps, self.cases)))
        pieces, jobs = (
            (circuit.by_node @ amounts).reshape(-1, self.cases, len(steps))
            for amounts in (wip, wip / circuit.pieces)
        )
        _record_statistics(history, steps, pieces, jobs, circuit)
        history.left = left[..., -1]


def _draws(visit: Visit, time: Distribution, streams: list[str]) -> Iterator[list[float]]:
    """Yield an effective time for each replication. Setups and repairs add their means."""
    uniforms = [Random(name).random for name in streams]
    besides, shortest = visit.mean - visit.processing, visit.mean * _SHORTEST
    while True:
        yield [max(time.sample(uniform) * visit.pieces + besides, shortest) for uniform in uniforms]


def _record_statistics(
    history: History, steps: Array, wip: Array, jobs: Array, circuit: Circuit
) -> None:
    """Update mean WIP, peak WIP and saturation. The arrays are by node, replication and step."""
    history.mean_wip += (wip[..., 1:] + wip[..., :-1]) @ np.diff(steps) / 2
    np.maximum(history.peak_wip, wip.max(axis=2), out=history.peak_wip)
    np.maximum(history.peak_jobs, jobs.max(axis=2), out=history.peak_jobs)
    # A station at a load of exactly 1 only approaches saturation.
    full = circuit.servers * (1 + 1e-6)
    for node, case in np.argwhere((history.peak_jobs > full) & np.isinf(history.saturated)):
        over = int(np.argmax(jobs[node, case] > full[node]))
        near = slice(max(over - 1, 0), over + 1)
        history.saturated[node, case] = np.interp(
            full[node, 0], jobs[node, case, near], steps[near]
        )
