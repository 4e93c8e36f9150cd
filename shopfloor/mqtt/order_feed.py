"""Publishes the orders: a retained topic for each order, and an event when it ends.

What is still to be published is read from the journal, so no outage or crash can lose it. Orders
end in the sequence of model time. So three model times, saved in the journal, record the progress:

    -------- cleared -------- marked -------- told --------> when an order ended
    topic deleted  |      topic retained       |  not yet published

Every `retain_days`, the topics up to `marked` are deleted. Then `cleared` moves up to `marked`, and
`marked` moves up to `told`.
"""

import asyncio
import math
import sqlite3
import time
from collections.abc import AsyncIterator, Awaitable, Iterable
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from controller.journal import reading, schema
from controller.journal.records import to_json
from controller.live.executive import DAY_S, Executive
from controller.live.history import Event
from drivers.mqtt.broker import topic_level
from shopfloor.daemon.payloads import event_payload
from shopfloor.mqtt.connection import Connection

KEY = "mqtt"  # in the journal's `meta`
PAGE = 200  # orders read at once
AT_ONCE = 10  # orders in flight to the broker; more would delay the loop
SAVE_S = 2.0  # at least, between commits that only the cursor needs
SETTLE_S = 3600.0  # no topic is deleted this soon after an outage, while subscribers reconnect

Row = dict[str, Any]


@dataclass(slots=True)
class Cursor:
    """The progress, as the diagram above shows. The journal stores these field names."""

    told: float
    marked: float
    cleared: float
    marked_at: float  # the Unix time at which `marked` last moved


