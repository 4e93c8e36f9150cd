"""Writes the journal's tables for reports, and passes events to listeners when they are on disk."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any, TypeVar

import structlog

from controller.clock import ModelClock
from controller.journal import schema
from controller.journal.journal import Journal
from controller.journal.records import to_json
from controller.kernel.messages import Command, Done, Note, OrdersAccepted, Stopped
from controller.live.reasons import REJECT, Rejects
from controller.live.tracer import Work
from controller.live.tracing import FaultTexts, Tracing

T = TypeVar("T")
Row = tuple[object, ...]

PRUNED_AT_ONCE = 5000  # rows per table, so that no commit takes long

# The journal's thread waits for Python's global lock after each statement, and any other busy
# thread makes that wait long. So one statement writes many rows. Old versions of SQLite take at
# most 999 values.
ROWS_PER_STATEMENT = 75

# For each kind of note, the keys whose values are the first columns of its row.
_NOTES = {
    "order": ("id", "state", "delivered"),
    "job": ("job", "part", "order", "state", "start"),
    "trace": ("kind", "job", "part", "step", "resource", "from", "to", "start", "end"),
    "measurement": (
        "job", "part", "step", "resource", "name", "value", "unit", "low", "high", "verdict", "task"
    ),
}  # fmt: skip
_TIMES = "release", "due", "id"  # of an order whose times were corrected

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Event:
    """A change in the cell, of the kind task, order, job, trace, alarm, act or state."""

    kind: str
    time: float
    data: dict[str, Any]


@dataclass(frozen=True, slots=True)
class NewOrder:
    """An order that is ready to be given to the model."""

    fingerprint: str  # equal for the same order, however it was written
    fields: dict[str, Any]  # id, part, quantity, release, due and priority, in model time


class History:
    """Records tasks, actions, orders and jobs in the journal, and announces each as an event."""

    def __init__(
        self, journal: Journal, clock: ModelClock, *, traced: bool, faults: FaultTexts
    ) -> None:
        self.journal = journal
        self.clock = clock
        self.rejects = Rejects(journal)
        self.tracing = Tracing(journal, clock, self.insert_rows, faults)
        self._traced = traced  # whether the notes come from a model whose jobs have serials
        self.listeners: list[Callable[[Event], None]] = []
        # Each gets the time before which history would be deleted, and may return an earlier time.
        self.retention_limits: list[Callable[[float], float]] = []

    def announce(self, kind: str, data: dict[str, Any], time: float | None = None) -> None:
        """Pass an event to the listeners, when all changes so far are on disk."""
        if self.listeners:
            event = Event(kind, self.clock.now() if time is None else time, data)
            self.journal.then(partial(self.tell, event))

    def tell(self, event: Event) -> None:
        """Pass an event to the listeners at once."""
        for listener in self.listeners[:]:
            try:
                listener(event)
            except Exception:  # no listener may stop the cell
                log.exception("a listener failed", kind=event.kind)

    def _insert(self, table: str, *values: object) -> None:
        self.insert_rows(table, [values])

    def record_task(
        self, command: Command, outcome: Done | Stopped, started: float | None, work: Work
    ) -> None:
        """Record how a task ended, also in the history of the jobs that it has worked on."""
        how, code = ("done", 0) if isinstance(outcome, Done) else (outcome.reason, outcome.code)
        now = self.clock.now()
        self._insert(
            "tasks", command.task, storable(command.resource), storable(command.op),
            to_json(command.args), how, code, command.time, started, now, self.clock.clock.wall_s(),
        )  # fmt: skip
        self.tracing.record_task(command, work, outcome, started)
        measured = {"values": outcome.values} if outcome.values else {}
        self.announce("task", command_data(command) | {"outcome": how, "code": code} | measured)

    def record_action(
        self, who: str, name: str, args: dict[str, Any], refusal: str | None = None
    ) -> None:
        """Record an operator's action, and its refusal if it was refused."""
        now, wall_s = self.clock.now(), self.clock.clock.wall_s()
        self._insert(
            "acts", storable(who), name, to_json(args), refusal and storable(refusal), now, wall_s
        )
        if self._traced and not refusal:
            self.tracing.record_person(storable(who), name, args)
        self.announce("act", {"who": who, "act": name, "args": args, "refusal": refusal})

    def note_person(self, task: int, who: str) -> None:
        """Record who has carried out a task. An action with the argument `task` does so too."""
        self.tracing.record_person(storable(who), None, {"task": task})

    def set_priority(self, order: str, priority: int) -> None:
        """Change an order's priority in the table `orders`."""
        self.journal.add("UPDATE orders SET priority = ? WHERE id = ?", (priority, order))

    def _insert_orders(self, orders: list[dict[str, Any]], accepted: float) -> None:
        """Add new orders. `accepted` is a step's time, so that no order ends before it arrived."""
        wall_s = self.clock.wall_s(accepted)
        columns = "id", "part", "quantity", "release", "due", "priority"
        ids: list[Row] = [(order["id"], order["fingerprint"]) for order in orders]
        self.insert_rows("order_ids", ids)
        rest = "waiting", 0, accepted, wall_s, None, None
        rows = [
            (*(order[column] for column in columns), *rest, order.get("late_cost", 1))
            for order in orders
        ]
        self.insert_rows("orders", rows)

    def insert_rows(self, table: str, rows: list[Row], command: str = "INSERT") -> None:
        """Add rows of equal length to a table. Each row fills the table's first columns."""
        for group in _groups(rows):
            sql = _insertion(command, table, len(group[0]), len(group))
            self.journal.add(sql, list(chain.from_iterable(group)))

    def record_notes(self, notes: list[Note]) -> None:
        """Record the notes of a step, and skip those that fit no table.

        Any code in a model can make a note, and one row that SQLite refuses would block every
        commit.
        """
        rows: dict[str, list[Row]] = {kind: [] for kind in _NOTES}
        announced = []
        for note in notes:
            keys = _NOTES.get(note.kind)
            if isinstance(note, OrdersAccepted):
                self._insert_orders(note.data["orders"], note.time)
            elif note.kind == "times" and all(_is_storable(note.data.get(key)) for key in _TIMES):
                self.journal.add(
                    "UPDATE orders SET release = coalesce(?, release), due = ? WHERE id = ?",
                    [note.data.get(key) for key in _TIMES],
                )
            elif note.kind == "reject" and all(_is_storable(note.data.get(key)) for key in REJECT):
                self.rejects.record(note, self.clock.wall_s(note.time))
            elif keys and all(key in note.data and _is_storable(note.data[key]) for key in keys):
                rows[note.kind].append((*(note.data[key] for key in keys), *self._rest(note)))
                announced.append(note)
            else:
                log.debug("a note fits no table", kind=note.kind)
        if self._traced:
            self.tracing.record_notes(notes)
        self._update_orders(rows["order"])
        self.insert_rows("jobs", rows["job"], "INSERT OR IGNORE")
        self.insert_rows("activity", rows["trace"], "INSERT OR IGNORE")
        self.insert_rows("measurements", rows["measurement"], "INSERT OR IGNORE")
        for note in announced:
            self.announce(note.kind, note.data, note.time)

    def _update_orders(self, rows: list[Row]) -> None:
        """Update the orders' states. Only the last row of each order counts."""
        by_state: dict[Row, list[object]] = {}
        for name, state in {row[0]: row[1:] for row in rows}.items():
            by_state.setdefault(state, []).append(name)
        for state, names in by_state.items():
            for group in _groups(names):
                self.journal.add(
                    "UPDATE OR IGNORE orders SET state = ?, delivered = ?, ended = ?, ended_at = ?"
                    f" WHERE id IN {_placeholders(len(group))}",
                    [*state, *group],
                )

    def _rest(self, note: Note) -> tuple[float | None, ...]:
        """Return the columns that follow those of `_NOTES`."""
        if note.kind == "trace":
            return ()
        if note.kind == "order" and note.data["state"] not in ("done", "cancelled"):
            return None, None
        ended = note.time, self.clock.wall_s(note.time)
        pieces = note.data.get("pieces", 1)
        return (*ended, pieces if _is_storable(pieces) else 1) if note.kind == "job" else ended

    async def fingerprints(self, ids: list[str]) -> dict[str, str]:
        """Look up the orders' fingerprints in the journal, without pausing the loop."""
        return await self.journal.read(partial(fingerprints, ids=ids))

    def prune(self, before: float) -> None:
        """Delete some of the rows that ended before a model time. Order ids are never deleted."""
        for retention_limit in self.retention_limits:
            before = retention_limit(before)
        limit = f"LIMIT {PRUNED_AT_ONCE}"
        for table in ("orders", "alarms"):
            old = f"SELECT rowid FROM {table} WHERE ended < ? {limit}"
            self.journal.add(f"DELETE FROM {table} WHERE rowid IN ({old})", [before])
        # These are in order of time, so the oldest row tells whether there is anything to do.
        for table, time in (
            ("jobs", "ended"),
            ("tasks", "ended"),
            ("activity", "ended"),
            ("acts", "time"),
        ):
            first = f"(SELECT min(rowid) FROM {table})"
            self.journal.add(
                f"DELETE FROM {table} WHERE rowid < (SELECT rowid + {PRUNED_AT_ONCE} FROM {table}"
                f" WHERE rowid = {first} AND {time} < ?1) AND {time} < ?1",
                [before],
            )


