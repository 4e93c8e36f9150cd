"""The report of one shift as JSON data. `reports/journal_report.py` shows the same as a page."""

import sqlite3
from typing import Any

from shopfloor.history.cell_state import CellState
from shopfloor.history.figures import figures
from shopfloor.history.order_states import order_counts, order_states
from shopfloor.history.people import latest_acts, people
from shopfloor.history.period_alarms import alarm_counts, latest_alarms
from shopfloor.history.reasons import Losses
from shopfloor.history.shifts import Schedule, Shift
from shopfloor.history.traffic import journal_waits

ROWS = 100  # of each list


def shift_report(
    database: sqlite3.Connection, state: CellState, schedule: Schedule, shift: Shift
) -> dict[str, Any]:
    """Return the report. A block model has no `figures`. Times are model times."""
    window = schedule.window(shift)
    losses = Losses(database, state, window)
    report = {
        **schedule.describe(shift),
        "figures": state.plant and figures(database, state.plant, window, state.now),
        "reworked": losses.reworked,
        "order_counts": order_counts(database, window)._asdict(),
        "orders": [order._asdict() for order in order_states(database, window, ROWS)],
        **losses.data(ROWS),
        "alarm_counts": [count._asdict() for count in alarm_counts(database, window)],
        "alarms": [alarm._asdict() for alarm in latest_alarms(database, window, ROWS)],
        "people": people(database, window),
        "acts": latest_acts(database, window, ROWS),
    }
    if state.plant and state.plant.transport and state.plant.transport.layout:
        report["waits"] = journal_waits(database, window, state.now.standing).data(ROWS)
    return schedule.dated(report)
