"""CONWIP lines, by mean value analysis.

The recursion is exact for one product with exponential times. For other times, the queueing that
chance causes is scaled by the stations' variability. With demand at a finite rate, the line is one
server whose speed depends on the cards that are in it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
from numpy.typing import NDArray

from models.analysis.queueing.solution import FULL, Measures, Solution, erlang_c
from models.analysis.rates import components, scv
from models.analysis.scope import SIMULATE, UnsupportedPlant
from models.analysis.visits import Network, network
from models.files.names import dotted
from models.plant.schema import Plant

METHOD = "mean value analysis"
CARDS = "cards"
_MOST_CARDS = 2_000
_MOST_MIXES = 200_000  # of the cards of several products

Array = NDArray[np.float64]


@dataclass(frozen=True)
class _Loops:
    """The way of each product's cards. Arrays are by product, then by node."""

    visits: Array
    work: Array
    variance: Array
    travel: Array  # by product: time that a card spends at no node
    servers: Array

    @property
    def times(self) -> Array:
        """Of one visit."""
        return self.work / np.maximum(self.visits, 1e-12)


def solve_conwip(plant: Plant) -> Solution:
    lines = {name: _line(plant, name) for name in plant.demand}
    _check(plant, lines)
    cards = tuple(plant.control.cards[name] for name in lines)
    sold = dict.fromkeys(lines, 1.0)
    for _ in range(1 if len(lines) == 1 else 4):  # setups and empty trips depend on the mix
        net = network(plant, sold)
        loops = _loops(plant, net, lines)
        if len(lines) == 1:
            return _one_product(plant, net, loops, lines)
        speeds, waits = _allow_for_variability(loops, np.array(cards), _several(loops, cards))
        sold = dict(zip(lines, speeds.tolist(), strict=True))
    return _solution(net, lines, sold, waits, sum(cards))


def _line(plant: Plant, name: str) -> list[str]:
    """The product, and the stages that it is made from."""
    needs = components(plant, name)
    for place, step in enumerate(plant.parts[name].route):
        if step.scrap:
            raise UnsupportedPlant(
                f"{dotted('parts', name, 'route', place, 'scrap')}: mean value analysis needs every"
                f" card to go all the way round; {SIMULATE}"
            )
    if sum(needs.values()) > 1:
        raise UnsupportedPlant(
            f"{dotted('parts', name, 'needs')}: mean value analysis follows a card along one line,"
            f" and here several jobs must meet; {SIMULATE}"
        )
    return [name, *(stage for it in needs for stage in _line(plant, it))]


def _check(plant: Plant, lines: dict[str, list[str]]) -> None:
    stages = [stage for line in lines.values() for stage in line]
    if len(set(stages)) < len(stages) or {*plant.control.cards} & {*stages} != {*lines}:
        raise UnsupportedPlant(
            "control.cards: mean value analysis needs each product to have cards and stages of"
            f" its own, and only products to have cards or demand; {SIMULATE}"
        )
    cards = [plant.control.cards[name] for name in lines]
    if max(cards) > _MOST_CARDS or math.prod(it + 1 for it in cards) > _MOST_MIXES:
        raise UnsupportedPlant(
            f"control.cards: these are too many for mean value analysis; {SIMULATE}"
        )
    for name, demand in plant.demand.items():
        if demand.every and len(lines) > 1:
            raise UnsupportedPlant(
                f"{dotted('demand', name, 'every')}: with several products, mean value analysis"
                f" needs all demand to be unlimited; {SIMULATE}"
            )
        if demand.every and not 0.7 <= scv(demand.every) <= 1.4:
            raise UnsupportedPlant(
                f"{dotted('demand', name, 'every')}: under CONWIP this tool needs demand that is"
                f" unlimited, or about as variable as an exponential; {SIMULATE}"
            )