def fingerprints(database: sqlite3.Connection, ids: list[str]) -> dict[str, str]:
    """Return the fingerprints, by id, of the orders that were ever accepted with these ids."""
    sql = "SELECT id, fingerprint FROM order_ids WHERE id IN (SELECT value FROM json_each(?))"
    return dict(database.execute(sql, [to_json(ids)]))


@cache
def _insertion(command: str, table: str, width: int, rows: int) -> str:
    names = ",".join(schema.columns(table)[:width])
    return f"{command} INTO {table} ({names}) VALUES {','.join([_placeholders(width)] * rows)}"


@cache
def _placeholders(count: int) -> str:
    return f"({','.join('?' * count)})"


def _groups(items: list[T]) -> list[list[T]]:
    return [items[at : at + ROWS_PER_STATEMENT] for at in range(0, len(items), ROWS_PER_STATEMENT)]


def _is_storable(value: object) -> bool:
    if isinstance(value, str):
        return value.isascii() or storable(value) == value
    if isinstance(value, int):
        return -(2**63) <= value < 2**63
    return value is None or isinstance(value, float)


def storable(text: str) -> str:
    """Escape half surrogate pairs, which JSON can hold and SQLite refuses at every try."""
    return text.encode(errors="backslashreplace").decode()


def command_data(command: Command) -> dict[str, Any]:
    """Return a command as JSON data."""
    return {
        "task": command.task,
        "resource": command.resource,
        "op": command.op,
        "args": list(command.args),
    } | ({"details": command.details} if command.details else {})
