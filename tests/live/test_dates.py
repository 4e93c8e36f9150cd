"""Dated orders keep their dates when the computer's date is corrected."""

import asyncio
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from controller.live import engine
from models.plant.orders import Order
from shopfloor.daemon.running_cell import RunningCell
from tests.support import invariants
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE

HOUR = 3600


async def add(rig, *orders):
    """Each is an id, and its release and due. A time in a list is a date, in seconds from now."""

    def when(time):
        is_date = isinstance(time, list)
        return datetime.fromtimestamp(rig.clock.wall_s() + time[0], UTC) if is_date else time

    given = [Order(name, "housing", 1, *map(when, times)) for name, *times in orders]
    await rig.requests.add_orders(
        RunningCell.to_model_time(SimpleNamespace(executive=rig.executive), given), "me"
    )


def started_at(rig):
    return {task.args[1]: task.start for task in rig.cell.tasks if task.device == "mill"}


@pytest.mark.parametrize("slices", [False, True])
@pytest.mark.parametrize("by_s", [900, -900])
@virtual
async def test_dates_stay_and_numbers_stay(tmp_path, monkeypatch, by_s, slices):
    if slices:
        monkeypatch.setattr(engine, "JOBS_PER_STEP", 1)
    rig = await Rig(tmp_path, LINE).started()
    await add(rig, ("A", [1000], [2000]), ("B", 1500.0, [3000]), ("C", [1200], 5000.0))
    rig.clock.date_s += by_s
    await asyncio.sleep(10)
    await rig.kill()
    await rig.started()
    await rig.finish()
    assert started_at(rig) == pytest.approx({1: 1000 - by_s, 2: 1500, 3: 1200 - by_s}, abs=0.1)
    assert query(tmp_path, "SELECT round(release), round(due) FROM orders") == [
        (1000 - by_s, 2000 - by_s),
        (1500, 3000 - by_s),
        (1200 - by_s, 5000),
    ]
    assert rig.alarms() == []
    invariants.check_replay(tmp_path)


@virtual
async def test_a_computer_that_boots_in_1970_gets_its_date_later(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await add(rig, ("monday", [59 * HOUR], None))
    await rig.stop()
    rig.clock.reboot()
    true_date_s, rig.clock.date_s = rig.clock.date_s + 60 * HOUR, 0
    await rig.started()
    await rig.act("resume")
    await asyncio.sleep(10)
    assert rig.ran() == []
    rig.clock.date_s = true_date_s
    await asyncio.sleep(10)
    assert rig.ran() == [("mill.1", 1)]


@virtual
async def test_the_earliest_due_date_still_goes_first(tmp_path):
    rig = await Rig(tmp_path, LINE + '[control]\ndispatch = "edd"').started()
    await add(rig, ("first", None, 0.0), ("number", None, 500.0), ("date", None, [1000]))
    rig.clock.date_s += 900
    await rig.finish()
    assert [job for _, job in rig.ran("mill")] == [1, 3, 2]


@virtual
async def test_an_alarm_names_the_orders_whose_times_cannot_be_put_right(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.act("hold")
    await add(rig, ("early", [-60], None), ("well", [HOUR], None))
    await rig.order(("of 0.1.0", "housing", 1, 500), ("no times", "housing"))
    rig.clock.date_s -= HOUR
    (alarm,) = await rig.until(rig.alarms)
    assert (alarm.kind, alarm.text.partition(": ")[2]) == ("date changed", "'early', 'of 0.1.0'.")
    await rig.act("resume")
    assert rig.alarms() == []
