"""Simulate a plant on the compiled engine. Threads may each run a `CompiledPlant` at one time."""

from concurrent.futures import CancelledError
from ctypes import addressof
from functools import partial
from threading import Event, local

from controller.errors import Deadlock, ModelError
from controller.kernel.limits import JUMPS_PER_INSTANT
from controller.kernel.run import Run
from models.compiled import loop
from models.compiled.deadlock import deadlocked, may_lock
from models.compiled.entities import OutOfEntities, ZeroTimeLoop
from models.compiled.layout import Layout
from models.compiled.results import copy_statistics, new_run, restart_statistics
from models.compiled.working_time import OutOfPeriods
from models.floor.lock_time import Probe, first_deadlock
from models.floor.simulation import check_dates
from models.plant.schema import Plant
from models.state import catalog

# A run that needs more entities than one limit starts again with the next limit.
ENTITY_LIMITS = (512, 32_768, 1_000_000, 10_000_000)
_ENTITIES_KEPT = ENTITY_LIMITS[1]  # more memory than this is freed after each run
_EVENTS_PER_CALL = 2_000_000  # between two checks for Ctrl-C
_of_thread = local()


class CompiledPlant:
    """A plant that is ready to run. `support.unsupported_keys` must find nothing in it."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.parts = catalog.parts(plant)
        self._max_entities, self._horizon = ENTITY_LIMITS[0], 0.0
        self._prepared: tuple[Layout, Run] | None = None

    def simulate(
        self, until: float, warmup: float, seed: int | str, stop: Event | None = None
    ) -> Run:
        """Make one run, and return it with only the state that `models.floor.measures` reads.

        The next call overwrites that state. Setting `stop` cancels the run.
        """
        while True:
            layout, run = self._prepare(until)
            try:
                _play(layout, until, warmup, seed, stop)
            except OutOfPeriods:
                self._prepared, self._horizon = None, 2 * self._horizon + layout.run.week
            except OutOfEntities:
                self._prepared, self._max_entities = None, _next_limit(self._max_entities)
            else:
                copy_statistics(layout, run, warmup, until)
                return run

    def _prepare(self, until: float) -> tuple[Layout, Run]:
        """Return the plant's records and a run for its results. Small records serve many runs."""
        if self._prepared and until <= self._horizon:
            return self._prepared
        check_dates(self.plant)
        self._horizon = max(self._horizon, until)
        layout = Layout(self.plant, self.parts, self._max_entities, self._horizon)
        prepared = layout, new_run(layout)
        self._prepared = prepared if self._max_entities <= _ENTITIES_KEPT else None
        return prepared


def compiled_plant(plant: Plant) -> CompiledPlant:
    """Return this thread's `CompiledPlant`. It is kept for the next runs of the same plant."""
    latest: CompiledPlant | None = getattr(_of_thread, "latest", None)
    if latest is None or latest.plant is not plant:
        latest = _of_thread.latest = CompiledPlant(plant)
    return latest


def _next_limit(entities: int) -> int:
    if entities == ENTITY_LIMITS[-1]:
        raise ModelError(
            f"More than {entities:,} jobs and demands wait at the same time, so the plant cannot"
            " keep up. Lower the demand, or shorten the run."
        ) from None
    return ENTITY_LIMITS[ENTITY_LIMITS.index(entities) + 1]


def _play(layout: Layout, until: float, warmup: float, seed: int | str, stop: Event | None) -> None:
    def start() -> Probe:
        layout.memory.reset(seed)
        return partial(_probe, layout, stop)

    # A few early tests stop a locked run before its demand fills the memory.
    tests = {until / 4096, until / 256, until / 16, until} if may_lock(layout) else {until}
    probe = start()
    for time in sorted({warmup, *tests}):
        if time == warmup > 0:
            _advance(layout, warmup, stop)
            restart_statistics(layout, warmup)
        if time in tests and (found := probe(time)):
            raise first_deadlock(layout.plant, found, start)


def _probe(layout: Layout, stop: Event | None, time: float) -> Deadlock | None:
    """Continue the run to `time`, and return its deadlock if it has one."""
    _advance(layout, time, stop)
    waits = deadlocked(layout)
    return Deadlock(layout.run.now, waits) if waits else None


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
