"""The journal's plain tables for reports, and the events told to listeners once on disk."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any, TypeVar

import structlog

from controller.clock import ModelClock
from controller.journal.journal import Journal
from controller.journal.records import to_json
from controller.kernel.messages import Command, Done, Note, OrdersAccepted, Stopped

T = TypeVar("T")
Row = tuple[object, ...]

PRUNED_AT_ONCE = 5000  # rows a table, so that no commit takes long

# The journal's thread waits for Python's global lock after each statement, and any other busy
# thread makes that wait long. So one statement writes many rows. Old SQLites take 999 values.
ROWS_A_STATEMENT = 80

# By kind of note, the keys that give the first of its values.
_NOTES = {
    "order": ("id", "state", "delivered"),
    "job": ("job", "part", "order", "state", "start"),
    "trace": ("kind", "job", "part", "step", "resource", "from", "to", "start", "end"),
}
_TIMES = "release", "due", "id"  # of an order whose times were corrected

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Event:
    """Its kind is "task", "order", "job", "trace", "alarm", "act" or "state"."""

    kind: str
    time: float
    data: dict[str, Any]


@dataclass(frozen=True, slots=True)
class NewOrder:
    fingerprint: str  # equal for the same order, however it was spelt
    fields: dict[str, Any]  # id, part, quantity, release, due and priority, in model time


class History:
    def __init__(self, journal: Journal, clock: ModelClock) -> None:
        self.journal = journal
        self.clock = clock
        self.listeners: list[Callable[[Event], None]] = []
        # Each is given the time before which history may go, and gives that or an earlier one.
        self.keepers: list[Callable[[float], float]] = []

    def announce(self, kind: str, data: dict[str, Any], time: float | None = None) -> None:
        if self.listeners:
            event = Event(kind, self.clock.now() if time is None else time, data)
            self.journal.then(partial(self.tell, event))

    def tell(self, event: Event) -> None:
        for listener in self.listeners[:]:
            try:
                listener(event)
            except Exception:  # no onlooker may stop the cell
                log.exception("a listener failed", kind=event.kind)

    def _insert(self, table: str, *values: object) -> None:
        self.journal.add(f"INSERT INTO {table} VALUES {_places(len(values))}", values)

    def record_task(self, command: Command, outcome: Done | Stopped, started: float | None) -> None:
        how, code = ("done", 0) if isinstance(outcome, Done) else (outcome.reason, outcome.code)
        now = self.clock.now()
        self._insert(
            "tasks", command.task, storable(command.resource), storable(command.op),
            to_json(command.args), how, code, command.time, started, now, self.clock.clock.wall_s(),
        )  # fmt: skip
        self.announce("task", command_data(command) | {"outcome": how, "code": code})

    def record_action(
        self, who: str, name: str, args: dict[str, Any], refusal: str | None = None
    ) -> None:
        now, wall_s = self.clock.now(), self.clock.clock.wall_s()
        self._insert(
            "acts", storable(who), name, to_json(args), refusal and storable(refusal), now, wall_s
        )
        self.announce("act", {"who": who, "act": name, "args": args, "refusal": refusal})

    def set_priority(self, order: str, priority: int) -> None:
        """Change an order's priority in the table `orders`."""
        self.journal.add("UPDATE orders SET priority = ? WHERE id = ?", (priority, order))

    def _orders(self, orders: list[dict[str, Any]], accepted: float) -> None:
        """`accepted` is a step's time, so an order met from stock does not end before it came."""
        wall_s = self.clock.wall_s(accepted)
        columns = "id", "part", "quantity", "release", "due", "priority"
        ids: list[Row] = [(order["id"], order["fingerprint"]) for order in orders]
        self._insert_rows("INSERT INTO order_ids", ids)
        rest = "waiting", 0, accepted, wall_s, None, None
        rows = [(*(order[column] for column in columns), *rest) for order in orders]
        self._insert_rows("INSERT INTO orders", rows)

    def _insert_rows(self, command: str, rows: list[Row]) -> None:
        for group in _groups(rows):
            places = ",".join([_places(len(group[0]))] * len(group))
            self.journal.add(f"{command} VALUES {places}", list(chain.from_iterable(group)))

    def record_notes(self, notes: list[Note]) -> None:
        """Any code in a model can make a note, and a row that SQLite refuses would stop all."""
        rows: dict[str, list[Row]] = {kind: [] for kind in _NOTES}
        told = []
        for note in notes:
            keys = _NOTES.get(note.kind)
            if isinstance(note, OrdersAccepted):
                self._orders(note.data["orders"], note.time)
            elif note.kind == "times" and all(_fits(note.data.get(key)) for key in _TIMES):
                self.journal.add(
                    "UPDATE orders SET release = coalesce(?, release), due = ? WHERE id = ?",
                    [note.data.get(key) for key in _TIMES],
                )
            elif keys and all(key in note.data and _fits(note.data[key]) for key in keys):
                rows[note.kind].append((*(note.data[key] for key in keys), *self._ended(note)))
                told.append(note)
            else:
                log.debug("a note fits no table", kind=note.kind)
        self._update_orders(rows["order"])
        self._insert_rows("INSERT OR IGNORE INTO jobs", rows["job"])
        self._insert_rows("INSERT OR IGNORE INTO activity", rows["trace"])
        for note in told:
            self.announce(note.kind, note.data, note.time)

    def _update_orders(self, rows: list[Row]) -> None:
        """The last row of each order counts."""
        alike: dict[Row, list[object]] = {}
        for name, state in {row[0]: row[1:] for row in rows}.items():
            alike.setdefault(state, []).append(name)
        for state, names in alike.items():
            for group in _groups(names):
                self.journal.add(
                    "UPDATE OR IGNORE orders SET state = ?, delivered = ?, ended = ?, ended_at = ?"
                    f" WHERE id IN {_places(len(group))}",
                    [*state, *group],
                )

    def _ended(self, note: Note) -> tuple[float | None, ...]:
        if note.kind == "trace":
            return ()
        if note.kind == "order" and note.data["state"] not in ("done", "cancelled"):
            return None, None
        return note.time, self.clock.wall_s(note.time)

    async def fingerprints(self, ids: list[str]) -> dict[str, str]:
        return await self.journal.read(partial(fingerprints, ids=ids))

    def prune(self, before: float) -> None:
        """Forget what ended before a model time. An order's id is kept for ever."""
        for keeper in self.keepers:
            before = keeper(before)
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
    """Of the orders that were ever accepted under these ids."""
    sql = "SELECT id, fingerprint FROM order_ids WHERE id IN (SELECT value FROM json_each(?))"
    return dict(database.execute(sql, [to_json(ids)]))


@cache
def _places(count: int) -> str:
    return f"({','.join('?' * count)})"


def _groups(items: list[T]) -> list[list[T]]:
    return [items[at : at + ROWS_A_STATEMENT] for at in range(0, len(items), ROWS_A_STATEMENT)]


def _fits(value: object) -> bool:
    if isinstance(value, str):
        return value.isascii() or storable(value) == value
    if isinstance(value, int):
        return -(2**63) <= value < 2**63
    return value is None or isinstance(value, float)


def storable(text: str) -> str:
    """JSON can bring half a surrogate pair, which SQLite would refuse at every try."""
    return text.encode(errors="backslashreplace").decode()


def command_data(command: Command) -> dict[str, Any]:
    return {
        "task": command.task,
        "resource": command.resource,
        "op": command.op,
        "args": list(command.args),
    }
