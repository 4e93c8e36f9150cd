"""What the retained topics say of the cell. Each is cheap to work out, and of a bounded size."""

from heapq import nsmallest
from typing import Any

from controller.live import status
from controller.live.channel import Channel
from shopfloor.daemon.running import Service

LISTED_ALARMS = 100
TEXT_LENGTH = 1000


def retained_state(service: Service) -> dict[str, Any]:
    """By topic."""
    executive = service.executive
    run, alarms = executive.run, executive.alarms.listed.values()
    cell = {
        "name": run.model.name,
        "mode": service.setup.config.mode,
        "state": status.state(executive),
        "time_unit": run.model.time_unit,
        "active_alarms": sum(alarm.cleared_at is None for alarm in alarms),
    }
    if service.setup.plant:
        cell |= {"open_orders": len(run.state.orders), "open_jobs": len(run.state.jobs)}
    shown = nsmallest(LISTED_ALARMS, alarms, key=lambda it: (it.cleared_at is not None, it.id))
    return {
        "state": cell,
        "alarms": [it.data() | {"text": it.text[:TEXT_LENGTH]} for it in shown],
        "devices": {name: _device(it) for name, it in executive.channels.items()},
    }


def _device(channel: Channel) -> dict[str, Any]:
    link = "down" if channel.error else "up" if channel.reading else "connecting"
    return {"link": link, "task": channel.device.task}
