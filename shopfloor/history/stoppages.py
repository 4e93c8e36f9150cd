"""The periods in which machines and vehicles could not work, each with its cause and its reason.

A stop has no row of its own. It follows from an alarm, an action or a row of the trace, and its id
names that source. A reason that is given later is the action "set-reason" with that id.

A hold of the cell is a stop, and takes a reason. It is not downtime, because the machines can work.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

from controller.journal.records import to_json
from controller.live.alarm_policy import Origin, templates
from controller.live.device import FaultCondition
from shopfloor.history.alarm_search import described_alarms
from shopfloor.history.ledger import group_of, merged
from shopfloor.history.ongoing import Ongoing, RunningTask
from shopfloor.history.window import Span, Window, first_row_after, time_of_alarm

COLLECTED_S = 5.0  # after an outage, the controller has the results of all devices in this time
_STOPPED_TASK = "fault", "in doubt", "aborted", "no value"
PLANNED_MAINTENANCE = "Planned maintenance"
_STOPPED_DEVICE = (
    "link down",
    "misplaced",
    "abandoned",
    "changed address",
    *(kind for kind in get_args(FaultCondition) if kind != "vehicle warning"),  # it works on
)
# These alarms hold the cell.
_HOLDING = "outage", "model error", "restored", "late result", "late write"
_STOPPING = *_STOPPED_TASK, *_STOPPED_DEVICE, *_HOLDING


class Stop(NamedTuple):
    """One cause for which a resource stood. A stop of several resources has one id."""

    id: str  # such as "alarm-12", "service-7", "hold-9" or "maintenance-mill.1-480.000"
    cause: str  # the kind of an alarm, "out of service", "hold" or "maintenance"
    resource: str
    start: float
    end: float
    reason: str | None = None

    @property
    def holds_cell(self) -> bool:
        """Return whether the cause is not one of this resource, but of the whole cell."""
        return self.cause in ("hold", *_HOLDING)


def stops(
    database: sqlite3.Connection,
    resources: Collection[str],
    window: Window,
    now: Ongoing,
    held: Collection[str] = (),
) -> dict[str, list[Stop]]:
    """Return the stops of each resource in the period. They may overlap.

    Only the resources in `held` also get the holds of the cell.
    """
    members = defaultdict(list, {name: [name] for name in resources})
    for name in resources:
        members[group_of(name)].append(name)
    given = _given_reasons(database)
    found: dict[str, list[Stop]] = defaultdict(list)
    for stop in (
        *_maintained(database, window, now),
        *_alarmed(database, window),
        *_ordered(database, window),
    ):
        if stop.end <= window.start or stop.start >= window.end:
            continue
        reason = given.get(stop.id, stop.reason)
        for name in held if stop.holds_cell else members[stop.resource]:
            start = stop.start
            if stop.holds_cell or stop.cause == "out of service":
                start = _free_from(database, name, start, window, now.tasks)
            if (start := max(start, window.start)) < (end := min(stop.end, window.end)):
                found[name].append(Stop(stop.id, stop.cause, name, start, end, reason))
    return found


def stoppages(
    database: sqlite3.Connection, resources: Collection[str], window: Window, now: Ongoing
) -> dict[str, list[Span]]:
    """Return when each resource was down: stopped by an alarm, maintained or out of service."""
    found = stops(database, resources, window, now)
    return {name: spans_of(found[name], window) for name in resources if name in found}


def spans_of(listed: Iterable[Stop], window: Window) -> list[Span]:
    """Return the time that some stops cover, in order and with no overlaps."""
    return merged(((stop.start, stop.end) for stop in listed), window.start, window.end)


def is_stop(database: sqlite3.Connection, name: str, window: Window, now: Ongoing) -> bool:
    """Return whether `name` is the id of a stop. `window` is the journal's whole period."""
    source, _, number = name.partition("-")
    if source == "alarm":
        sql = f"SELECT 1 FROM alarms WHERE CAST(id AS TEXT) = ? AND kind IN {_STOPPING}"
        return database.execute(sql, [number]).fetchone() is not None
    found = (
        _maintained(database, window, now)
        if source == "maintenance"
        else _ordered(database, window)
    )
    return any(stop.id == name for stop in found)


def maintenance(
    database: sqlite3.Connection, window: Window, now: Ongoing
) -> dict[str, list[Span]]:
    """Return when each machine was maintained. The spans may reach beyond the period."""
    spans: dict[str, list[Span]] = {}
    rows = database.execute(
        "SELECT resource, started, ended FROM activity"
        " WHERE rowid >= ? AND kind = 'maintenance' AND started < ?",
        [first_row_after(database, "activity", window.start), window.end],
    ).fetchall()
    rows += [(name, since, window.end) for name, since in now.maintained.items()]
    for name, start, end in rows:
        spans.setdefault(name, []).append((start, end))
    return spans


