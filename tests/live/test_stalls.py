"""A controller that stood still for longer than `hold_after_s` holds the cell."""

import asyncio

import pytest

from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE


def pause(rig, seconds):
    """No code runs meanwhile, as under SIGSTOP."""
    loop = asyncio.get_running_loop()
    loop._now += seconds
    loop._timers[:] = sorted((max(when, loop._now), *rest) for when, *rest in loop._timers)


def suspend(rig, seconds):
    """The boot clock runs on, and the clock of the loop's timers does not."""
    rig.clock.booted_s -= seconds


async def working_cell(folder, **settings):
    """The mill ends job 1 in 0.01 s."""
    rig = await Rig(folder, LINE, **settings).started()
    await rig.order(("A", "housing", 2))
    await asyncio.sleep(9.99)
    return rig


async def check_held_until_resume(rig, cause):
    for _ in range(2):
        await asyncio.sleep(50)
        (alarm,) = rig.alarms("outage")
        assert cause in alarm.text
        assert (rig.status["state"], rig.ran()) == ("held", [("mill.1", 1)])
        await rig.kill()
        await rig.started()
    await rig.act("resume")
    await rig.finish()
    assert (len(rig.cell.tasks), rig.alarms()) == (4, [])


@pytest.mark.parametrize("stand_still", [pause, suspend])
@virtual
async def test_no_command_leaves_after_a_long_pause(tmp_path, stand_still):
    rig = await working_cell(tmp_path)
    stand_still(rig, 301)
    await check_held_until_resume(rig, "was paused for 30")


@virtual
async def test_a_stop_right_after_the_pause_does_not_hide_it(tmp_path):
    rig = await working_cell(tmp_path)
    suspend(rig, 301)
    await rig.stop()
    await rig.started()
    await check_held_until_resume(rig, "was paused")


@virtual
async def test_a_commit_that_stalls_keeps_its_commands_back(tmp_path):
    rig = await working_cell(tmp_path)
    rig.commit_s = 301
    await asyncio.sleep(200)
    rig.commit_s = 0
    await asyncio.sleep(102)
    await check_held_until_resume(rig, "journal could not be written")


@virtual
async def test_a_disk_that_was_full_for_long_starts_nothing_when_it_is_freed(tmp_path):
    rig = await working_cell(tmp_path)
    rig.disk_error = "No space left on device"
    await asyncio.sleep(310)
    rig.disk_error = None
    await check_held_until_resume(rig, "journal could not be written")


@pytest.mark.parametrize(("hold_after_s", "pause_s"), [(300, 290), (0.001, 1)])
@virtual
async def test_idle_time_and_a_short_pause_are_no_stall(tmp_path, hold_after_s, pause_s):
    rig = await working_cell(tmp_path, hold_after_s=hold_after_s)
    rig.commit_s = 0.5
    pause(rig, pause_s)
    await asyncio.sleep(400)
    assert (len(rig.cell.tasks), rig.alarms("outage")) == (4, [])
    await rig.stop()
