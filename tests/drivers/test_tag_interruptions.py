"""Failed polls, kills and a failing journal must leave no signal on, and repeat no task."""

import asyncio

import pytest

from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.errors import StaleRead
from tests.drivers.test_tag_late_writes import lose, withdrawn_after_a_lost_recipe
from tests.support.polling import outcome, poll_until, run_task, until_ready
from tests.support.quirky_plc import ABORT, BUSY, START, now
from tests.support.quirky_tags import BEATING, count, device_of, machine, send_start, task, wait
from tests.support.rig import virtual

ABORTING = {"abort": "coil 2"}
COILS, HOLDING = 1, 3  # the functions that read them


def fail_reads(unit, function, condition):
    read = unit.read

    async def fail(*request):
        if request[0] == function and condition():
            raise LinkError("no answer")
        return await read(*request)

    unit.read = fail


@pytest.mark.parametrize(
    ("end", "expected"), [("done", Done(2)), ("stopped by hand", Stopped(2, "doubt"))]
)
@virtual
async def test_a_cycle_counts_although_each_poll_that_saw_it_then_failed(end, expected):
    unit, program, device = machine(level=True)
    program.REST_S = 0.4  # less than `settle_ms`
    assert await run_task(device, task(1)) == Done(1)
    await until_ready(device)
    program.plan = lambda job: (0.2, end)
    await send_start(unit, device, 2)
    until = now() + 0.3
    fail_reads(unit, COILS, lambda: now() < until)
    assert await outcome(device) == expected
    assert program.cycles == [(1, 12), (2, 12)]


@virtual
async def test_kills_do_not_prolong_the_time_for_which_start_is_on():
    """The cycle falls between two polls, and the program repeats it after 2 s."""
    unit, program, device = machine(level=True)
    assert await run_task(device, task(1)) == Done(1)
    await until_ready(device)
    await send_start(unit, device, 2)
    await asyncio.sleep(0.4)
    for _ in range(3):
        await wait(device, 0.7)
        device = device_of(unit, device.memory)
    assert await outcome(device) == Stopped(2, "doubt")
    assert program.cycles == [(1, 12), (2, 12)]


@virtual
async def test_a_time_from_before_a_reboot_does_not_prolong_it_either():
    unit, program, device = machine()
    program.running = False
    await send_start(unit, device)
    await device.read()
    device = device_of(unit, device.memory | {"waiting": now() + 1e6})
    await wait(device, 1.2)
    assert not unit.image[START]


@virtual
async def test_a_refused_off_of_start_is_tried_again_soon():
    unit, program, device = machine(level=True)
    program.REST_S, refusals = 0.4, [2]
    await send_start(unit, device)
    unit.refuse = lambda *_: refusals.pop() if refusals else None
    assert await outcome(device) == Done(1)
    await wait(device, 2)
    assert (program.cycles, refusals) == ([(1, 12)], [])


@pytest.mark.parametrize("stopped_s", [0, 5])
@virtual
async def test_after_a_kill_the_cycle_of_an_abandoned_task_does_not_end_the_next_task(stopped_s):
    unit, program, device = machine(**BEATING)
    program.reaction_s = 0.8
    await send_start(unit, device)
    await poll_until(device, lambda _: program.cycles)
    program.running = False
    device.forget_task()
    await poll_until(device, lambda _: "switched" not in device.memory)
    asyncio.get_running_loop().call_later(stopped_s, setattr, program, "running", True)
    device = device_of(unit, device.memory, **BEATING)
    assert await run_task(device, task(2)) == Done(2)
    assert program.ends == {1: "done", 2: "done"}


async def killed_after_an_abort_that_the_journal_lacks(unit, device, **keys):
    device.start(task(1))
    await poll_until(device, lambda reading: reading.running)
    await wait(device, 0.1)
    journalled = device.memory
    device.cancel()
    await device.read()
    await device.write(held=True)
    assert unit.written[-1][1]
    return device_of(unit, journalled, **keys)


@pytest.mark.parametrize("quirk", ["write_only", "reads_zero"])
@virtual
async def test_an_unreadable_abort_that_the_journal_lacks_is_switched_off(quirk):
    unit, program, device = machine(**ABORTING)
    getattr(unit, quirk).add(ABORT)
    device = await killed_after_an_abort_that_the_journal_lacks(unit, device, **ABORTING)
    assert await outcome(device) == Stopped(1, "doubt")
    device = device_of(unit, device.memory, **ABORTING)  # the duty survives another kill
    assert await run_task(device, task(2)) == Done(2)
    assert program.ends == {1: "cancelled", 2: "done"}


@virtual
async def test_done_is_no_proof_while_an_abort_that_the_journal_lacks_reads_as_on():
    unit, program, device = machine(**ABORTING)
    program.is_on = lambda place: place != ABORT and unit.image[place]  # each cycle shows `done`
    device = await killed_after_an_abort_that_the_journal_lacks(unit, device, **ABORTING)
    assert await outcome(device) == Stopped(1, "doubt")


@virtual
async def test_a_device_that_refuses_the_spare_off_gets_its_next_task_with_no_alarm():
    unit, _, device = machine(**ABORTING)
    unit.refuse = lambda place, value: 3 if place == ABORT else None
    device.start(task(1))
    await poll_until(device, lambda _: "ran" in device.memory)
    device = device_of(unit, device.memory, **ABORTING)
    assert await outcome(device) == Done(1)
    assert not (await poll_until(device, lambda seen: seen.conditions or device.ready)).conditions
    assert count(unit.tries, ABORT) == 3


@virtual
async def test_an_unreadable_start_that_overtakes_its_off_is_switched_off_again():
    unit, program, device = machine(level=True)
    unit.write_only.add(START)
    arrive = lose(unit, START, 1)
    with pytest.raises(LinkError):
        await send_start(unit, device)
    device.cancel()
    asyncio.get_running_loop().call_later(0.5, arrive)  # within `settle_ms`
    assert await outcome(device) == Done(1)  # without `abort`, the cycle runs to its end
    await wait(device, 5)
    assert (program.cycles, unit.image[START]) == ([(1, 12)], 0)


@virtual
async def test_settings_that_cannot_be_read_during_a_cycle_keep_back_no_abort():
    unit, program, device = machine(**ABORTING)
    program.plan = lambda job: (10, "done")
    await withdrawn_after_a_lost_recipe(unit, device)
    await send_start(unit, device, 2)
    fail_reads(unit, HOLDING, lambda: unit.image[BUSY])
    await poll_until(device, lambda reading: reading.running)
    device.cancel()
    assert await outcome(device) == Stopped(2, "cancelled", 65534)


@virtual
async def test_settings_that_cannot_be_read_after_a_short_cycle_do_not_keep_start_on():
    unit, program, device = machine(level=True)
    await withdrawn_after_a_lost_recipe(unit, device)
    await send_start(unit, device, 2)
    fail_reads(unit, HOLDING, lambda: unit.image[START])
    await asyncio.sleep(0.4)
    assert await outcome(device) == Done(2)
    assert program.cycles == [(2, 12)]


@virtual
async def test_a_write_that_followed_a_stale_read_is_tried_again_after_the_next_read():
    unit, _, device = machine()
    write = unit.write

    async def stale(*_, **__):
        raise StaleRead("The contact has broken.")

    unit.write = stale
    device.start(task(1))
    for _ in range(8):
        await device.read()
        with pytest.raises(NotCarriedOut):
            await device.write(held=False)
    unit.write = write
    await device.read()
    await device.write(held=False)
    assert len(unit.written) == 2