def outage_ends(database: sqlite3.Connection, window: Window) -> list[Span]:
    """Return the short spans in which the controller collected results after an outage."""
    sql = "SELECT raised_at FROM alarms WHERE kind = 'outage' AND (ended IS NULL OR ended > ?)"
    margin = COLLECTED_S / window.unit_s
    times = (
        time_of_alarm(database, window, at)
        for (at,) in database.execute(sql, [window.start]).fetchall()
    )
    return [(time - margin, time + margin) for time in times]


def _given_reasons(database: sqlite3.Connection) -> dict[str, str]:
    """Return the last reason that was given for each stop, also before or after the period."""
    rows = database.execute(
        "SELECT json_extract(args, '$.id'), json_extract(args, '$.reason') FROM acts"
        " WHERE act = 'set-reason' AND refusal IS NULL"
        " AND json_extract(args, '$.kind') = 'downtime' ORDER BY rowid"
    )
    return dict(rows)


def _maintained(database: sqlite3.Connection, window: Window, now: Ongoing) -> Iterator[Stop]:
    for name, spans in maintenance(database, window, now).items():
        for start, end in spans:
            stop = f"maintenance-{name}-{start:.3f}"
            yield Stop(stop, "maintenance", name, start, end, PLANNED_MAINTENANCE)


def _alarmed(database: sqlite3.Connection, window: Window) -> Iterator[Stop]:
    """Yield a stop for each alarm. Its resource is a machine, a whole device, or the cell."""
    # An alarm that came after this task is after the period. An old period has many such alarms.
    following = first_row_after(database, "tasks", window.end)
    alarms = database.execute(
        "SELECT id, kind, subject, title, resource, code, raised_at, cleared_at"
        f" FROM {described_alarms(database)}"
        f" WHERE (ended IS NULL OR ended > ?) AND kind IN {_STOPPING} AND (ended <= ?"
        " OR raised_at <= coalesce((SELECT ended_at FROM tasks WHERE rowid = ?), raised_at))",
        [window.start, window.end, following],
    )
    of_tasks: dict[int, list[Stop]] = defaultdict(list)
    for number, kind, subject, title, machine, code, *dates in alarms.fetchall():
        start, end = (time_of_alarm(database, window, at) for at in dates)
        reason = _fault_text(kind, subject, Origin(machine, code), title)
        stop = Stop(f"alarm-{number}", kind, subject, start, end, reason)
        if kind in _STOPPED_TASK:
            of_tasks[int(subject.split()[-1])].append(stop)
        else:
            yield stop
    if of_tasks:
        earliest = min(stop.start for listed in of_tasks.values() for stop in listed)
        for task, resource in database.execute(
            "SELECT DISTINCT task, resource FROM tasks WHERE rowid >= ?"
            " AND task IN (SELECT value FROM json_each(?))",
            [
                first_row_after(database, "tasks", earliest - 60 / window.unit_s),
                to_json(list(of_tasks)),
            ],
        ):
            yield from (stop._replace(resource=resource) for stop in of_tasks[task])


def _fault_text(kind: str, subject: str, origin: Origin, title: str) -> str | None:
    """Return the text that the config gave an alarm's fault code. Other titles have a template."""
    if origin.code is None or templates(kind, subject, origin, title, "")["title"]:
        return None
    return title.removeprefix(f"{origin.resource}: ")


def _ordered(database: sqlite3.Connection, window: Window) -> Iterator[Stop]:
    """Yield each hold, and each time out of service. Its last action with a reason gives it one."""
    under_way: dict[str, Stop] = {}  # by resource; a hold has none
    for row, act, text, time in database.execute(
        "SELECT rowid, act, args, time FROM acts"
        " WHERE act IN ('service', 'hold', 'resume') AND refusal IS NULL ORDER BY rowid"
    ).fetchall():
        args, name, cause = json.loads(text), "", "hold"
        if act == "service":
            name, cause = args["resource"], "out of service"
            name += "" if "." in name and name.rpartition(".")[2].isdecimal() else ".1"
        begins = act == "hold" or (act == "service" and not args["on"])
        stop = under_way.pop(name, None) or Stop(f"{act}-{row}", cause, name, time, window.end)
        stop = stop._replace(reason=args.get("reason") or stop.reason)
        if begins:
            under_way[name] = stop
        elif stop.start < time:
            yield stop._replace(end=time)
    yield from under_way.values()


def _free_from(
    database: sqlite3.Connection,
    resource: str,
    time: float,
    window: Window,
    running: Sequence[RunningTask],
) -> float:
    """Return when the resource ended the task that it had at `time`, or else `time`.

    A resource finishes its task even after it is taken out of service, or the cell is held.
    """
    if any(task.resource == resource and task.started <= time for task in running):
        return window.end
    task = database.execute(
        "SELECT started, ended FROM tasks WHERE rowid >= ? AND resource = ? ORDER BY rowid LIMIT 1",
        [first_row_after(database, "tasks", max(time, window.start)), resource],
    ).fetchone()
    return float(task[1]) if task and task[0] is not None and task[0] <= time else time
