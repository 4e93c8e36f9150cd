"""The executive's loop for one device, cut down to what a driver's test needs."""

import asyncio

from controller.kernel.messages import Command
from controller.live.device import LinkError


def process(task, job=None, step=1):
    return Command(task, 0.0, "mill", 1, "process", (0, job or task, step))


async def poll_until(device, condition, held=False):
    """Returns the first reading for which `condition(reading)` holds."""
    async with asyncio.timeout(30):
        while True:
            try:
                reading = await device.read()
                if condition(reading):
                    return reading
                await device.write(held)
            except LinkError:
                pass
            await device.pause()


async def until_ready(device):
    await poll_until(device, lambda _: device.ready)


async def outcome(device, held=False):
    return (await poll_until(device, lambda reading: reading.outcome, held)).outcome


async def run_task(device, command):
    await until_ready(device)
    device.start(command)
    return await outcome(device)
