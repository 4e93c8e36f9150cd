"""Writes to tags that get no answer and arrive later, and writes that follow a broken contact."""

import asyncio

import pytest

from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError
from drivers.base.config import Machine
from drivers.handshakes.errors import StaleRead
from drivers.handshakes.tags.config import tag_maps
from drivers.handshakes.tags.late_writes import LateWrites
from drivers.plugins.link import GuardedLink, PluginTagLink
from tests.drivers.test_plc_protocol import Scripted
from tests.support.hostile_plc import section_with
from tests.support.polling import outcome, poll_until, run_task, until_ready
from tests.support.quirky_plc import ABORT, RECIPE, START
from tests.support.quirky_tags import device_of, machine, task, wait
from tests.support.rig import Rig, virtual

NAMES = {name: name for name in ("start", "busy", "done", "abort")}


def lose(unit, place, value):
    """The next such write gets no answer. Return the function that lets it arrive."""
    write = unit.write

    async def swallow(table, address, values, **more):
        if ((table, address), *values) != (place, value):
            return await write(table, address, values, **more)
        unit.write = write
        raise LinkError("no answer")

    unit.write = swallow
    return lambda: unit.image.update({place: value})


async def withdrawn_after_a_lost_recipe(unit, device):
    """Task 1 has lost its write of recipe 12. The PLC has recipe 13, which task 2 needs."""
    unit.image[RECIPE], arrive = 13, lose(unit, RECIPE, 12)
    device.start(task(1, 12))
    await device.read()
    with pytest.raises(LinkError):
        await device.write(held=False)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    return arrive


@virtual
async def test_over_modbus_the_next_start_waits_for_a_write_without_an_answer():
    """Task 1 fails before its abort arrives, and that abort must not strike task 2."""
    unit, program, device = machine(abort="coil 2")
    program.plan = lambda job: (0.08, "fault") if job == 1 else (3, "done")
    arrive = lose(unit, ABORT, 1)
    device.start(task(1))
    await poll_until(device, lambda reading: reading.running)
    device.cancel()
    await device.read()
    with pytest.raises(LinkError):
        await device.write(held=False)
    asyncio.get_running_loop().call_later(0.9, arrive)  # within `settle_ms`
    await asyncio.sleep(0.1)
    assert await outcome(device) == Stopped(1, "fault", 7)
    assert await run_task(device, task(2)) == Done(2)
    assert program.ends == {1: "fault", 2: "done"}


@pytest.mark.parametrize("killed", [False, True])
@virtual
async def test_a_setting_that_arrives_during_a_later_task_puts_it_in_doubt(killed):
    unit, _, device = machine()
    arrive = await withdrawn_after_a_lost_recipe(unit, device)
    device = device_of(unit, device.memory) if killed else device
    assert await run_task(device, task(2, 13)) == Done(2)
    await until_ready(device)
    device.start(task(3, 13))
    await poll_until(device, lambda reading: reading.running)
    arrive()
    text = (await device.read()).late_write
    assert "`write[2]` (holding 1) has changed to 12" in text
    assert "Task 3 may have run wrongly" in text
    assert (await device.read()).late_write is None
    assert await outcome(device) == Stopped(3, "doubt")


@virtual
async def test_a_late_setting_is_also_noticed_if_no_poll_sees_busy():
    unit, program, device = machine()
    arrive = await withdrawn_after_a_lost_recipe(unit, device)
    await until_ready(device)
    device.start(task(2, 13))
    await poll_until(device, lambda _: "armed" in device.memory)
    arrive()
    await device.write(held=False)
    await asyncio.sleep(0.5)
    assert (await outcome(device), program.cycles) == (Stopped(2, "doubt"), [(2, 12)])


@virtual
async def test_a_setting_that_was_on_its_way_at_a_kill_is_watched_too():
    unit, _, device = machine()
    device.start(task(1, 12))
    device = device_of(unit, device.memory)
    device.cancel()
    await outcome(device)
    await until_ready(device)
    device.start(task(2, 13))
    await poll_until(device, lambda reading: reading.running)
    unit.image[RECIPE] = 12
    assert await outcome(device) == Stopped(2, "doubt")


