"""Lay out a plant in memory as the compiled engine's records, in its state at time 0."""

import hashlib
import math
from collections.abc import Sequence
from ctypes import Structure, addressof, sizeof
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np

from controller.kernel.streams import Source, source
from models.compiled import records
from models.compiled.random_times import KINDS
from models.compiled.records import Record
from models.compiled.support import TIME_BASED_RULES
from models.plant import schema
from models.plant.pac import standing_orders
from models.state.catalog import Part, Step

_NO_LIMIT = 2**62
_CHUNK_BYTES = 16_384
# A step's sort keys from the dispatch rules before the time-based rule, and from those after it
Rank = tuple[tuple[float, ...], tuple[float, ...]]


class Layout:
    """The records of one run, and the memory that holds them."""

    def __init__(
        self, plant: schema.Plant, parts: dict[str, Part], seed: int | str, max_entities: int
    ) -> None:
        self._seed = seed
        self._memory: list[Any] = []
        self._free = self._end = 0
        self.run = self._new(records.Run, ready=self._list(), calendar=self._list())
        self.run.unused = self._allocate(max_entities * sizeof(records.Entity))
        self.run.end = self.run.unused + max_entities * sizeof(records.Entity)
        self.stores = {name: self._new(records.Store) for name in parts}
        self.stations = {name: self._new(records.Station) for name in plant.stations}
        for name, demand in plant.demand.items():
            self._add_demand(name, demand)
        steps: dict[str, list[tuple[Step, Record]]] = {name: [] for name in plant.stations}
        for part in parts.values():
            for step, record in zip(part.route, self._fill_store(part, parts), strict=True):
                steps[step.station].append((step, record))
        for name, station in plant.stations.items():
            self._add_machines(name, station)
            self._add_lanes(name, station.dispatch or plant.control.dispatch, steps[name])
        for name, demand in plant.demand.items():
            for _ in range(standing_orders(plant, name) if demand.unlimited else 0):
                self._launch(records.ASK_AGAIN, store=addressof(self.stores[name]))

    def _allocate(self, size: int) -> int:
        """Return the address of zeroed memory.

        Margins keep threads off each other's cache lines.
        """
        self._memory.append(block := np.zeros(size // 8 + 32, np.int64))
        return int(block.ctypes.data) + 128

    def _new(self, kind: type[Structure], /, **values: float) -> Record:
        if self._free + sizeof(kind) > self._end:
            self._free = self._allocate(_CHUNK_BYTES)
            self._end = self._free + _CHUNK_BYTES
        record = kind.from_address(self._free)
        self._free += sizeof(kind)
        for name, value in values.items():
            setattr(record, name, value)
        return record

    def _list(self) -> int:
        head = self._new(records.Entity, key=-math.inf)
        head.next = head.previous = addressof(head)
        return addressof(head)

    def _launch(self, action: int, **values: int) -> int:
        head = records.Entity.from_address(self.run.ready)
        entity = self._new(
            records.Entity, action=action, next=self.run.ready, previous=head.previous, **values
        )
        records.Entity.from_address(head.previous).next = head.previous = addressof(entity)
        return addressof(entity)

    def _stream(self, time: Source | float) -> int:
        if not isinstance(time, Source):
            return addressof(self._new(records.Stream, a=time))
        distribution = time.distribution
        given = dict(
            zip(
                "abc",
                (getattr(distribution, field.name) for field in fields(distribution)),
                strict=False,
            )
        )
        state = int.from_bytes(hashlib.sha256(f"{self._seed}/{time.name}".encode()).digest()[:8])
        kind = KINDS.index(distribution.name)
        return addressof(self._new(records.Stream, kind=kind, state=state, **given))

    def _optional(self, time: Source | float) -> int:
        return self._stream(time) if time else 0

    def _add_demand(self, name: str, demand: schema.Demand) -> None:
        store = self.stores[name]
        store.unlimited = demand.unlimited
        if demand.every is not None:
            store.lose_unmet = demand.unmet == "lost"
            store.every = self._stream(source(f"demand for {name}", demand.every))
            self._launch(records.AWAIT_DEMAND, store=addressof(store))

    def _fill_store(self, part: Part, parts: dict[str, Part]) -> list[Record]:
        """Fill in the part's store, and return the records of its steps."""
        store = self.stores[part.name]
        store.stock, store.batch = part.stock, part.batch
        store.tags = int(min(part.tags, _NO_LIMIT))
        store.delay, store.travel = self._optional(part.delay), self._optional(part.travel)
        store.requisitions = self._list()
        needs = [
            self._new(records.Need, store=addressof(self.stores[name]), quantity=quantity)
            for name, quantity in part.needs
            if parts[name].route or parts[name].travel  # other raw material is always available
        ]
        store.needs, store.units_needed = _linked(needs), sum(need.quantity for need in needs)
        steps = [
            self._new(
                records.Step,
                station=addressof(self.stations[step.station]),
                time=self._stream(step.time),
                setup=self._optional(step.setup),
                changeovers=step.changeovers,
            )
            for step in part.route
        ]
        store.route = _linked(steps)
        return steps

    def _add_machines(self, name: str, plan: schema.Station) -> None:
        station = self.stations[name]
        machines = [
            self._new(records.Machine, station=addressof(station)) for _ in range(plan.machines)
        ]
        station.machines, station.empty = _linked(machines), len(machines)
        if failures := plan.failures:
            for number, machine in enumerate(machines, 1):
                machine.uptime = self._stream(source(f"{name}.{number} uptime", failures.uptime))
                machine.repair = self._stream(source(f"{name}.{number} repair", failures.repair))
                breakdown = self._launch(records.WEAR, machine=addressof(machine))
                machine.wear = breakdown if failures.clock == "busy" else 0

    def _add_lanes(self, name: str, rules: list[str], steps: list[tuple[Step, Record]]) -> None:
        ranks = [_rank(step, rules) for step, _ in steps]
        firsts = {first: place for place, first in enumerate(sorted({rank[0] for rank in ranks}))}
        lanes = {
            rank: self._new(records.Lane, rank=firsts[rank[0]], jobs=self._list())
            for rank in sorted(set(ranks))
        }
        for rank, (_, record) in zip(ranks, steps, strict=True):
            record.lane = addressof(lanes[rank])
        self.stations[name].lanes = _linked(list(lanes.values()))
        self.stations[name].by_joined = ("fifo" in rules) - ("lifo" in rules)
        self.stations[name].by_started = "lowest started" in rules


def _rank(step: Step, rules: list[str]) -> Rank:
    keys = dict.fromkeys(TIME_BASED_RULES, 0.0) | {
        "spt": step.mean,
        "mwkr": -step.work_left,
        "lwkr": step.work_left,
        "fewest-steps": step.steps_left,
    }
    ordered = tuple(keys[rule] for rule in rules)
    split = next((at for at, rule in enumerate(rules) if rule in TIME_BASED_RULES), len(rules))
    return ordered[:split], ordered[split:]


def _linked(chain: Sequence[Record]) -> int:
    for record, following in pairwise(chain):
        record.next = addressof(following)
    return addressof(chain[0]) if chain else 0
