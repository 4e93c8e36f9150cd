"""Planned maintenance in the real executive, against the emulator, with kills and edits."""

import asyncio
from datetime import UTC, datetime

import pytest

from controller.errors import Refused
from models.lookahead.forecast import Scenario
from shopfloor.cli import status
from shopfloor.history.ongoing import ongoing
from tests.support.invariants import check_nothing_leaked, check_replay, query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import maintained_mill

TOOL = '{ name = "tool", every = 2, clock = "pieces", time = 5, uses = { fitter = 1 } }'


def rows(folder, kind):
    found = query(folder, "SELECT started, ended FROM activity WHERE kind = ?", kind)
    return [(round(start), round(end)) for start, end in found]


def plans(rig, machine=0):
    return rig.status["floor"]["stations"]["mill"]["machines"][machine]["maintenance"]


async def in_control(folder, text, quantity):
    """Start a cell in which only the test ends a maintenance."""
    rig = Rig(folder, text)
    rig.ends_maintenance = False
    await (await rig.started()).order(("A", "p", quantity))
    return rig


async def restart(rig, text=None):
    await rig.kill()
    if text:
        rig.edit(text)
    await rig.started()
    await asyncio.sleep(0.1)


@pytest.mark.parametrize(("lot", "kill_at"), [("", 15), ("lot = 5", 22)])
@pytest.mark.parametrize(
    "due", ['every = 2, clock = "pieces"', "every = 18", 'every = 12, clock = "calendar"']
)
@virtual
async def test_a_dry_run_does_what_the_simulation_does(tmp_path, due, kill_at, lot):
    entry = f"{{ {due}, time = 5, uses = {{ fitter = 1 }} }}"
    rig = await Rig(
        tmp_path, maintained_mill(entry, step="uses = { fitter = 1 }", part=lot)
    ).started()
    await rig.order(("A", "p", 5))
    await asyncio.sleep(kill_at)
    await restart(rig)
    await rig.finish()
    assert rows(tmp_path, "maintenance") == [(20, 25), (45, 50)]
    assert (len(rig.ran()), round(rig.run.now), rig.cell.violations) == (5, 60, [])
    check_nothing_leaked(rig.run)
    check_replay(tmp_path)


@virtual
async def test_only_an_operator_ends_a_maintenance(tmp_path, capsys):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 3)
    await asyncio.sleep(15)
    assert [(plan["state"], plan["left"]) for plan in plans(rig)] == [("planned", 1)]
    with pytest.raises(Refused, match=r"mill\.1 is not stopped for maintenance"):
        await rig.act("maintained", resource="mill")
    await asyncio.sleep(45)
    await restart(rig)
    await rig.act("service", resource="mill", on=True)
    await rig.act("resume")
    await asyncio.sleep(40)
    [alarm] = rig.alarms()
    assert (
        alarm.text == "mill.1 is stopped for its planned maintenance 'tool'. The crew is fitter.1."
    )
    assert "`shopfloor maintained mill.1`" in alarm.remedy
    assert len(rig.ran()) == 2
    assert ongoing(rig.run, ()).maintained == {"mill.1": pytest.approx(20)}
    devices = [device | {"driver": "timed"} for device in rig.status["devices"]]
    status.show(
        rig.status
        | {"name": "Cell", "mode": "control", "time_unit": "s", "completed": 2, "devices": devices}
    )
    assert "mill.1 tool under way fitter.1" in " ".join(capsys.readouterr().out.split())
    await rig.act("maintained", resource="mill")
    assert not rig.executive.alarms.listed
    await rig.finish()
    assert (rows(tmp_path, "maintenance"), len(rig.ran())) == ([(20, 100)], 3)
    check_replay(tmp_path)


@virtual
async def test_each_of_two_maintenances_has_its_own_alarm_and_its_own_end(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(f"{TOOL}, {{ every = 15, time = 1 }}"), 3)
    [first] = await rig.until(rig.alarms)
    await rig.act("maintained", resource="mill.1")
    await asyncio.sleep(30)
    [second] = rig.alarms()
    assert (second.id, len(rig.ran())) == (first.id + 1, 2)
    await rig.act("maintained", resource="mill.1")
    await rig.finish()


@virtual
async def test_an_operator_can_end_a_maintenance_whose_crew_never_came(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 3)
    await rig.act("service", resource="fitter", on=False)
    await asyncio.sleep(30)
    assert (plans(rig)[0]["state"], rig.alarms()) == ("waits for crew", [])
    await rig.act("maintained", resource="mill")
    await rig.finish()
    check_nothing_leaked(rig.run)