@pytest.mark.parametrize(("recipe", "changed_to"), [(13, 0), (12, 12)])
@virtual
async def test_another_change_of_a_setting_and_a_late_write_of_the_same_value_are_harmless(
    recipe, changed_to
):
    unit, _, device = machine()
    await withdrawn_after_a_lost_recipe(unit, device)
    await until_ready(device)
    device.start(task(2, recipe))
    await poll_until(device, lambda reading: reading.running)
    unit.image[RECIPE] = changed_to
    assert await outcome(device) == Done(2)


@virtual
async def test_a_setting_that_arrives_between_two_tasks_is_corrected_with_no_alarm():
    unit, program, device = machine()
    arrive = await withdrawn_after_a_lost_recipe(unit, device)
    assert await run_task(device, task(2, 13)) == Done(2)
    arrive()
    assert (await device.read()).late_write is None
    assert await run_task(device, task(3, 13)) == Done(3)
    assert program.cycles == [(2, 13), (3, 13)]


@virtual
async def test_a_start_that_arrives_after_its_task_was_put_in_doubt_is_reported():
    unit, _, device = machine()
    arrive = lose(unit, START, 1)
    assert await run_task(device, task(1)) == Stopped(1, "doubt")
    await wait(device, 5)
    arrive()
    assert "`start` (coil 0) has gone on" in (await device.read()).late_write
    await wait(device, 1)
    assert not unit.image[START]


@virtual
async def test_the_watch_ends_after_15_minutes():
    unit, program, device = machine()
    program.task.cancel()
    await withdrawn_after_a_lost_recipe(unit, device)
    for seconds, late in (895, [["write[2]", 12]]), (10, None):
        await asyncio.sleep(seconds)
        await device.read()
        assert device.memory.get("late") == late


def test_only_the_newest_writes_are_watched():
    late = LateWrites()
    late.add(("job", number) for number in (*range(40), 10))
    assert [number for _, number in late.stored] == [8, 9, *range(11, 40), 10]


@virtual
async def test_a_late_write_holds_the_cell_until_an_operator_resumes(tmp_path):
    unit, _, device = machine()
    arrive = lose(unit, START, 1)
    assert await run_task(device, task(1)) == Stopped(1, "doubt")
    rig = Rig(tmp_path, 'stations.mill = {}\nparts.pin.route = [{ station = "mill", time = 1 }]')
    rig.device = lambda *_: device_of(unit, device.memory)
    await rig.started()
    await asyncio.sleep(3)
    arrive()
    await asyncio.sleep(1)
    assert (rig.status["state"], [*rig.executive.alarms.listed]) == (
        "held",
        [("late write", "mill.1")],
    )
    await rig.act("resume")
    assert (rig.status["state"], rig.executive.alarms.listed) == ("running", {})
    await rig.kill()


@virtual
async def test_a_write_only_setting_is_written_again_if_another_machine_saw_the_outage():
    unit, program, device = machine()
    unit.write_only.add(RECIPE)
    device.start(task(1))
    await device.read()
    await device.write(held=False)
    await asyncio.sleep(5)
    unit.image[RECIPE], unit.breaks = 0, 1  # the PLC has restarted
    assert await outcome(device) == Done(1)
    assert program.cycles == [(1, 12)]


class ScriptedPlugin(Scripted):
    read_tags = write_tag = Scripted.read_mailbox


@pytest.mark.parametrize("is_plugin", [False, True])
@virtual
async def test_only_a_write_that_stops_may_follow_a_read_from_an_earlier_connection(is_plugin):
    link = ScriptedPlugin(connects=[0], answers=[[0] * 4, ConnectionResetError(), [0] * 4])
    section, pool = section_with(link, handshake="tags", tags=NAMES), {}
    (tags,) = tag_maps(section)
    guarded = GuardedLink(lambda: link, "hall 1", 1)
    ours, other = (
        PluginTagLink(guarded, tags)
        if is_plugin
        else section.make_device(Machine(name, 1, {}, None, {}, pool)).link
        for name in "ab"
    )
    await ours.read(with_settings=True)
    with pytest.raises(LinkError):
        await other.read(with_settings=True)
    await other.read(with_settings=True)
    link.calls.clear()
    with pytest.raises(StaleRead, match="broken since the last read"):
        await ours.write(tags.start.tag, [1])
    assert link.calls == []
    await ours.write(tags.start.tag, [0], stops=True)
    await ours.read(with_settings=True)
    await ours.write(tags.start.tag, [1])
    assert len(link.calls) == 3
