"""The tags handshake with writes that show late, and settings that the PLC does not keep."""

import asyncio

import pytest

from controller.kernel.messages import Done, Stopped
from tests.support.polling import outcome, poll_until, run_task, until_ready
from tests.support.quirky_plc import (
    ABORT,
    BUSY,
    DONE,
    FAULT,
    RECIPE,
    START,
    QuirkyUnit,
)
from tests.support.quirky_tags import (
    SETTINGS,
    count,
    device_of,
    machine,
    send_start,
    task,
    wait,
)
from tests.support.rig import virtual


@virtual
async def test_the_late_on_of_the_last_start_is_no_proof_of_this_one():
    unit, program, device = machine()
    unit.shown_late[START] = 0.8
    assert await run_task(device, task(1)) == Done(1)
    await until_ready(device)
    device.start(task(2))
    await poll_until(device, lambda _: "armed" in device.memory)
    device = device_of(unit, device.memory)  # killed before the start
    program.task.cancel()
    unit.image.update({BUSY: 1, DONE: 0})  # somebody runs a cycle by hand
    await wait(device, 1)
    unit.image.update({BUSY: 0, DONE: 1})
    assert await outcome(device) == Stopped(2, "doubt")


@pytest.mark.parametrize("killed", [False, True])
@virtual
async def test_a_stale_setting_is_no_proof_while_another_value_is_on_its_way(killed):
    unit, _, device = machine(write=SETTINGS[1:])
    unit.image[RECIPE], unit.applied_late[RECIPE] = 13, 0.5
    device.start(task(1, 12))
    await device.read()
    memory = device.memory
    await device.write(held=False)
    await asyncio.sleep(0.3)
    device = device_of(unit, memory, write=SETTINGS[1:]) if killed else device
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    await until_ready(device)
    device.start(task(2, 13))
    await poll_until(device, lambda reading: reading.running)
    while unit.image[BUSY]:
        assert unit.image[RECIPE] == 13
        await asyncio.sleep(0.01)


@virtual
async def test_a_fault_is_not_given_while_our_start_may_still_arrive():
    unit = QuirkyUnit()
    unit.applied_late[START] = 0.8
    device = device_of(unit)
    await send_start(unit, device)
    unit.image[FAULT] = 7
    assert await outcome(device) == Stopped(1, "fault", 7)
    for _ in range(100):
        assert not unit.image[START]
        await asyncio.sleep(0.01)


@virtual
async def test_a_limited_setting_is_written_seldom_and_again_after_a_resume():
    unit, program, device = machine()
    device.poll_s, unit.limits[RECIPE] = 0.2, 100
    device.start(task(1, 108))
    text = (await wait(device, 12)).conditions["not ready"]
    assert "holding 1 does not keep the 108 written to it. It reads back as 100" in text
    assert "`value` in `write[2]`" in text
    assert count(unit.written, RECIPE) == 4  # after 0, 1, 3 and 7 s
    device.poll_s = 2
    await wait(device, 600)
    assert (count(unit.written, RECIPE), program.cycles) == (10, [])
    unit.limits.clear()
    device.poll_s = 0.05
    await wait(device, 1, held=True)
    assert await outcome(device) == Done(1)
    assert program.cycles == [(1, 108)]


@virtual
async def test_a_setting_that_reads_as_zero_needs_verify_false():
    unit, program, device = machine()
    unit.reads_zero.add(RECIPE)
    device.start(task(1))
    assert "`verify = false`" in (await wait(device, 4)).conditions["not ready"]
    device.cancel()
    await outcome(device)
    device = device_of(unit)  # the 12 is still there, so a recipe of 0 must be written too
    assert await run_task(device, task(2, 0)) == Done(2)
    device = device_of(unit, write=[SETTINGS[0], SETTINGS[1] | {"verify": False}])
    assert await run_task(device, task(3, 13)) == Done(3)
    unit.image[RECIPE] = 99
    assert await run_task(device, task(4, 13)) == Done(4)
    assert program.cycles == [(2, 0), (3, 13), (4, 13)]


@pytest.mark.parametrize("delay", ["hold", "outage", "cycle by hand"])
@virtual
async def test_a_write_only_setting_is_written_again_after_a_delay(delay):
    unit, program, device = machine()
    unit.write_only.add(RECIPE)
    device.start(task(1))
    await device.read()
    await device.write(held=False)
    assert unit.image[RECIPE] == 12
    unit.image.update({RECIPE: 99, BUSY: delay == "cycle by hand"})
    unit.down = delay == "outage"
    asyncio.get_running_loop().call_later(1, unit.image.update, {BUSY: 0})
    asyncio.get_running_loop().call_later(1, setattr, unit, "down", False)
    await wait(device, 0.9, held=delay == "hold")
    assert await outcome(device) == Done(1)
    assert program.cycles == [(1, 12)]


@virtual
async def test_a_signal_that_something_else_keeps_on_is_written_seldom():
    unit = QuirkyUnit()
    unit.image[ABORT], unit.applied_late[ABORT] = 1, 1000
    reading = await wait(device_of(unit, abort="coil 2"), 12)
    assert "`abort` (coil 2) stays on" in reading.conditions["not ready"]
    assert unit.written == [(ABORT, 0)] * 4
