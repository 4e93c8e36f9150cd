"""What the retained topics say of the cell. Each is cheap to work out, and of a bounded size."""

from heapq import nsmallest
from typing import Any

from controller.live import status
from controller.live.channel import Channel
from shopfloor.daemon.running_cell import RunningCell

LISTED_ALARMS = 100
TEXT_LENGTH = 1000


def retained_state(cell: RunningCell) -> dict[str, Any]:
    """By topic."""
    executive = cell.executive
    run, alarms = executive.run, executive.alarms.listed.values()
    cell_info = {
        "name": run.model.name,
        "mode": cell.mode,
        "state": status.state(executive),
        "time_unit": run.model.time_unit,
        "active_alarms": sum(alarm.cleared_at is None for alarm in alarms),
    }
    if cell.plant:
        cell_info |= {"open_orders": len(run.state.orders), "open_jobs": len(run.state.jobs)}
    shown = nsmallest(LISTED_ALARMS, alarms, key=lambda it: (it.cleared_at is not None, it.id))
    return {
        "state": cell_info,
        "alarms": [it.data() | {"text": it.text[:TEXT_LENGTH]} for it in shown],
        "devices": {name: _device(it) for name, it in executive.channels.items()},
    }


def _device(channel: Channel) -> dict[str, Any]:
    link = "down" if channel.error else "up" if channel.reading else "connecting"
    return {"link": link, "task": channel.device.task}
