"""Forecasts and what-ifs with calendars, lots, options, setups, delays and maintenance, by hand.

Each cell starts on a Friday at 21:59 in its plant's zone. A shift is from 06:00 to 22:00.
"""

import asyncio
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.forecast.test_forecast import assumes, close, forecast, medians, what_if
from tests.support.rig import Rig, virtual

BERLIN = ZoneInfo("Europe/Berlin")
MONDAY = 1 + 56 * 60  # minutes from the start until Monday at 06:00
SHIFTS = 'calendar = "day"'
PAUSING = f'{SHIFTS}\nat_close = "pause"'


def plant(mill=SHIFTS, time=0.75, closed="", route=None, part=""):
    return f"""
time_unit = "min"
time_zone = "Europe/Berlin"
[calendars.day]
open = ["mon-fri 06:00-22:00"]
closed = [{closed}]
[stations.mill]
{mill}
[stations.bench]
[parts.gear]
{part}
route = [{route or f'{{ station = "mill", time = {time} }}'}]
"""


async def friday(folder, text, *orders, day=(2027, 1, 15), held=False):
    rig = Rig(folder, text, heartbeat_s=30.0)
    rig.timed = {"mill", "bench"}
    rig.clock.date_s = datetime(*day, 21, 59, tzinfo=BERLIN).timestamp()
    await rig.started()
    await asyncio.sleep(0.001)
    if held:
        await rig.act("hold")
    await rig.order(*orders)
    return rig


async def minutes(count):
    await asyncio.sleep(60 * count)


def date_of(answer):
    at = answer["orders"][0]["median_at"]
    return f"{datetime.fromtimestamp(round(at), BERLIN):%a %H:%M:%S}"


@pytest.mark.parametrize(
    ("day", "closed", "time", "date"),
    [
        ((2027, 1, 15), "", MONDAY + 0.75, "Mon 06:00:45"),
        ((2027, 1, 15), '"2027-01-18"', MONDAY + 24 * 60 + 0.75, "Tue 06:00:45"),
        ((2027, 3, 26), "", MONDAY - 60 + 0.75, "Mon 06:00:45"),  # the clocks go forward
    ],
)
@virtual
async def test_an_order_on_friday_evening_is_done_after_the_weekend(
    tmp_path, day, closed, time, date
):
    rig = await friday(tmp_path, plant(closed=closed), ("A", "gear", 3), day=day)
    for _ in range(2):  # while the first gear is made, and after the close
        answer = await forecast(rig)
        assert (medians(answer), date_of(answer)) == (close({"A": time}), date)
        await minutes(3)
    await rig.stop()


@virtual
async def test_a_running_task_is_assumed_to_pause(tmp_path):
    rig = await friday(tmp_path, plant(PAUSING, time=3), ("A", "gear"))
    for _ in range(2):  # before the close, and after it
        answer = await forecast(rig)
        assert medians(answer) == close({"A": MONDAY + 2})
        await minutes(2)
    assert assumes(answer, "assumed to pause")
    await rig.stop()


@pytest.mark.parametrize("at_close", ["finish", "pause", "fit"])
@virtual
async def test_a_held_command_does_not_start_in_closed_time(tmp_path, at_close):
    text = plant(f'{SHIFTS}\nat_close = "{at_close}"')
    rig = await friday(tmp_path, text, ("A", "gear"), held=True)
    await minutes(5)
    assert medians(await forecast(rig)) == close({"A": MONDAY + 0.75})
    await rig.stop()


@pytest.mark.parametrize(("down", "end"), [(5, MONDAY + 3), (MONDAY + 1, MONDAY + 4)])
@virtual
async def test_an_assumed_outage_costs_nothing_in_closed_time(tmp_path, down, end):
    rig = await friday(tmp_path, plant(PAUSING, time=3), ("A", "gear"))
    assert medians(await what_if(rig, down=[f"mill={down}"]), "what_if") == close({"A": end})
    await rig.stop()


@virtual
async def test_a_calendar_that_a_what_if_adds_follows_the_real_date(tmp_path):
    order = {"id": "A", "part": "gear", "quantity": 3, "due": 2, "late_cost": 10}
    rig = await friday(tmp_path, plant(""), order)
    answer = await what_if(rig, changes=["stations.mill.calendar=day"])
    assert medians(answer, "present") == close({"A": 2.25})
    assert medians(answer, "what_if") == close({"A": MONDAY + 0.75})
    weighted = answer["totals"]["weighted_tardiness"]
    assert (weighted["present"]["mean"], weighted["what_if"]["mean"]) == close(
        (2.5, 10 * (MONDAY - 1.25))
    )
    await rig.stop()


@virtual
async def test_an_order_that_cannot_finish_is_not_followed_from_shift_to_shift(tmp_path):
    rig = await friday(tmp_path, plant(), ("A", "gear", 2))
    await rig.act("service", resource="mill", on=False)
    (order,) = (await forecast(rig))["orders"]
    assert (order["median"], order["stuck_risk"]) == (None, 1)
    await rig.stop()


@virtual
async def test_lots_setups_options_delays_and_maintenance_are_forecast_as_they_run(tmp_path):
    """The mill sets up 0-1, and makes two pieces 1-3. It is maintained 3-3.5, and ends at 4.5.

    The lot cools until 6.5. The bench, which is the quicker option, makes it by 6.5 + 3 * 0.25.
    """
    mill = """set_up_for = "brass"
setups = { brass = { gear = 1 } }
maintenance = [{ every = 2, clock = "pieces", time = 0.5 }]
[parts.brass]
route = [{ station = "mill", time = 1 }]"""
    route = """{ station = "mill", time = 1, delay = 2 },
{ options = [{ station = "mill", time = 4 }, { station = "bench", time = 0.25 }] }"""
    rig = await friday(tmp_path, plant(mill, route=route, part='lot = "order"'), ("A", "gear", 3))
    rig.ends_maintenance = False
    for time in (0.5, 1.5, 3.25, 4, 5, 6.8):
        if time == 4:
            await minutes(3.5 - rig.executive.clock.now())
            await rig.act("maintained", resource="mill")
        await minutes(time - rig.executive.clock.now())
        answer = await forecast(rig)
        assert medians(answer) == close({"A": 7.25})
        assert not assumes(answer, "alarms")
    await rig.finish()
    assert rig.run.state.makespan == close(7.25)


@virtual
async def test_a_maintenance_by_date_delays_the_order(tmp_path):
    mill = f'{SHIFTS}\nmaintenance = [{{ at = ["2027-01-18 06:00"], time = 4 }}]'
    rig = await friday(tmp_path, plant(mill), ("A", "gear", 3))
    assert date_of(await forecast(rig)) == "Mon 06:04:45"
    await rig.stop()
