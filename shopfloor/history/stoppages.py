"""The periods in which machines and vehicles could not work."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from controller.journal.records import to_json
from shopfloor.history.window import RunningTask, Span, Window, first_row_after

_STOPPED_TASK = "fault", "in doubt", "aborted"
_STOPPED_DEVICE = (
    "link down", "frozen heartbeat", "unknown version", "foreign commander", "not ready",
    "misplaced",
)  # fmt: skip


def stoppages(
    database: sqlite3.Connection,
    resources: Collection[str],
    window: Window,
    running: Sequence[RunningTask] = (),
) -> dict[str, list[Span]]:
    """Return when each resource was stopped by an alarm or out of service, with no overlaps."""
    spans: dict[str, list[Span]] = defaultdict(list)
    for name, span in _alarmed(database, window):
        spans[name].append(span)
    for name, (start, end) in _out_of_service(database, window):
        if end > window.start and start < window.end and name in resources:
            spans[name].append((_free_from(database, name, start, window, running), end))
    found = {
        name: _merged([*spans[name], *spans[name.rpartition(".")[0]]], window) for name in resources
    }
    return {name: merged for name, merged in found.items() if merged}


def _alarmed(database: sqlite3.Connection, window: Window) -> Iterator[tuple[str, Span]]:
    alarms = database.execute(
        "SELECT kind, subject, raised_at, cleared_at FROM alarms WHERE ended IS NULL OR ended > ?",
        [window.start],
    )
    tasks: dict[int, Span] = {}
    for kind, subject, raised_at, cleared_at in alarms.fetchall():
        span = window.time(raised_at), window.time(cleared_at)
        if kind in _STOPPED_DEVICE:
            yield subject, span
        elif kind in _STOPPED_TASK:
            tasks[int(subject.split()[-1])] = span
    if tasks:
        earliest = min(start for start, _ in tasks.values()) - 60 / window.unit_s
        for task, resource in database.execute(
            "SELECT task, resource FROM tasks WHERE rowid >= ?"
            " AND task IN (SELECT value FROM json_each(?))",
            [first_row_after(database, "tasks", earliest), to_json(list(tasks))],
        ):
            yield resource, tasks[task]


def _out_of_service(database: sqlite3.Connection, window: Window) -> Iterator[tuple[str, Span]]:
    since: dict[str, float] = {}
    sql = "SELECT args, time FROM acts WHERE act = 'service' AND refusal IS NULL ORDER BY rowid"
    for text, time in database.execute(sql).fetchall():
        args = json.loads(text)
        name = args["resource"]
        name += "" if "." in name and name.rpartition(".")[2].isdecimal() else ".1"
        if not args["on"]:
            since.setdefault(name, time)
        elif name in since:
            yield name, (since.pop(name), time)
    for name, time in since.items():
        yield name, (time, window.end)


def _free_from(
    database: sqlite3.Connection,
    resource: str,
    time: float,
    window: Window,
    running: Sequence[RunningTask],
) -> float:
    """Return when the resource ended the task that it had at `time`, or else `time`.

    A resource finishes its task even after it is taken out of service.
    """
    if any(task.resource == resource and task.started <= time for task in running):
        return window.end
    task = database.execute(
        "SELECT started, ended FROM tasks WHERE rowid >= ? AND resource = ? ORDER BY rowid LIMIT 1",
        [first_row_after(database, "tasks", max(time, window.start)), resource],
    ).fetchone()
    return float(task[1]) if task and task[0] is not None and task[0] <= time else time


def _merged(spans: Iterable[Span], window: Window) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        start, end = max(start, window.start), min(end, window.end)
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged
