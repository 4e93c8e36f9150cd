"""Looking at each device of a config. Nothing here calls `Device.write`."""

import asyncio
import math
import statistics
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from controller.errors import BadInput
from controller.live.device import Device, LinkError
from drivers.handshakes import wire
from drivers.handshakes.mailbox.decision import unknown_version, wrong_device
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.mailbox.status import Status
from drivers.handshakes.tags.device import TagsDevice
from drivers.handshakes.tags.tag_map import Image, Place, Tag, first_invalid
from shopfloor.config.custom_drivers import failure
from shopfloor.config.devices import DeviceTable, ModbusTcp, Mqtt, Own, Serial
from shopfloor.config.loading import LoadedConfig
from shopfloor.daemon.signals import stop_on_signal
from shopfloor.daemon.wiring import Wiring

LOOK_S = 2.5  # a heartbeat moves within a second, and an Arduino takes two to start
LOOKS = 3  # at least
BETWEEN_S = 0.07  # no divisor of a likely heartbeat
BETWEEN_ROUNDS_S = 0.2

Report = dict[str, Any]
_RESULTS = {wire.DONE: "done", wire.ABORTED: "aborted", wire.INTERRUPTED: "interrupted"}


class _Sight(NamedTuple):
    state: str
    values: dict[str, Any]
    beat: Hashable = None
    problem: str | None = None
    tags: Sequence[Report] = ()


async def probe(setup: LoadedConfig, watcher: Callable[[Report], None] | None = None) -> Report:
    """A `watcher` is told of each machine's report whenever that changes, until a signal."""
    tables, stopping = setup.devices, asyncio.Event()
    devices = {place: it for place, it in Wiring(setup).devices(tables).items() if it}
    if not devices:
        raise BadInput(f"{setup.path}: there is no device to probe; give one a table with a link")
    reports: dict[str, Report] = {}

    async def follow(name: str, machine: int, device: Device) -> None:
        table, resource, told = tables[name], f"{name}.{machine}", None
        known = {"resource": resource, "driver": table.driver, "address": _address(table)}
        while True:
            reports[resource] = report = known | await _examine(device)
            if watcher is None:
                return
            if told != (told := [report[key] for key in ("state", "values", "heartbeat", "cause")]):
                watcher(report)
            await asyncio.sleep(BETWEEN_ROUNDS_S)

    looking = asyncio.gather(*(follow(*place, it) for place, it in devices.items()))
    try:
        if watcher:
            looking.add_done_callback(lambda _: stopping.set())
            with stop_on_signal(stopping.set):
                await stopping.wait()
            looking.cancel()
            with suppress(asyncio.CancelledError):
                await looking
        else:
            await looking
    finally:
        await asyncio.gather(*(it.close() for it in devices.values()), return_exceptions=True)
    found = [reports[key] for name, machine in devices if (key := f"{name}.{machine}") in reports]
    return {
        "ok": all(it["cause"] is None for it in found),
        "devices": found,
        "not_probed": [name for name in setup.model.devices if (name, 1) not in devices],
    }


def _address(table: DeviceTable) -> str:
    match table:
        case ModbusTcp():
            return f"{table.host}:{table.port} unit {table.unit}"
        case Serial():
            return f"{table.port} unit {table.unit}"
        case Mqtt():
            return f"{table.host}:{table.address[1]} {table.topic}"
    return table.class_name if isinstance(table, Own) else ""


