"""A run: the whole changing state of a model, as plain data, and the loop that advances it.

An entity moves through blocks without any time passing, until a block makes it wait. A waiting
entity is in one of these places:

- `calendar`: a heap of timed events, for a Delay or a simulated Pending;
- `tasks`: the pending list, for a Pending whose command is open;
- a resource's queue, or `holds`, until another entity lets it continue;
- `paused`, if its timed wait was interrupted;
- `ready`, if it can continue in this instant.

`advance` moves the ready entities first, and then takes the next event from the calendar. Events of
one instant keep the order in which they were scheduled. When an instant has no more events and
`unsettled` is set, the model's `settle` makes its decisions. This fixed order makes a run
repeatable, and the journal's replay depends on it.

A cancelled event stays in the heap, because removing it would be slow. An event counts only while
it is its entity's `event`.
"""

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
from controller.kernel.chains import failed_position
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
    """One execution of a model. Each function in a flow gets the run as its second argument.

    In a `live` run, devices answer each Pending. Otherwise the calendar does. The type parameter is
    the type of `state`: a plant's run is a `Run[Floor]`.

    Attributes:
        now: The present model time.
        state: A dict for the model's own plain data, which is saved and forked with the run.
        resources: Each resource by its name. `free` is its number of free units.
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
        """Set every field as for an empty run at time 0."""
        self.model = model
        self.program = model.program
        self.live = live
        self.state: State = {}  # type: ignore[assignment]  # a model's `start` may replace it
        self.streams = Streams(seed)
        self.now = 0.0
        self.horizon = 0.0  # how far the present call of `advance` may go
        self.calendar: list[Event] = []
        self.stale = 0  # calendar entries that were cancelled, and are still in the heap
        self.ready: deque[tuple[Entity, int]] = deque()  # continue at once, before the calendar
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
        # The output of a step. It is None in a plain simulation, which is faster without it.
        self.commands: list[Command] | None = [] if live else None
        self.notes: list[Note] | None = [] if live else None

    def start_sources(self) -> None:
        """Start each Create that has not started. In simulation, start the outside world too."""
        for at, block in self.program.each(Create):
            if self.program.labels[at] not in self.made and not (self.live and block.simulated):
                block.start(at, self)
        if not self.live:
            self.model.start_simulated(self)

    # Time

    def advance(self, until: float, *, settle: bool = True) -> None:
        """Carry out every event up to and including `until`. `now` stays at the last one."""
        calendar, ready, code = self.calendar, self.ready, self.program.code
        self.horizon, decide = float(until), self.model.settle
        entity, at = None, NOWHERE
        try:
            while True:
                if ready:
                    entity, at = ready.popleft()
                elif self.unsettled and settle and not (calendar and calendar[0][0] <= self.now):
                    self.unsettled = False
                    decide(self)
                    continue
                elif calendar:
                    time, _, entity, at = event = heappop(calendar)
                    if time > self.horizon:
                        heappush(calendar, event)
                        return
                    if entity.event is not event:
                        self.stale -= 1
                        at = NOWHERE
                        continue
                    entity.event = None
                    self.now = time
                else:
                    return
                while (at := code[at](entity, self)) >= 0:
                    pass
        except Exception as error:
            if at < 0 and isinstance(error, ShopfloorError):
                raise
            raise self._failure(error, entity, at) from error

    def move(self, entity: Entity, at: int) -> None:
        """Move only this entity, from a position to the next block where it waits."""
        code = self.program.code
        try:
            while at >= 0:
                at = code[at](entity, self)
        except Exception as error:
            raise self._failure(error, entity, at) from error

    def _failure(self, error: Exception, entity: Entity | None, at: int) -> ModelError:
        where = "a rule"
        if at >= 0:
            where = f"{entity} at {self.program.labels[failed_position(at, error)]!r}"
        kind = "" if isinstance(error, ShopfloorError) else f"{type(error).__name__}: "
        return ModelError(f"at time {self.now:g}, {where}: {kind}{error}")

    def stop(self) -> None:
        """End the simulation after the present instant. A live run ignores this."""
        if not self.live:
            self.horizon = self.now

    def next_time(self) -> float:
        """Return the time of the next event, or infinity if there is none."""
        if self.ready or self.unsettled:
            return self.now
        while self.calendar and self.calendar[0][2].event is not self.calendar[0]:
            heappop(self.calendar)
            self.stale -= 1
        return self.calendar[0][0] if self.calendar else math.inf

    def upcoming(self) -> int:
        """Return the number of events that have not happened yet."""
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
        """Let an entity continue at the position `onward` after the time `wait`."""
        if not order:
            self.order = order = self.order + 1
        entity.event = event = (self.now + wait, order, entity, onward)
        heappush(self.calendar, event)

    def unschedule(self, entity: Entity) -> None:
        """Cancel the entity's event, if it has one."""
        if entity.event is None:
            return
        entity.event = None
        self.stale += 1
        if self.stale > 64 and self.stale * 2 > len(self.calendar):
            self.calendar[:] = [event for event in self.calendar if event[2].event is event]
            heapify(self.calendar)
            self.stale = 0

    def pause(self, entity: Entity) -> None:
        """Interrupt the timed wait of `entity`, and keep the time that is left for `resume`."""
        if event := entity.event:
            self.paused[entity] = (event[0] - self.now, event[3] - entity.at)
            self.unschedule(entity)

    def resume(self, entity: Entity) -> None:
        """Continue the wait of a paused `entity`, for the time that was left."""
        if entity in self.paused:
            left, skip = self.paused.pop(entity)
            self.schedule(entity, left, entity.at + skip)

    def count_jump(self, credit: int = 0) -> None:
        """Raise an error for a loop in which no time passes. Bulk work may claim `credit` jumps."""
        if self.jumps_at != self.now:
            self.jumps_at, self.jumps = self.now, 0
        self.jumps += 1 - credit
        if self.jumps > limits.JUMPS_PER_INSTANT:
            raise ModelError(
                f"The model made over {limits.JUMPS_PER_INSTANT:,} jumps while no time passed. Put"
                " a Delay in the loop, or give the loop an exit."
            )

    # Random numbers and statistics

    def draw(self, stream: str, distribution: Distribution) -> float:
        """Return a sample of `distribution`, from the random stream with the name `stream`."""
        return self.streams.draw(Source(stream, distribution, varies=True))

    def time(self, time: Source | float) -> float:
        """Return a fixed time as it is, or draw a random time from its stream."""
        return self.streams.draw(time) if isinstance(time, Source) else time

    def tally(self, name: str, value: float) -> None:
        """Record `value` as one observation of the tally `name`. See `Result.tallies`."""
        try:
            self.tallies[name].add(value)
        except KeyError:
            self.tallies.setdefault(name, Tally()).add(value)

    def level(self, name: str, value: float) -> None:
        """Set the level `name` to `value`. A level is 0 until it is first set.

        `Result.levels` gives its average over time.
        """
        level = self.levels.setdefault(name, Level())
        level.moment += (value - level.value) * self.now
        level.value = value

    def restart_statistics(self) -> None:
        """Discard all measurements so far, as at the end of a warm-up."""
        self.since = self.now
        self.tallies = {name: Tally() for name in self.tallies}
        for level in self.levels.values():
            level.restart(self.now)
        for resource in self.resources.values():
            resource.used.restart(self.now)
            resource.waiting.restart(self.now)
        self.model.restart_statistics(self)

    def note(self, kind: str, /, **data: Any) -> None:
        """Report something for the history or a trace, if notes are being collected."""
        if self.notes is not None:
            self.notes.append(Note(self.now, kind, data))

    # Entities

    def create(self, **attrs: Any) -> Entity:
        """Return a new entity with these `attrs`. It is at no block until `insert` is called."""
        self.born += 1
        entity = Entity(self.born, self.now)
        entity.attrs = attrs
        return entity

    def duplicate(self, entity: E, to: str | None = None) -> E:
        """Return a new entity with copies of the attrs, params and return stack of `entity`.

        The copy holds no resources. If `to` is a label, the copy is inserted there.
        """
        duplicate = copy(entity)
        self.born += 1
        Entity.__init__(duplicate, self.born, entity.created)
        duplicate.attrs, duplicate.params = _copied(entity.attrs), _copied(entity.params)
        duplicate.stack = [(at, _copied(params)) for at, params in entity.stack]
        if to is not None:
            self.insert(duplicate, to)
        return duplicate

    def insert(self, entity: Entity, label: str) -> None:
        """Send `entity` to the block with this `label`. A waiting entity is removed first."""
        position = self.program.position(label)
        if entity.at != NOWHERE:
            self.remove(entity)
        self.count_jump()
        entity.at = position
        self.ready.append((entity, position))

    def remove(self, entity: E) -> E:
        """Take `entity` from the block where it waits. It keeps its stack and its resources.

        A command that it has sent is not cancelled: the machine finishes, and its answer is
        ignored.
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
        """Remove an entity that became ready in this instant, and has not moved yet."""
        for entry in self.ready:
            if entry[0] is entity:
                self.ready.remove(entry)
                return
        raise ModelError(f"{entity} waits at no block. To move the present entity, return a label.")

    def withdraw(self, task: Task) -> None:
        """Remove from the pending list a task that no device is working on."""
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
        """Release all units that `entity` holds of the named resources, or of all resources."""
        held = entity.held
        resources.release(self, entity, tuple((n, held[n]) for n in names or held if n in held))

    def proceed(self, entity: Entity) -> None:
        """Let `entity` continue from the Hold where it waits."""
        try:
            del self.holds[self.program.labels[entity.at]][entity]
        except KeyError:
            raise ModelError(f"{entity} waits at no Hold.") from None
        self.ready.append((entity, entity.at + 1))

    def signal(self, label: str, count: int | None = None) -> int:
        """Let the first `count` entities at the Hold `label` continue, and return their number.

        Without a `count`, all entities at that Hold continue.
        """
        if label not in self.holds:
            raise BadInput(unknown("Hold", label, self.holds))
        chosen = list(islice(self.holds[label], count))
        for entity in chosen:
            self.proceed(entity)
        return len(chosen)

    def waiting(self, label: str) -> list[Entity]:
        """Return the entities at the block `label`, in the order in which they will leave it."""
        at = self.program.position(label)
        if (hold := self.holds.get(self.program.labels[at])) is not None:
            return list(hold)
        return [entity for entity in self.entities() if entity.at == at]

    def parked(self) -> Iterator[Entity]:
        """Return the entities that wait for another entity: those in queues and at Holds."""
        queued = {entity for resource in self.resources.values() for entity in resource.queue}
        return chain(sorted(queued, key=resources.place), *self.holds.values())

    def entities(self) -> list[Entity]:
        """Return every entity that waits at a block."""
        events = sorted(event for event in self.calendar if event[2].event is event)
        timed = (entity for _, _, entity, _ in events if entity.id)
        tasked = (task.entity for task in self.tasks.values() if task.entity)
        return list(dict.fromkeys(chain(timed, self.paused, tasked, self.parked())))


def _copied(value: Any) -> Any:
    """Copy nested lists and dicts. Entities and records inside them are shared."""
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if type(value) is list else value
