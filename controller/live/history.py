"""The journal's plain tables for reports, and the events told to listeners once on disk."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import structlog

from controller.kernel.messages import Command, Done, Note, Stopped
from controller.live.clock import ModelClock
from controller.live.journal import Journal
from controller.live.records import to_json

PRUNED_AT_ONCE = 10_000  # rows a table, so that no commit takes long

# By kind of note: its statement, and the keys that give the first of its values.
_NOTES = {
    "order": (
        "UPDATE OR IGNORE orders SET state = ?2, delivered = ?3, ended = ?4, ended_at = ?5"
        " WHERE id = ?1",
        ("id", "state", "delivered"),
    ),
    "job": (
        "INSERT OR IGNORE INTO jobs VALUES (?,?,?,?,?,?,?)",
        ("job", "part", "order", "state", "start"),
    ),
    "trace": (
        "INSERT OR IGNORE INTO activity VALUES (?,?,?,?,?,?,?,?,?)",
        ("kind", "job", "part", "step", "resource", "from", "to", "start", "end"),
    ),
}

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
        self.journal.add(_insertion(table, len(values)), values)

    def task(self, command: Command, outcome: Done | Stopped, started: float | None) -> None:
        how, code = ("done", 0) if isinstance(outcome, Done) else (outcome.reason, outcome.code)
        now = self.clock.now()
        self._insert(
            "tasks", command.task, storable(command.resource), storable(command.op),
            to_json(command.args), how, code, command.time, started, now, self.clock.clock.wall_s(),
        )  # fmt: skip
        self.announce("task", command_data(command) | {"outcome": how, "code": code})

    def act(self, who: str, name: str, args: dict[str, Any], refusal: str | None = None) -> None:
        now, wall_s = self.clock.now(), self.clock.clock.wall_s()
        self._insert(
            "acts", storable(who), name, to_json(args), refusal and storable(refusal), now, wall_s
        )
        self.announce("act", {"who": who, "act": name, "args": args, "refusal": refusal})
        if name == "prioritize" and refusal is None:
            self.journal.add(
                "UPDATE orders SET priority = ? WHERE id = ?", (args["priority"], args["order"])
            )

    def orders(self, orders: list[NewOrder], now: float) -> None:
        """`now` is the step's time, so that an order met from stock does not end before it came."""
        wall_s = self.clock.wall_s(now)
        columns = "id", "part", "quantity", "release", "due", "priority"
        for order in orders:
            self._insert("order_ids", order.fields["id"], order.fingerprint)
        for order in orders:
            given = (order.fields[column] for column in columns)
            self._insert("orders", *given, "waiting", 0, now, wall_s, None, None)

    def notes(self, notes: list[Note]) -> None:
        """Any code in a model can make a note, and a row that SQLite refuses would stop all."""
        for note in notes:
            sql, keys = _NOTES.get(note.kind, ("", ()))
            if sql and all(key in note.data and _fits(note.data[key]) for key in keys):
                self.journal.add(sql, [*(note.data[key] for key in keys), *self._ended(note)])
                self.announce(note.kind, note.data, note.time)
            else:
                log.debug("a note fits no table", kind=note.kind)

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
def _insertion(table: str, columns: int) -> str:
    return f"INSERT INTO {table} VALUES ({','.join('?' * columns)})"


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
