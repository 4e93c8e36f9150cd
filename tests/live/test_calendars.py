"""Shifts in control, with kills, holds, edits and corrections of the date. Times are in seconds."""

import asyncio
import random
import time
from datetime import datetime

import pytest

from shopfloor.config.loading import read_model_source
from tests.support import invariants
from tests.support.random_cells import KINDS, random_plant, with_calendars
from tests.support.rig import Rig, virtual

HOUR = 3600


def mill(at_close="finish", time=20, more=""):
    return f"""
time_unit = "s"
time_zone = "Europe/Berlin"
calendars.day = {{ open = ["mon-fri 08:00-16:00", "sat 22:00-06:00"], closed = ["2027-12-24"] }}
stations.mill = {{ calendar = "day", at_close = "{at_close}" }}
parts.p.route = [{{ station = "mill", time = {time} }}]
{more}
"""


async def started_at(folder, date, text):
    rig = Rig(folder, text, hold_after_s=1e9)
    rig.clock.date_s = datetime.fromisoformat(date).timestamp()
    return await rig.started()


async def sleep_until(time):
    await asyncio.sleep(time - asyncio.get_running_loop().time())


async def down_until(rig, time):
    await rig.kill()
    await sleep_until(time)
    await rig.started()


def starts(rig):
    return [round(task.start) for task in rig.cell.tasks]


async def check_the_end(rig):
    await rig.finish()
    assert rig.cell.violations == []
    assert not rig.executive.alarms.listed
    invariants.check_every_task_once(rig.folder, rig.cell)
    invariants.check_replay(rig.folder)


@pytest.mark.parametrize(
    ("date", "hours", "opening"),
    [
        ("2027-12-17T16:00+01:00", 30, "Saturday 2027-12-18 22:00"),
        ("2027-12-23T16:00+01:00", 54, "Saturday 2027-12-25 22:00"),  # Friday is a holiday
        ("2027-03-28T06:00+02:00", 26, "Monday 2027-03-29 08:00"),
    ],
)
@virtual
async def test_a_job_waits_for_the_opening_through_a_kill(tmp_path, date, hours, opening):
    rig = await started_at(tmp_path, date, mill(time=2))
    await rig.order(("a", "p"))
    await asyncio.sleep(10)
    floor = rig.status["floor"]
    assert floor["jobs"][0]["needs"] == f"the next opening of mill, on {opening}"
    assert floor["stations"]["mill"]["machines"][0]["closed"] == f"closed until {opening}"
    await down_until(rig, hours * HOUR - 5)
    await check_the_end(rig)
    assert starts(rig) == [hours * HOUR]


@pytest.mark.parametrize(
    ("date", "hours"), [("2027-03-27T22:00+01:00", 7), ("2027-10-30T22:00+02:00", 9)]
)
@virtual
async def test_the_night_shift_on_which_the_clocks_change(tmp_path, date, hours):
    rig = await started_at(tmp_path, date, mill(time=4))
    await asyncio.sleep(1)
    await down_until(rig, hours * HOUR - 6)
    await rig.order(("a", "p", 3))
    await asyncio.sleep(15)
    assert starts(rig) == [hours * HOUR - 6, hours * HOUR - 2]
    await rig.stop()


@virtual
async def test_a_shift_that_passed_during_an_outage_starts_no_machine(tmp_path):
    rig = await started_at(tmp_path, "2027-12-20T07:00+01:00", mill(time=2))
    await rig.order(("a", "p"))
    await asyncio.sleep(1)
    await down_until(rig, 37 * HOUR)  # on Tuesday at 20:00
    await asyncio.sleep(10)
    (task,) = rig.status["tasks"]
    assert (task["state"], starts(rig)) == ("unsent", [])
    assert "before Wednesday 2027-12-22 08:00" in task["kept_back"]
    await down_until(rig, 49 * HOUR - 5)
    await check_the_end(rig)
    assert starts(rig) == [49 * HOUR]


@pytest.mark.parametrize(
    ("at_close", "resumed", "made"), [("finish", 15, 1), ("finish", 31, 0), ("fit", 15, 0)]
)
@virtual
async def test_a_command_from_before_a_hold_meets_the_close(tmp_path, at_close, resumed, made):
    rig = await started_at(tmp_path, "2027-12-20T15:59:30+01:00", mill(at_close, 24))
    await rig.act("hold")
    await rig.order(("a", "p"))
    await sleep_until(resumed)
    await rig.act("resume")
    await asyncio.sleep(3)
    assert len(starts(rig)) == made
    await rig.kill()


