"""The bars of the console's Gantt chart."""

import sqlite3
from dataclasses import replace

from controller.journal.schema import JOB_OF_TASK, table_sql
from shopfloor.history.traffic import CHARGE, EDGE, WAIT
from shopfloor.history.window import Window, bounds, first_row_after

_OF_JOBS = "process", "setup", "load", "unload"  # the commands that are drawn from their tasks
_TRACED = "carry", "empty", "blocked", "delay", WAIT, CHARGE
TRACE_ROWS = 50_000  # the most rows that are read for the chart of a layout

# A trip is the edges that a vehicle drove with no other row between them. A gap ends a trip too,
# unless it is as short as the time in which a driver reports an edge and gets the next one.
_TRIPS = f"""
SELECT resource, CASE WHEN job IS NULL THEN 'empty' ELSE 'carry' END, job, min(started), max(ended)
FROM (
    SELECT *, total(begins) OVER (PARTITION BY resource ORDER BY id) AS trip FROM (
        SELECT rowid AS id, resource, kind, job, started, ended,
            kind IS NOT lag(kind) OVER own OR job IS NOT lag(job) OVER own
                OR started > lag(ended) OVER own + :gap AS begins
        FROM activity WHERE rowid >= :moves AND started < :end
        WINDOW own AS (PARTITION BY resource ORDER BY rowid))
) WHERE kind = '{EDGE}' GROUP BY resource, trip"""
_GAP_S = 0.5


def readable(database: sqlite3.Connection, window: Window) -> Window:
    """Return the last part of a period that has at most `TRACE_ROWS` rows in the trace."""
    row = database.execute(
        "SELECT ended FROM activity WHERE rowid <= (SELECT max(rowid) FROM activity) - ?"
        " ORDER BY rowid DESC LIMIT 1",
        [TRACE_ROWS],
    ).fetchone()
    return replace(window, start=max(window.start, min(row[0], window.end))) if row else window


def bars(
    database: sqlite3.Connection, window: Window, limit: int, *, plant: bool, layout: bool = False
) -> str:
    """Return the latest `limit` bars as JSON, each as [resource, kind, job, start, end].

    A machine's bar is its task, so it does not include the time in which a hold delayed the task.
    The same applies to a vehicle's "load" and "unload", which the trace has as "transfer".
    The resource of a delay is the station that the job has left. For a batch, `job` is a text
    that lists its jobs. On a `layout`, the edges of one trip are one bar.
    """
    rows = "SELECT resource, op AS kind, NULL AS job, started, ended FROM tasks"
    rows += " WHERE rowid >= :first AND started < :end"
    if plant:
        batch = (
            f"SELECT group_concat(job, ', ') FROM {table_sql(database, 'piece_tasks')} AS member"
            " WHERE member.task = tasks.task GROUP BY member.task HAVING count(*) > 1"
        )
        jobs = f"coalesce(({batch}), {JOB_OF_TASK})"
        rows = (
            f"{rows.replace('NULL', jobs)} AND op IN {_OF_JOBS} UNION ALL"
            " SELECT resource, kind, job, started, ended FROM activity WHERE rowid >= :moves"
            f" AND started < :end AND kind IN {_TRACED}"
        )
    if layout:
        rows += f" UNION ALL {_TRIPS}"
    moves = first_row_after(database, "activity", window.start)
    (text,) = database.execute(
        "SELECT json_group_array(json_array(resource, kind, job, started, ended))"
        f" FROM ({rows} ORDER BY ended DESC LIMIT :limit)",
        bounds(database, "tasks", window)
        | {"moves": moves, "limit": limit, "gap": _GAP_S / window.unit_s},
    ).fetchone()
    return str(text)
