"""The tags handshake with a device that refuses writes."""

import pytest

from controller.kernel.messages import Done, Stopped
from tests.support.polling import outcome, run_task
from tests.support.quirky_plc import (
    ABORT,
    BUSY,
    RECIPE,
    START,
    QuirkyUnit,
)
from tests.support.quirky_tags import OFF, device_of, machine, task, wait
from tests.support.rig import virtual


@pytest.mark.parametrize("write", [(START, 1), (RECIPE, 12), OFF])
@pytest.mark.parametrize(("code", "alarm_after_s"), [(6, 4), (2, 0.5)])
@virtual
async def test_a_refused_write_is_an_alarm_and_is_tried_again(write, code, alarm_after_s):
    unit, program, device = machine()
    program.plan = lambda _: (15, "done")
    unit.refuse = lambda *tried: code * (tried == write)
    device.start(task(1))
    assert bool((await wait(device, 0.4)).conditions) == (code == 2)
    text = (await wait(device, alarm_after_s)).conditions["request refused"]
    assert f"exception {code} to function {6 if write[0] == RECIPE else 5}" in text
    assert f"at address {write[0][1]}" in text
    await wait(device, 8)
    assert unit.tries.count(write) <= 8
    unit.refuse = lambda *_: None
    assert await outcome(device) == Done(1)
    assert not (await wait(device, 1)).conditions
    assert (program.cycles, unit.image[START]) == ([(1, 12)], 0)


@virtual
async def test_a_refused_start_is_not_in_doubt_after_a_kill_and_needs_no_off():
    unit, program, device = machine()
    unit.refuse = lambda place, _: 3 * (place == START)
    device.start(task(1))
    await wait(device, 0.5)
    device = device_of(unit, device.memory)
    await wait(device, 0.5)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    assert not (await wait(device, 1)).conditions
    assert (program.cycles, OFF in unit.tries) == ([], False)


@virtual
async def test_a_refused_off_holds_back_neither_the_abort_nor_itself_once_the_machine_stands():
    unit, program, device = machine(level=True, abort="coil 2")
    program.plan = lambda _: (100, "done")
    unit.refuse = lambda *tried: 6 * (tried == OFF and unit.image[BUSY])
    device.start(task(1))
    await wait(device, 27)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled", 65534)
    await wait(device, 10)
    assert len(program.cycles) == 1


@virtual
async def test_a_refused_abort_is_an_alarm_and_leaves_the_task_its_true_outcome():
    unit, program, device = machine(abort="coil 2")
    program.plan = lambda _: (3, "fault")
    unit.refuse = lambda place, _: 2 * (place == ABORT)
    device.start(task(1))
    await wait(device, 1)
    device.cancel()
    assert "`abort` (coil 2) could not be" in (await wait(device, 1)).conditions["request refused"]
    assert await outcome(device) == Stopped(1, "fault", 7)
    assert (ABORT, 0) not in unit.tries


@pytest.mark.parametrize("seen_on", [True, False])
@virtual
async def test_a_trigger_that_the_plc_clears_may_refuse_every_other_value(seen_on):
    start = {"at": "coil 0", "self_clearing": not seen_on}
    unit, program, device = machine("self-clearing", start=start)
    program.reaction_s = 0.1
    unit.reads_zero.update([] if seen_on else [START])
    unit.refuse = lambda *tried: 3 * (tried == OFF)
    for number in 1, 2:
        assert await run_task(device, task(number)) == Done(number)
    assert not (await wait(device, 1)).conditions


@virtual
async def test_a_device_may_answer_every_write_with_exception_5():
    unit, program, device = machine()
    unit.write_only.update([START, RECIPE])
    unit.refuse = lambda *_: 5
    for number in 1, 2:
        assert await run_task(device, task(number)) == Done(number)
    assert (program.cycles, len(unit.tries)) == ([(1, 12), (2, 12)], 8)


@virtual
async def test_doubt_after_an_exception_shows_that_exception():
    unit = QuirkyUnit()
    unit.refuse = lambda *tried: 4 * (tried == (START, 1))
    device = device_of(unit)
    device.start(task(1))
    assert await outcome(device) == Stopped(1, "doubt")
    text = (await wait(device, 10)).conditions["request refused"]
    assert "exception 4 to function 5 at address 0" in text
    assert unit.tries[2:] == [(START, 1), OFF]
    device.start(task(2))
    assert not (await device.read()).conditions