@pytest.mark.parametrize("act", ["scrap", "service"])
@virtual
async def test_a_lot_can_leave_a_machine_that_is_in_maintenance(tmp_path, act):
    text = maintained_mill(TOOL, "machines = 2", "uses = { fitter = 1 }", "lot = 3")
    rig = await in_control(tmp_path, text, 3)
    [alarm] = await rig.until(rig.alarms)
    assert "It still holds job 1" in alarm.text
    await rig.act(act, **({"job": 1} if act == "scrap" else {"resource": "mill.1", "on": False}))
    await rig.act("maintained", resource="mill.1")
    rig.ends_maintenance = True
    await restart(rig)
    await rig.finish()
    assert len(rig.ran()) == (5 if act == "scrap" else 3)
    check_nothing_leaked(rig.run)


@virtual
async def test_a_date_follows_a_correction_of_the_computers_date(tmp_path):
    date = datetime.fromtimestamp(1.8e9 + 200, UTC).isoformat()
    rig = await Rig(tmp_path, maintained_mill(f'{{ at = ["{date}"], time = 5 }}')).started()
    await asyncio.sleep(10)
    assert plans(rig)[0]["due_at"] == pytest.approx(200)
    rig.clock.date_s += 100
    await asyncio.sleep(40)
    await restart(rig)
    await asyncio.sleep(160)
    await rig.stop()
    assert rows(tmp_path, "maintenance") == [(100, 105)]
    check_replay(tmp_path)


@virtual
async def test_an_edit_keeps_the_count_of_an_entry_and_starts_that_of_a_new_one(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 9)
    await asyncio.sleep(15)
    await restart(rig, maintained_mill(f"{{ every = 99, time = 1 }}, {TOOL.replace('= 2', '= 4')}"))
    assert [round(plan["left"]) for plan in plans(rig)] == [94, 3]  # the present step counts
    await restart(rig, maintained_mill(""))
    await rig.finish()
    assert (rows(tmp_path, "maintenance"), len(rig.ran())) == ([], 9)


@virtual
async def test_an_entry_that_is_added_to_an_idle_cell_counts_from_the_restart(tmp_path):
    rig = await Rig(tmp_path, maintained_mill("")).started()
    await asyncio.sleep(100)
    past = datetime.fromtimestamp(rig.clock.wall_s() - 50, UTC).isoformat(timespec="seconds")
    entries = f'{{ every = 60, clock = "calendar", time = 5 }}, {{ at = [{past}], time = 5 }}'
    await restart(rig, maintained_mill(entries))
    await restart(rig)
    await asyncio.sleep(70)
    assert rows(tmp_path, "maintenance") == [(160, 165)]


@virtual
async def test_an_edit_cannot_end_a_maintenance_or_take_its_crew_away(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 3)
    await rig.until(rig.alarms)
    with pytest.raises(
        Refused, match=r"mill\.1 is stopped for a maintenance that the edit removes"
    ):
        await restart(rig, maintained_mill(""))
    with pytest.raises(Refused, match=r"fitter\.1 is at work on mill\.1"):
        await restart(rig, maintained_mill(TOOL).replace("fitter", "smith"))
    await restart(rig, maintained_mill(TOOL.replace("= 2", "= 50")))
    await asyncio.sleep(30)
    assert (plans(rig)[0]["state"], len(rig.ran())) == ("under way", 2)
    await rig.act("maintained", resource="mill")
    await rig.finish()


@virtual
async def test_a_forecast_lets_a_maintenance_end_after_the_rest_of_its_time(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 5)
    await asyncio.sleep(22)
    await rig.act("prioritize", order="A", priority=1)  # this brings the run up to the present
    scenario = Scenario(rig.model, rig.run)
    scenario.play()
    assert list(scenario.ends["A"]) == [pytest.approx(60, abs=0.5)]
    await rig.stop()


@virtual
async def test_the_timer_of_a_maintenance_hides_no_deadlock(tmp_path):
    entry = '{ every = 700, clock = "calendar", time = 5 }'
    rig = await in_control(tmp_path, maintained_mill(entry, "batch = { size = 2, least = 2 }"), 1)
    await asyncio.sleep(1)
    assert [alarm.kind for alarm in rig.alarms()] == ["deadlock"]
    scenario = Scenario(rig.model, rig.run)
    scenario.play()
    assert list(scenario.ends["A"]) == [float("inf")]
    await rig.stop()


@virtual
async def test_a_forecast_ends_although_the_crew_is_out_of_service(tmp_path):
    rig = await in_control(tmp_path, maintained_mill(TOOL), 3)
    await rig.act("service", resource="fitter", on=False)
    scenario = Scenario(rig.model, rig.run)
    scenario.play()
    assert "stopped for maintenance" in scenario.causes["A"]
    await rig.stop()