async def _examine(device: Device) -> Report:
    """Look until the heartbeat has moved, or has had its time to."""
    sights: list[_Sight] = []
    errors: list[str] = []
    trips_s, until = [], time.monotonic() + LOOK_S
    while not _is_enough(sights) and (
        time.monotonic() < until or len(sights) + len(errors) < LOOKS
    ):
        began = time.monotonic()
        try:
            sights.append(await _look(device))
            trips_s.append(time.monotonic() - began)
        except Exception as error:  # a driver of the user's own may raise anything
            errors.append(str(error) if isinstance(error, LinkError) else failure(error))
        await asyncio.sleep(BETWEEN_S)
    last = sights[-1] if sights else _Sight("no answer", {}, None, errors[-1])
    moving = len({it.beat for it in sights}) > 1
    heartbeat = None if last.beat is None else "moving" if moving else "frozen"
    cause = last.problem
    if not cause and len(sights) < LOOKS and errors:
        cause = f"it answers only at times: {errors[-1]}"
    elif not cause and heartbeat == "frozen":
        cause = "its heartbeat stands still: put the PLC in RUN"
    return {
        "answers": bool(sights),
        "round_trip_ms": statistics.median(trips_s) * 1000 if sights else None,
        "reads": len(sights) + len(errors),
        "failed_reads": len(errors),
        "state": last.state,
        "values": last.values,
        "tags": list(last.tags),
        "adaptations": _adaptations(device),
        "heartbeat": heartbeat,
        "cause": cause,
    }


def _adaptations(device: Device) -> list[str]:
    """List what a Modbus link has learned about its device. Other links learn nothing."""
    if isinstance(device, TagsDevice):
        return device.unit.adaptations
    return device.link.adaptations if isinstance(device, MailboxDevice) else []


def _is_enough(sights: list[_Sight]) -> bool:
    return len(sights) >= LOOKS and (sights[-1].beat is None or sights[0].beat != sights[-1].beat)


async def _look(device: Device) -> _Sight:
    if isinstance(device, MailboxDevice):
        return _mailbox_sight(await device.read_status(), device.device_number)
    if isinstance(device, TagsDevice):
        return await _tags_sight(device)
    await device.read()
    return _Sight("ready" if device.ready else "not ready", {})


def _mailbox_sight(plc: Status, device_number: int | None) -> _Sight:
    values = {name: word for name, word in plc._asdict().items() if word is not None}
    values["data"] = list(plc.data)
    del values["heartbeat"]
    if plc.version not in wire.VERSIONS:
        return _Sight("no mailbox", values, None, unknown_version(plc))
    if plc.device == 0 or device_number not in (None, plc.device):
        problem = wrong_device(plc, device_number, from_config=True)
        return _Sight("wrong device", values, plc.heartbeat, problem)
    if plc.busy:
        names = {opcode: name for name, opcode in wire.OPCODES.items()}
        state = f"busy: {names.get(plc.opcode, f'opcode {plc.opcode}')}"
    else:
        result = _RESULTS.get(plc.result, f"fault {plc.result}")
        state = f"idle, last {result}" if plc.accepted else "idle"
    return _Sight(state, values, plc.heartbeat)


async def _tags_sight(device: TagsDevice) -> _Sight:
    image, tags = await device.reader.read(with_settings=True), device.tags
    rows = [
        _tag_row(name, tag, image, device.reader.refused)
        for name, tag in (tags.inputs() | tags.outputs()).items()
    ]
    values = {row["name"]: row["value"] for row in rows if row["name"] != "heartbeat"}
    beat = tuple(tags.heartbeat.raw(image)) if tags.heartbeat else None
    on = [name for name, flag in tags.flags().items() if flag.holds(image)]
    state = ", ".join(on) or ("not ready" if tags.ready else "idle")
    return _Sight(state, values, beat, first_invalid(tags.inputs(), image), rows)


def _tag_row(name: str, tag: Tag, image: Image, refused: Mapping[Place, str]) -> Report:
    """Say where a tag is on the wire, and what it holds. `note` says why it has no value."""
    words = value = note = None
    if any(place not in image for place in tag.places):
        refusal = next((refused[place] for place in tag.places if place in refused), None)
        note = f"write-only, or a wrong address: {refusal}" if refusal else "`verify = false`"
    else:
        words, value = [image[place] for place in tag.places], tag.value(image)
        if isinstance(value, float) and math.isnan(value):
            value, note = None, f"no valid {tag.type}"
    return {
        "name": name,
        "table": tag.at.table,
        "address": tag.at.index,
        "bit": tag.at.bit,
        "type": "bit" if tag.at.is_bit else tag.type,
        "words": words,
        "value": value,
        "note": note,
    }
