"""Simulate a plant on the compiled engine. Several threads may each make a run at the same time."""

from concurrent.futures import CancelledError
from ctypes import addressof
from functools import partial
from threading import Event

from controller.errors import Deadlock, ModelError
from controller.kernel.limits import JUMPS_PER_INSTANT
from controller.kernel.run import Run
from controller.kernel.statistics import Level
from models.compiled import loop
from models.compiled.deadlock import stuck_tags
from models.compiled.entities import OutOfEntities
from models.compiled.layout import Layout
from models.compiled.records import Record
from models.compiled.stores import ZeroTimeLoop
from models.floor.lock_time import Probe, first_deadlock
from models.plant.schema import Plant
from models.state import catalog
from models.state.floor import Counts, Floor, Machine, Station, Store

# A run that needs more entities than one limit starts again with the next limit.
ENTITY_LIMITS = (512, 32_768, 1_000_000, 10_000_000)
_EVENTS_PER_CALL = 2_000_000  # between two checks for Ctrl-C
_STORE_LEVELS, _STATION_LEVELS = ("stock", "wip", "issued"), ("wip", "busy")
_COUNTS = ("made", "cycle_time", "demanded", "met_at_once", "served", "completed")


class CompiledPlant:
    """A plant that is ready to run. `support.unsupported_keys` must find nothing in it."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.parts = catalog.parts(plant)
        self._max_entities = ENTITY_LIMITS[0]

    def simulate(
        self, until: float, warmup: float, seed: int | str, stop: Event | None = None
    ) -> Run:
        """Make one run, and return it with only the state that `models.floor.measures` reads.

        Setting `stop` cancels the run.
        """
        for max_entities in ENTITY_LIMITS[ENTITY_LIMITS.index(self._max_entities) :]:
            self._max_entities = max_entities
            layout = Layout(self.plant, self.parts, seed, max_entities)
            try:
                if warmup:
                    _advance(layout, warmup, stop)
                    _restart_statistics(layout, warmup)
                _advance(layout, until, stop)
            except OutOfEntities:
                continue
            if found := self._probe(layout, stop, until):
                raise first_deadlock(self.plant, found, partial(self._repeat, seed, stop))
            return self._as_run(layout, warmup, until)
        raise ModelError(
            f"More than {ENTITY_LIMITS[-1]:,} jobs and demands wait at the same time, so the plant"
            " cannot keep up. Lower the demand, or shorten the run."
        )

    def _repeat(self, seed: int | str, stop: Event | None) -> Probe:
        return partial(self._probe, Layout(self.plant, self.parts, seed, self._max_entities), stop)

    def _probe(self, layout: Layout, stop: Event | None, time: float) -> Deadlock | None:
        """Continue the run to `time`, and return its deadlock if it has one."""
        _advance(layout, time, stop)
        waits = stuck_tags(layout, self._as_run(layout, 0, time), self.plant)
        return Deadlock(layout.run.now, waits) if waits else None

    def _as_run(self, layout: Layout, warmup: float, until: float) -> Run:
        floor = Floor(self.plant.time_unit)
        for name, record in layout.stores.items():
            counts = Counts(
                delay=record.waited, **{count: getattr(record, count) for count in _COUNTS}
            )
            store = floor.stores[name] = Store(self.parts[name], counts=counts)
            _copy_levels(record, store, _STORE_LEVELS)
        for name, record in layout.stations.items():
            station = floor.stations[name] = Station(name, 0, None)
            station.machines = [Machine(station, 0, name)] * self.plant.stations[name].machines
            station.finished, station.time_spent = record.finished, record.time_spent
            _copy_levels(record, station, _STATION_LEVELS)
        run = Run.__new__(Run)
        run.state, run.since, run.now = floor, warmup, until
        return run


def _advance(layout: Layout, until: float, stop: Event | None) -> None:
    advance = loop.load()
    try:
        while not advance(addressof(layout.run), until, _EVENTS_PER_CALL):
            if stop and stop.is_set():
                raise CancelledError
    except ZeroTimeLoop:
        raise ModelError(
            f"At time {layout.run.now:g}, more than {JUMPS_PER_INSTANT:,} demands were served while"
            " no time passed. Give a step of the product a time above 0."
        ) from None


def _restart_statistics(layout: Layout, now: float) -> None:
    for records, levels, counts in (
        (layout.stores, _STORE_LEVELS, (*_COUNTS, "waited")),
        (layout.stations, _STATION_LEVELS, ("finished", "time_spent")),
    ):
        for record in records.values():
            for name in levels:
                setattr(record, f"{name}_moment", getattr(record, name) * now)
            for name in counts:
                setattr(record, name, 0)


def _copy_levels(record: Record, onto: object, names: tuple[str, ...]) -> None:
    for name in names:
        setattr(onto, name, Level(getattr(record, name), getattr(record, f"{name}_moment")))
