"""Reads each device of a config for `shopfloor probe`. Nothing here calls `Device.write`."""

import asyncio
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from controller.errors import BadInput
from controller.live.device import Device, LinkError, NotCarriedOut
from drivers.base.failures import describe_failure
from drivers.handshakes.observation import Observable, Observation
from shopfloor.config.devices import DevicePlan
from shopfloor.daemon.devices.wiring import make_devices
from shopfloor.daemon.signals import stop_on_signal

LOOK_S = 2.5  # a heartbeat moves within a second, and an Arduino takes two to start
LOOKS = 3  # at least
BETWEEN_S = 0.07  # no divisor of a likely heartbeat
BETWEEN_ROUNDS_S = 0.2

Report = dict[str, Any]


async def probe(plan: DevicePlan, watcher: Callable[[Report], None] | None = None) -> Report:
    """Report on each machine. With a `watcher`, pass it each change until a signal arrives."""
    stopping = asyncio.Event()
    devices = {
        place: device
        for place, device in make_devices(plan).items()
        if device and plan.sections[place[0]].has_link
    }
    if not devices:
        raise BadInput(
            f"{plan.config_path}: There is no device to probe. Give a device a section with a link."
        )
    reports: dict[str, Report] = {}

    async def follow(name: str, machine: int, device: Device) -> None:
        section, resource, reported = plan.sections[name], f"{name}.{machine}", None
        known = {"resource": resource, "driver": section.driver, "address": section.shown_address}
        while True:
            reports[resource] = report = known | await _examine(device)
            if watcher is None:
                return
            if reported != (
                reported := [report[key] for key in ("state", "values", "heartbeat", "cause")]
            ):
                watcher(report)
            await asyncio.sleep(BETWEEN_ROUNDS_S)

    probing = asyncio.gather(*(follow(*place, device) for place, device in devices.items()))
    try:
        if watcher:
            probing.add_done_callback(lambda _: stopping.set())
            with stop_on_signal(stopping.set):
                await stopping.wait()
            probing.cancel()
            with suppress(asyncio.CancelledError):
                await probing
        else:
            await probing
    finally:
        await asyncio.gather(
            *(device.close() for device in devices.values()), return_exceptions=True
        )
    found = [reports[key] for name, machine in devices if (key := f"{name}.{machine}") in reports]
    return {
        "ok": all(report["cause"] is None for report in found),
        "devices": found,
        "not_probed": [name for name in plan.machines if (name, 1) not in devices],
    }


async def _examine(device: Device) -> Report:
    """Read until the heartbeat has changed, or has had its time to change."""
    observations: list[Observation] = []
    errors: list[str] = []
    is_refused = False  # the device has answered the last failed read, with a refusal
    trips_s, until = [], time.monotonic() + LOOK_S
    while not _is_enough(observations) and (
        time.monotonic() < until or len(observations) + len(errors) < LOOKS
    ):
        began = time.monotonic()
        try:
            observations.append(await _observe(device))
            trips_s.append(time.monotonic() - began)
        except Exception as error:  # a custom driver may raise anything
            errors.append(str(error) if isinstance(error, LinkError) else describe_failure(error))
            is_refused = isinstance(error, NotCarriedOut) and error.code is not None
        await asyncio.sleep(BETWEEN_S)
    failed = "refuses the read" if is_refused else "no answer"
    last = observations[-1] if observations else Observation(failed, {}, None, errors[-1])
    moving = len({seen.beat for seen in observations}) > 1
    heartbeat = None if last.beat is None else "moving" if moving else "frozen"
    cause = last.problem
    if not cause and len(observations) < LOOKS and errors:
        cause = f"The device answers only sometimes. {errors[-1]}"
    elif not cause and heartbeat == "frozen":
        cause = "The PLC's heartbeat does not change. Put the PLC in RUN."
    return {
        "answers": bool(observations),
        "round_trip_ms": statistics.median(trips_s) * 1000 if observations else None,
        "reads": len(observations) + len(errors),
        "failed_reads": len(errors),
        "state": last.state,
        "values": last.values,
        "tags": list(last.tags),
        "adaptations": device.adaptations if isinstance(device, Observable) else [],
        "heartbeat": heartbeat,
        "cause": cause,
    }


def _is_enough(observations: list[Observation]) -> bool:
    return len(observations) >= LOOKS and (
        observations[-1].beat is None or observations[0].beat != observations[-1].beat
    )


async def _observe(device: Device) -> Observation:
    if isinstance(device, Observable):
        return await device.observe()
    await device.read()
    return Observation("ready" if device.ready else "not ready", {})
