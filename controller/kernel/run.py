"""A run: everything that moves, as plain data, and what Python between blocks can do to it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from copy import copy
from heapq import heapify, heappop, heappush
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from controller.errors import BadInput, ModelError, ShopfloorError, unknown
from controller.kernel import limits, resources
from controller.kernel.blocks import Create, Hold
from controller.kernel.distributions import Distribution
from controller.kernel.entity import NOWHERE, Entity, Event, Task
from controller.kernel.messages import Command, Note
from controller.kernel.model import Model
from controller.kernel.resources import Resource
from controller.kernel.statistics import Level, Tally
from controller.kernel.streams import Source, Streams

E = TypeVar("E", bound=Entity)
if TYPE_CHECKING:
    import typing_extensions

    State = typing_extensions.TypeVar("State", default=Any)  # so that a plain `Run` is valid
else:
    State = TypeVar("State")


class Run(Generic[State]):
    """One history of a model. `now` is its clock, and `state` is the model's own plain data.

    The type parameter is the type of `state`: a plant's run is a `Run[Floor]`.
    In a `live` run, devices answer each Pending. Otherwise the calendar does.
    """

    __slots__ = (
        "born",
        "calendar",
        "commands",
        "holds",
        "horizon",
        "issued",
        "jumps",
        "jumps_at",
        "levels",
        "live",
        "made",
        "model",
        "notes",
        "now",
        "order",
        "paused",
        "program",
        "ready",
        "removed",
        "resources",
        "script",
        "since",
        "stale",
        "state",
        "streams",
        "tallies",
        "tasks",
        "unsettled",
    )  # fmt: skip

    def __init__(self, model: Model, *, seed: int | str = 0, live: bool = False) -> None:
        self.clear(model, seed, live)
        model.start(self)
        self.start_sources()

    def clear(self, model: Model, seed: int | str, live: bool) -> None:
        self.model = model
        self.program = model.program
        self.live = live
        self.state: State = {}  # type: ignore[assignment]  # a model's `start` may replace it
        self.streams = Streams(seed)
        self.now = 0.0
        self.horizon = 0.0  # how far the present call of `advance` may go
        self.calendar: list[Event] = []
        self.stale = 0  # calendar entries that were cancelled, and lie there still
        self.ready: deque[tuple[Entity, int]] = deque()  # go on at once, before the calendar
        self.paused: dict[Entity, tuple[float, int]] = {}  # time left, blocks to skip
        self.tasks: dict[int, Task] = {}  # the pending list
        self.holds: dict[str, dict[Entity, None]] = {
            block.label: {} for _, block in self.program.each(Hold)
        }
        self.resources = {name: Resource(float(units)) for name, units in model.resources.items()}
        self.script: dict[int, float] | None = None  # in a replay, when each task ends
        self.unsettled = False
        self.made: dict[str, int] = {}  # by Create block, where it has a limit
        self.born = self.order = self.issued = self.removed = 0
        self.jumps, self.jumps_at = 0, 0.0
        self.since = 0.0  # when the statistics began
        self.tallies: dict[str, Tally] = {}
        self.levels: dict[str, Level] = {}
        # Output. None while nobody listens, which saves making it.
        self.commands: list[Command] | None = [] if live else None
        self.notes: list[Note] | None = [] if live else None

    def start_sources(self) -> None:
        """Start each Create that has not begun, and outside control mode the simulated world."""
        for at, block in self.program.each(Create):
            if self.program.labels[at] not in self.made and not (self.live and block.simulated):
                block.start(at, self)
        if not self.live:
            self.model.start_simulated(self)

    # Time

    def advance(self, until: float, *, settle: bool = True) -> None:
        """Carry out every event up to and including `until`. `now` stays at the last one."""
        calendar, ready, code = self.calendar, self.ready, self.program.code
        self.horizon = until
        entity, at = None, NOWHERE
        try:
            while True:
                if ready:
                    entity, at = ready.popleft()
                elif self.unsettled and settle and not (calendar and calendar[0][0] <= self.now):
                    self.unsettled = False
                    self.model.settle(self)
                    continue
                elif calendar and calendar[0][0] <= self.horizon:
                    time, _, entity, at = event = heappop(calendar)
                    if entity.event is not event:
                        self.stale -= 1
                        at = NOWHERE
                        continue
                    entity.event = None
                    self.now = time
                else:
                    return
                while at >= 0:
                    at = code[at](entity, self)
        except Exception as error:
            if at < 0 and isinstance(error, ShopfloorError):
                raise
            raise self._failure(error, entity, at) from error

    def move(self, entity: Entity, at: int) -> None:
        """Take one entity from a position to the next block where it waits. No other moves."""
        code = self.program.code
        try:
            while at >= 0:
                at = code[at](entity, self)
        except Exception as error:
            raise self._failure(error, entity, at) from error

    def _failure(self, error: Exception, entity: Entity | None, at: int) -> ModelError:
        where = f"{entity} at {self.program.labels[at]!r}" if at >= 0 else "a rule"
        kind = "" if isinstance(error, ShopfloorError) else f"{type(error).__name__}: "
        return ModelError(f"at time {self.now:g}, {where}: {kind}{error}")

    def stop(self) -> None:
        """End the simulation once this instant is over."""
        if not self.live:
            self.horizon = self.now

    def next_time(self) -> float:
        """When the calendar next has something to do."""
        if self.ready or self.unsettled:
            return self.now
        while self.calendar and self.calendar[0][2].event is not self.calendar[0]:
            heappop(self.calendar)
            self.stale -= 1
        return self.calendar[0][0] if self.calendar else math.inf

    def upcoming(self) -> int:
        """How many events are ahead."""
        return len(self.ready) + len(self.calendar) - self.stale

    def due(self) -> list[Event]:
        """List the events up to the horizon, at a cost that grows only with their number."""
        calendar, found = self.calendar, []
        indexes = [0]
        for index in indexes:  # grows as it is read, down the heap
            if index < len(calendar) and (event := calendar[index])[0] <= self.horizon:
                indexes += 2 * index + 1, 2 * index + 2
                if event[2].event is event:
                    found.append(event)
        return sorted(found)

    def schedule(self, entity: Entity, wait: float, onward: int, order: int = 0) -> None:
        if not order:
            self.order = order = self.order + 1
        entity.event = event = (self.now + wait, order, entity, onward)
        heappush(self.calendar, event)

    def unschedule(self, entity: Entity) -> None:
        if entity.event is None:
            return
        entity.event = None
        self.stale += 1
        if self.stale > 64 and self.stale * 2 > len(self.calendar):
            self.calendar[:] = [event for event in self.calendar if event[2].event is event]
            heapify(self.calendar)
            self.stale = 0

    def pause(self, entity: Entity) -> None:
        """Stop the clock of an entity that waits on the calendar."""
        if event := entity.event:
            self.paused[entity] = (event[0] - self.now, event[3] - entity.at)
            self.unschedule(entity)

    def resume(self, entity: Entity) -> None:
        if entity in self.paused:
            left, skip = self.paused.pop(entity)
            self.schedule(entity, left, entity.at + skip)

    def count_jump(self, credit: int = 0) -> None:
        """Catch a loop in which no time passes. Honest bulk work may claim `credit` for jumps."""
        if self.jumps_at != self.now:
            self.jumps_at, self.jumps = self.now, 0
        self.jumps += 1 - credit
        if self.jumps > limits.JUMPS_AN_INSTANT:
            raise ModelError(
                f"over {limits.JUMPS_AN_INSTANT:,} jumps while no time passed; put a Delay in"
                " the loop, or a way out of it"
            )

    # Chance and statistics

    def draw(self, stream: str, distribution: Distribution) -> float:
        """A random number from the named stream."""
        return self.streams.draw(Source(stream, distribution, varies=True))

    def time(self, time: Source | float) -> float:
        return self.streams.draw(time) if isinstance(time, Source) else time

    def tally(self, name: str, value: float) -> None:
        """Record one observation."""
        try:
            self.tallies[name].add(value)
        except KeyError:
            self.tallies.setdefault(name, Tally()).add(value)

    def level(self, name: str, value: float) -> None:
        """Set a quantity whose average over time is wanted. It is 0 until first set."""
        level = self.levels.setdefault(name, Level())
        level.moment += (value - level.value) * self.now
        level.value = value

    def restart_statistics(self) -> None:
        self.since = self.now
        self.tallies = {name: Tally() for name in self.tallies}
        for level in self.levels.values():
            level.restart(self.now)
        for resource in self.resources.values():
            resource.used.restart(self.now)
            resource.waiting.restart(self.now)
        self.model.restart_statistics(self)

    def note(self, kind: str, /, **data: Any) -> None:
        if self.notes is not None:
            self.notes.append(Note(self.now, kind, data))

    # Entities

    def create(self, **attrs: Any) -> Entity:
        """A new entity, at no block until it is inserted."""
        self.born += 1
        entity = Entity(self.born, self.now)
        entity.attrs = attrs
        return entity

    def duplicate(self, entity: E, to: str | None = None) -> E:
        """A twin with copies of the attrs, params and return stack. It holds no resources."""
        twin = copy(entity)
        self.born += 1
        Entity.__init__(twin, self.born, entity.created)
        twin.attrs, twin.params = _copied(entity.attrs), _copied(entity.params)
        twin.stack = [(at, _copied(params)) for at, params in entity.stack]
        if to is not None:
            self.insert(twin, to)
        return twin

    def insert(self, entity: Entity, label: str) -> None:
        """Have an entity enter the labelled block, taking it from where it waits if need be."""
        position = self.program.position(label)
        if entity.at != NOWHERE:
            self.remove(entity)
        self.count_jump()
        entity.at = position
        self.ready.append((entity, position))

    def remove(self, entity: E) -> E:
        """Take an entity from the block where it waits. It keeps its stack and what it holds.

        A command that it sent is not recalled: the machine finishes, and its answer is dropped.
        """
        hold = self.holds.get(self.program.labels[entity.at], {})
        if not (entity.event or entity.wait or entity in hold or entity in self.paused):
            self._stop_short(entity)
        answered = entity.event is not None if self.live else self.script is None
        hold.pop(entity, None)
        self.paused.pop(entity, None)
        self.unschedule(entity)
        if isinstance(task := entity.wait, Task):
            task.entity = entity.wait = None
            if task.stopped or answered:
                self.withdraw(task)
        elif entity.wait:
            resources.abandon(self, entity)
            self.removed += 1
        entity.at = NOWHERE
        return entity

    def _stop_short(self, entity: Entity) -> None:
        """Catch an entity that was set going in this instant, and has not moved yet."""
        for entry in self.ready:
            if entry[0] is entity:
                self.ready.remove(entry)
                return
        raise ModelError(f"{entity} waits at no block; to move it on, return a label")

    def withdraw(self, task: Task) -> None:
        """Strike from the pending list a task that no device is working on."""
        del self.tasks[task.command.task]
        if entity := task.entity:
            self.unschedule(entity)
            self.paused.pop(entity, None)
            entity.wait, entity.at = None, NOWHERE

    def dispose(self, entity: Entity) -> None:
        """End a waiting or removed entity, and release what it holds."""
        if entity.at != NOWHERE:
            self.remove(entity)
        self.release(entity)

    def release(self, entity: Entity, *names: str) -> None:
        """Release all that the entity holds of the named resources, or of any."""
        held = entity.held
        resources.release(self, entity, tuple((n, held[n]) for n in names or held if n in held))

    def proceed(self, entity: Entity) -> None:
        """Let an entity go on from the Hold where it waits."""
        try:
            del self.holds[self.program.labels[entity.at]][entity]
        except KeyError:
            raise ModelError(f"{entity} waits at no Hold") from None
        self.ready.append((entity, entity.at + 1))

    def signal(self, label: str, count: int | None = None) -> int:
        """Let the first `count` entities at a Hold go on, or all. Gives how many went."""
        if label not in self.holds:
            raise BadInput(unknown("Hold", label, self.holds))
        chosen = list(islice(self.holds[label], count))
        for entity in chosen:
            self.proceed(entity)
        return len(chosen)

    def waiting(self, label: str) -> list[Entity]:
        """The entities at a block, in the order that they are due to leave it."""
        at = self.program.position(label)
        if (hold := self.holds.get(self.program.labels[at])) is not None:
            return list(hold)
        return [entity for entity in self.entities() if entity.at == at]

    def parked(self) -> Iterator[Entity]:
        """The entities that only another can set going: those in queues and at holds."""
        queued = {entity for resource in self.resources.values() for entity in resource.queue}
        return chain(sorted(queued, key=resources.place), *self.holds.values())

    def entities(self) -> list[Entity]:
        """Every entity that waits at a block."""
        events = sorted(event for event in self.calendar if event[2].event is event)
        timed = (entity for _, _, entity, _ in events if entity.id)
        tasked = (task.entity for task in self.tasks.values() if task.entity)
        return list(dict.fromkeys(chain(timed, self.paused, tasked, self.parked())))


def _copied(value: Any) -> Any:
    """Lists and dicts are copied all the way down. Entities and records in them are shared."""
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if type(value) is list else value