@virtual
async def test_pause_lets_a_running_piece_end_and_stops_the_lot(tmp_path):
    rig = await started_at(
        tmp_path, "2027-12-20T15:59:55+01:00", mill("pause", 10, "parts.p.lot = 2")
    )
    await rig.order(("a", "p", 2))
    await sleep_until(8)
    assert rig.status["tasks"][0]["state"] == "running"
    assert rig.status["floor"]["stations"]["mill"]["machines"][0]["processing"]
    await sleep_until(15)
    assert not rig.status["tasks"]
    assert "Tuesday 2027-12-21 08:00" in rig.status["floor"]["jobs"][0]["needs"]
    await down_until(rig, 16 * HOUR)
    await check_the_end(rig)
    assert starts(rig) == [0, 16 * HOUR + 5]


@pytest.mark.parametrize(("at_close", "overdue"), [("pause", False), ("finish", True)])
@virtual
async def test_a_machine_that_pauses_by_itself_is_not_overdue(tmp_path, at_close, overdue):
    rig = Rig(tmp_path, mill(time=1000))  # the real machine takes much longer than the plant says
    rig.edit(mill(at_close, 4))
    rig.clock.date_s = datetime.fromisoformat("2027-12-20T15:59:58+01:00").timestamp()
    await rig.started()
    await rig.order(("a", "p"))
    await sleep_until(30)
    assert bool(rig.alarms("overdue")) == overdue
    await rig.kill()


@virtual
async def test_the_calendar_follows_a_correction_of_the_date(tmp_path):
    rig = await started_at(tmp_path, "2027-12-20T06:59:40+01:00", mill(time=2))
    await rig.order(("a", "p"))
    await sleep_until(5)
    rig.clock.date_s += HOUR
    await sleep_until(10)
    await down_until(rig, 12)
    await check_the_end(rig)
    assert starts(rig) == [20]


@virtual
async def test_an_edit_adds_a_calendar_and_another_removes_it(tmp_path):
    plain = mill(time=5).replace('calendar = "day", ', "")
    rig = await started_at(tmp_path, "2027-12-20T20:00+01:00", plain)
    await rig.order(("a", "p", 2))
    await sleep_until(2)
    rig.edit(mill(time=5))
    await down_until(rig, 3)
    await sleep_until(10)
    rig.edit(plain)
    await down_until(rig, 12)
    await check_the_end(rig)
    assert starts(rig) == [0, 12]


@virtual
async def test_a_calendar_that_has_ended_raises_an_alarm(tmp_path):
    text = mill().replace('"mon-fri 08:00-16:00", "sat 22:00-06:00"', '"2027-12-01"')
    rig = await started_at(tmp_path, "2027-12-20T12:00+01:00", text)
    await rig.order(("a", "p"))
    (alarm,) = await rig.until(rig.alarms)
    assert "the next opening of mill, which never comes" in alarm.text
    await rig.kill()


@pytest.mark.parametrize("kind", KINDS)
@virtual
async def test_a_random_cell_gets_the_commands_of_its_simulation(tmp_path, kind):
    text, orders = random_plant(3, kind)
    text = with_calendars(text, random.Random(kind)).replace('"pause"', '"fit"')
    rig = await Rig(tmp_path, text).started()
    await rig.order(*orders[:2])
    await check_the_end(rig)
    simulated = invariants.simulated_commands(rig.model, orders[:2])
    assert invariants.journalled_commands(tmp_path) == simulated


@virtual
async def test_the_computers_zone_may_change_between_a_kill_and_the_restart(tmp_path, monkeypatch):
    """The shift is open in Berlin. In Tokyo it is 20:00, so the next opening is after 12 hours."""
    (file := tmp_path / "plant.toml").write_text(mill().replace('time_zone = "Europe/Berlin"', ""))

    def text_in(zone):
        patch.setenv("TZ", zone)
        time.tzset()
        return read_model_source(file).text

    try:
        with monkeypatch.context() as patch:
            rig = await started_at(tmp_path, "2027-12-14T12:00+01:00", text_in("Europe/Berlin"))
            await rig.order(("a", "p", 2))
            await asyncio.sleep(10)
            await rig.kill()
            rig.edit(text_in("Asia/Tokyo"))
            await rig.started()
            assert rig.executive.engine.difference is None
            await asyncio.sleep(20)
            assert rig.status["floor"]["jobs"][0]["needs"].endswith("Wednesday 2027-12-15 08:00")
    finally:
        time.tzset()