def _loops(plant: Plant, net: Network, lines: dict[str, list[str]]) -> _Loops:
    column = {name: place for place, name in enumerate(net.servers)}
    totals = np.zeros((3, len(lines), len(column)))
    travel = np.zeros(len(lines))
    for row, (name, line) in enumerate(lines.items()):
        for stage in line:
            for it in net.routes[stage]:
                once = np.array([1, it.mean, it.variance + it.mean**2])
                totals[:, row, column[it.node]] += it.count * once
            trips = [plant.parts[it].travel.moments()[0] for it in plant.parts[stage].needs]
            travel[row] += max(trips, default=0)
        if not totals[1, row].any():
            raise UnsupportedPlant(
                f"{dotted('parts', name, 'route')}: it takes no time; give a step some"
            )
    visits, work, squares = totals
    variance = squares - work**2 / np.maximum(visits, 1e-12)
    return _Loops(visits, work, variance, travel, np.array([*net.servers.values()], dtype=float))


def _exponential(loops: _Loops, cards: int) -> Iterator[Array]:
    """One product's wait for a visit to each node, with 1, 2, ... cards.

    The chance that a node is empty is found by subtraction, which can lose a digit with each
    card. So the sums are made with that many more digits.
    """
    work, travel = [Decimal(it) for it in loops.work[0]], Decimal(loops.travel[0])
    servers = [int(it) for it in loops.servers]
    jobs = [Decimal(0)] * len(work)
    chances = [[Decimal(1)] + [Decimal(0)] * min(it - 1, cards) for it in servers]  # of n < m jobs
    for count in range(1, cards + 1):
        with localcontext(prec=40 + cards * (max(servers) > 1)):
            ahead = [
                (present + 1 - m + sum((m - 1 - n) * p for n, p in enumerate(chance))) / m
                for present, m, chance in zip(jobs, servers, chances, strict=True)
            ]
            stays = [time * (1 + it) for time, it in zip(work, ahead, strict=True)]
            speed = count / (travel + sum(stays))
            jobs = [speed * it for it in stays]
            for time, m, chance in zip(work, servers, chances, strict=True):
                chance[1:] = [speed * time * p / n for n, p in enumerate(chance[:-1], 1)]
                idle = sum((m - n) * p for n, p in enumerate(chance) if n)
                chance[0] = 1 - (speed * time + idle) / m
        yield loops.times * np.array(ahead, dtype=float).clip(0)


def _several(loops: _Loops, cards: tuple[int, ...]) -> Array:
    """Each product's wait for a visit to each node. An arrival sees the rest of the cards."""
    times, groups = loops.times, np.flatnonzero(loops.servers > 1)
    found: dict[tuple[int, ...], Array] = {}  # the wait that one more job would have at each node
    for mix in product(*(range(it + 1) for it in cards)):
        waits = np.zeros_like(times)
        for row in np.flatnonzero(mix):
            waits[row] = found[(*mix[:row], mix[row] - 1, *mix[row + 1 :])]
        flows = _speeds(loops, np.array(mix), waits)[:, None] * loops.visits
        busy = (flows * times).sum(axis=0)
        rest = (flows * times**2).sum(axis=0)  # of the job in work
        for node in groups:
            servers = int(loops.servers[node])
            full = erlang_c(servers, min(busy[node] / servers, 1)) * (sum(mix) >= servers)
            rest[node] *= full / (busy[node] or 1)
        found[mix] = (rest + (flows * waits * times).sum(axis=0)) / loops.servers
    return waits


def _speeds(loops: _Loops, cards: Array, waits: Array) -> Array:
    speeds: Array = cards / (loops.travel + (loops.work + loops.visits * waits).sum(axis=1))
    return speeds