class OrderFeed:
    """Publishes the orders. Only one task may call it, so that updates stay in sequence."""

    def __init__(self, executive: Executive, retain_days: float) -> None:
        self._executive, self._retain_s = executive, retain_days * DAY_S
        self._folder = executive.journal.folder
        self._cursor = self._load()
        self._saved_at_s = -math.inf
        self._published_last: set[str] = set()  # orders that ended exactly at `told`
        self._changed: set[str] = set()
        self._unsaved = self._ended = False
        self._restoring: AsyncIterator[list[Row]] | None = None
        self._connected_at_s = 0.0
        self._save()

    def _load(self) -> Cursor:
        """Load the cursor. Orders that ended before the link was first set up are skipped."""
        if (self._folder / schema.FILE).exists():
            with reading.reading(self._folder) as database:
                if saved := reading.read_meta(database).get(KEY):
                    return Cursor(**saved)
        now = self._executive.run.now
        return Cursor(now, now, now, time.time())

    def _save(self) -> None:
        self._executive.journal.put(KEY, asdict(self._cursor))
        self._saved_at_s, self._unsaved = time.monotonic(), False

    def prunable(self, before: float) -> float:
        """Limit the pruning of history to orders whose topics have been deleted."""
        return min(before, self._cursor.cleared)

    def on_event(self, event: Event) -> None:
        """Note a change to an order while connected. A new connection reads the journal."""
        if event.kind == "order" and event.data["state"] in ("done", "cancelled"):
            self._ended = True
            self._changed.discard(event.data["id"])
        elif event.kind == "order":
            self._changed.add(event.data["id"])
        elif event.kind == "act" and event.data["act"] == "prioritize":
            self._changed.add(event.data["args"]["order"])

    def start(self) -> None:
        """Prepare to publish all topics again, because the broker may have lost them."""
        self._changed.clear()
        self._ended, self._connected_at_s = True, time.monotonic()
        self._restoring = self._retained(self._cursor.cleared, self._cursor.told)

    @property
    def behind(self) -> bool:
        """Tell whether anything still has to be published."""
        return bool(self._ended or self._changed or self._restoring)

    async def publish_changes(self, connection: Connection) -> None:
        """Publish the orders that have ended, and one page of those that have changed."""
        if self._ended:
            self._ended = False
            await self._publish_ends(connection)
        if ids := list(islice(self._changed, PAGE)):
            self._changed.difference_update(ids)
            among = "+ended IS NULL AND id IN (SELECT value FROM json_each(?))"
            rows, _ = await self._read(among, to_json(ids))
            await _retain(connection, rows)

    async def publish_backlog(self, connection: Connection) -> None:
        """Restore one page of topics, so that changes do not wait long, or delete old topics."""
        if self._restoring:
            if (rows := await anext(self._restoring, None)) is None:
                self._restoring = None
            await _retain(connection, rows or [])
        elif self._sweep_due():
            await self._sweep(connection)
        if self._unsaved and time.monotonic() - self._saved_at_s >= SAVE_S:
            self._save()

    async def _publish_ends(self, connection: Connection) -> None:
        async def publish_end(row: Row) -> None:
            event = event_payload(Event("order", row["ended"], row))
            await connection.publish(_topic(row), row, retain=True)
            await connection.publish_end("events/order", event, row["id"])

        async for rows, horizon in self._pages(self._cursor.told, math.inf):
            await _in_groups(
                publish_end(row) for row in rows if row["id"] not in self._published_last
            )
            for row in rows:
                self._advance(row["ended"])
                self._published_last.add(row["id"])
                self._unsaved = True
            if len(rows) < PAGE:
                self._advance(horizon)

    def _advance(self, told: float) -> None:
        if told > self._cursor.told:
            self._cursor.told = told
            self._published_last.clear()

    def _sweep_due(self) -> bool:
        settled = time.monotonic() - self._connected_at_s >= min(SETTLE_S, self._retain_s)
        return settled and abs(time.time() - self._cursor.marked_at) >= self._retain_s

    async def _sweep(self, connection: Connection) -> None:
        cursor = self._cursor
        await self._publish_ends(connection)  # so that `told` moves on, even if no order has ended
        async for rows, _ in self._pages(cursor.cleared, math.nextafter(cursor.marked, -math.inf)):
            await _in_groups(connection.publish(_topic(row), None, retain=True) for row in rows)
            await self.publish_changes(connection)
        cursor.cleared, cursor.marked, cursor.marked_at = cursor.marked, cursor.told, time.time()
        self._save()

    async def _retained(self, first: float, last: float) -> AsyncIterator[list[Row]]:
        """Yield pages of the orders that ended in this period, and then of the open orders."""
        async for rows, _ in self._pages(first, last):
            yield rows
        after = 0
        while rows := (await self._read("ended IS NULL AND rowid > ?", after))[0]:
            after = rows[-1]["rowid"]
            yield rows

    async def _pages(self, first: float, last: float) -> AsyncIterator[tuple[list[Row], float]]:
        after, where = 0, "ended BETWEEN ?1 AND ?2 AND (ended > ?1 OR rowid > ?3)"
        while True:
            rows, horizon = await self._read(where, first, last, after)
            if rows:
                first, after = rows[-1]["ended"], rows[-1]["rowid"]
            yield [_public(row) for row in rows], horizon
            if len(rows) < PAGE:
                return

    async def _read(self, where: str, *values: object) -> tuple[list[Row], float]:
        """Return a page of orders, and a time before which no further order can end."""

        def read() -> tuple[list[Row], float]:
            # `Journal.read` has already closed when the last ends are published.
            with reading.reading(self._folder) as database:
                database.row_factory = sqlite3.Row
                sql = f"SELECT rowid, * FROM orders WHERE {where} ORDER BY ended, rowid"
                rows = [dict(row) for row in database.execute(f"{sql} LIMIT {PAGE}", values)]
                step = database.execute("SELECT time FROM steps ORDER BY step DESC").fetchone()
                return rows, step[0] if step else 0.0

        return await asyncio.to_thread(read)


def _topic(row: Row) -> str:
    return f"orders/{topic_level(row['id'])}"


def _public(row: Row) -> Row:
    return {key: value for key, value in row.items() if key != "rowid"}


async def _retain(connection: Connection, rows: list[Row]) -> None:
    await _in_groups(connection.publish(_topic(row), _public(row), retain=True) for row in rows)


async def _in_groups(messages: Iterable[Awaitable[None]]) -> None:
    remaining = iter(messages)
    while group := list(islice(remaining, AT_ONCE)):
        for outcome in await asyncio.gather(*group, return_exceptions=True):
            if outcome:
                raise outcome
