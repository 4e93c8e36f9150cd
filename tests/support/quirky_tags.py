"""A tags device on a `QuirkyUnit`, and the steps that its tests share."""

import json

from controller.kernel.messages import Command
from tests.support import benches
from tests.support.benches import tags_device
from tests.support.polling import poll_until
from tests.support.quirky_plc import (
    START,
    Program,
    QuirkyUnit,
    now,
)

SETTINGS = [{"at": "holding 0", "value": "arg2"}, {"at": "holding 1", "value": "recipe"}]
TAGS = {"start": "coil 0", "busy": "discrete 0", "done": "input 0", "fault": "input 1"}
TAGS |= {"write": SETTINGS, "settle_ms": 1000}
BEATING = {"heartbeat": "input 5"}
OFF = START, 0


def task(number, recipe=12):
    return Command(number, 0.0, "mill", 1, "process", (0, number, 1, recipe))


def device_of(unit, memory=None, **keys):
    device = tags_device(unit, benches.tag_map(TAGS | keys))
    device.memory = json.loads(json.dumps(memory or {}))
    return device


def machine(style="latched", level=False, beat_s=0.2, **keys):
    unit = QuirkyUnit()
    return unit, Program(unit, style, level, beat_s), device_of(unit, **keys)


async def wait(device, seconds, held=False):
    """Poll with no outcome, and return the last reading."""
    until = now() + seconds
    while True:
        step = min(until, now() + 20)
        reading = await poll_until(device, lambda seen, end=step: seen.outcome or now() > end, held)
        assert reading.outcome is None
        if now() > until:
            return reading


async def send_start(unit, device, number=1):
    """Return as the start is written, before the controller reads again."""
    device.start(task(number))
    await poll_until(device, lambda _: "armed" in device.memory)
    assert "start" in device.memory["switched"]
    await device.write(held=False)
    assert unit.written[-1][1]


def count(writes, place):
    return sum(written[0] == place for written in writes)