def _allow_for_variability(loops: _Loops, cards: Array, waits: Array) -> tuple[Array, Array]:
    """Throughputs and waits between those of constant times and those of exponential ones."""
    flows = _speeds(loops, cards, waits)[:, None]
    weight = (flows * loops.visits * waits).sum(axis=0)
    if not weight.any():
        return flows[:, 0], waits
    squares = (flows * loops.work * loops.times).sum(axis=0)
    scvs = (flows * loops.variance).sum(axis=0) / np.where(squares, squares, 1)
    mixed = float(weight @ scvs / weight.sum())
    least = _least_waits(loops, cards)
    if mixed > 1:  # a card waits for no more than all the others, however long their times vary
        mixed = 1 + (mixed - 1) / (1 + (mixed - 1) / max(cards.sum() - 1, 1) / 2)
    blend = (least + mixed * (waits - least)).clip(0)
    blend += _least_waits(loops, cards, blend)
    return _speeds(loops, cards, blend), blend


def _least_waits(loops: _Loops, cards: Array, besides: Array | float = 0.0) -> Array:
    """The further waits at overloaded nodes that keep every node within its capacity."""
    extra = np.zeros_like(loops.servers)
    for _ in range(10_000):
        speeds = _speeds(loops, cards, besides + extra + np.zeros_like(loops.work))
        loads = speeds @ loops.work / loops.servers
        if loads.max() < 1 + 1e-12:
            break
        worst = loads > loads.max() * (1 - 1e-9)  # equal bottlenecks share the queue
        cycle = float((cards / speeds)[loops.work[:, worst].any(axis=1)].min())
        extra[worst] += (loads.max() - 1) * cycle / loops.visits[:, worst].sum(axis=1).max()
    return extra + np.zeros_like(loops.work)


def _one_product(
    plant: Plant, net: Network, loops: _Loops, lines: dict[str, list[str]]
) -> Solution:
    [(name, demand)] = plant.demand.items()
    cards = plant.control.cards[name]
    solved = [
        _allow_for_variability(loops, np.array([count]), waits)
        for count, waits in enumerate(_exponential(loops, cards), 1)
    ]
    speeds = np.array([speed[0] for speed, _ in solved])
    if demand.every is None:
        return _solution(net, lines, {name: float(speeds[-1])}, solved[-1][1], cards)
    rate, lost = 1 / demand.every.moments()[0], demand.unmet == "lost"
    if not lost and rate >= speeds[-1] * FULL:
        asked = _solution(net, lines, {name: rate}, solved[-1][1] + math.inf, cards)
        overloaded = [node for node, load in asked.network.loads().items() if load >= FULL]
        return replace(asked, overloaded=overloaded or [CARDS])
    chances, service = _cards_in_use(rate, speeds, lost=lost)
    flows = chances[1:] * speeds
    waits = np.tensordot(flows / flows.sum(), np.array([it for _, it in solved]), 1)
    solution = _solution(net, lines, {name: float(flows.sum())}, waits, cards)
    return replace(solution, of_part={name: service})


def _cards_in_use(rate: float, speeds: Array, *, lost: bool) -> tuple[Array, Measures]:
    """The chance of each number of cards on the floor, and what customers get from that."""
    logs = np.concatenate([[0], np.cumsum(np.log(rate / speeds))])
    chances = np.exp(logs - logs.max())
    backlog = 0.0 if lost else rate / (speeds[-1] - rate)  # its mean, while there is no stock
    chances[-1] *= 1 + backlog
    chances /= chances.sum()
    return chances, {
        "stock": float(chances @ np.arange(len(speeds), -1, -1)),
        "fill_rate": float(1 - chances[-1]),
        "delay": float(chances[-1] * backlog / rate),
    }


def _solution(
    net: Network, lines: dict[str, list[str]], sold: dict[str, float], waits: Array, cards: int
) -> Solution:
    rates = {stage: sold[name] for name, line in lines.items() for stage in line}
    by_stage = {
        (stage, node): float(wait)
        for line, row in zip(lines.values(), waits, strict=True)
        for stage in line
        for node, wait in zip(net.servers, row, strict=True)
    }
    return Solution(METHOD, replace(net, rates=rates), sold, by_stage, most_jobs=cards)
