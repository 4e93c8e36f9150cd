"""The tags handshake with a PLC whose program has stopped."""

import asyncio

import pytest

from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError
from tests.support.polling import outcome, run_task
from tests.support.quirky_plc import (
    START,
    now,
)
from tests.support.quirky_tags import (
    BEATING,
    count,
    machine,
    send_start,
    task,
    wait,
)
from tests.support.rig import virtual


@pytest.mark.parametrize(
    "when", ["from the first", "as a task ends", "a second ago", "in an outage"]
)
@virtual
async def test_no_start_is_sent_before_the_heartbeat_has_moved(when):
    unit, program, device = machine(**BEATING)
    if when != "from the first":
        await wait(device, 1)
        assert await run_task(device, task(1)) == Done(1)
    if when == "in an outage":
        unit.down = True
        with pytest.raises(LinkError):
            await device.read()
        await asyncio.sleep(4 * program.beat_s + 0.1)
        unit.image["input", 5], unit.down = 2, False
    program.running = False
    await wait(device, 1 if when == "a second ago" else 0)
    del unit.tries[:]
    device.start(task(2))
    assert "frozen heartbeat" in (await wait(device, 7)).conditions
    assert count(unit.tries, START) == 0
    program.running = True
    assert await outcome(device) == Done(2)


@pytest.mark.parametrize("beat_s", [0.02, 0.2, 1])
@virtual
async def test_the_heartbeat_delays_a_healthy_machine_only_a_little(beat_s):
    _, _, device = machine(beat_s=beat_s, **BEATING)
    await wait(device, 5)
    for number in range(1, 11):
        began = now()
        assert await run_task(device, task(number)) == Done(number)
        assert now() - began < 0.3 + 0.3 + 0.2  # the cycle, the longest wait, and the polls


@virtual
async def test_doubt_waits_for_a_cpu_that_stopped_with_our_start_in_its_hands():
    unit, program, device = machine(**BEATING)
    program.reaction_s = 0.5
    await send_start(unit, device)
    await asyncio.sleep(0.1)
    program.running = False
    await wait(device, 20)
    assert not unit.image[START]
    program.running = True
    assert await outcome(device) == Done(1)


@pytest.mark.parametrize("action", ["resync", "forget_task"])
@virtual
async def test_a_start_that_waits_in_a_stopped_cpu_runs_before_any_doubt_or_next_task(action):
    unit, program, device = machine(**BEATING)
    program.reaction_s = 0.8
    await send_start(unit, device)
    await asyncio.sleep(0.1)
    program.running = False
    getattr(device, action)()
    await wait(device, 5)
    program.running = True
    if action == "resync":
        assert await outcome(device) == Stopped(1, "doubt")
        assert program.ends == {1: "done"}
    assert await run_task(device, task(2)) == Done(2)
    assert list(program.ends) == [1, 2]


@virtual
async def test_a_self_clearing_start_is_withdrawn_from_a_stopped_cpu():
    start = {"at": "coil 0", "self_clearing": True, "verify": False}
    _, program, device = machine("self-clearing", start=start)
    program.running = False
    assert await run_task(device, task(1)) == Stopped(1, "doubt")
    program.running = True
    await wait(device, 1)
    assert program.cycles == []
