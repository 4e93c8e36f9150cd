"""The alarm for a trip that has no way."""

import asyncio

from tests.support.fleet_rig import AISLE, FleetRig
from tests.support.rig import virtual
from tests.traffic.test_batteries import BATTERY, CROSS
from tests.traffic.test_incidents import edge
from tests.traffic.test_progress import with_lengths
from tests.traffic.yard import Yard, plant_of


def alarms(yard):
    return {subject: text for (_, subject), text in yard.model.operator_calls(yard.run).items()}


def test_a_loaded_vehicle_raises_the_alarm_after_a_minute_even_across_a_restart():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "a"), "p")
    yard.act("close-edge", **edge("a", "b"))
    yard.end(yard.running()[0])
    yard.step([], after=59)
    assert not alarms(yard)
    yard.crash()
    yard.play()
    assert (yard.run.now, alarms(yard)) == (60, {"vehicle.1": "vehicle.1 has no way to b."})
    yard.act("open-edge", **edge("a", "b"))
    assert not alarms(yard)


def test_a_job_behind_a_stopped_vehicle_raises_the_alarm():
    yard = Yard(plant_of(CROSS, "a", {"p": "e"}, "ab"))
    yard.act("service", resource="vehicle.2", on=False)
    yard.order("p")
    yard.play()
    assert alarms(yard) == {"a": "No vehicle has a way to carry job 1 (p) from a to e."}


def test_a_low_vehicle_that_is_cut_off_from_the_chargers_raises_the_alarm():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "e", chargers=["c"]))
    yard.act("close-edge", **edge("a", "c"))
    yard.act("device-status", resource="vehicle.1", battery=20)
    yard.play()
    assert alarms(yard) == {"vehicle.1": "vehicle.1 has no way to a charger."}


def test_a_job_whose_detour_is_too_long_for_a_full_battery_raises_the_alarm():
    layout = with_lengths("c-a-b a>x>b b>y>a", ax=95)
    yard = Yard(plant_of(layout, "a", {"p": "b"}, "c", chargers=["c"], battery=BATTERY))
    yard.act("close-edge", **edge("a", "b"))
    yard.order("p")
    yard.play()
    assert list(alarms(yard)) == ["a"]


def test_a_job_that_only_waits_for_a_busy_vehicle_raises_no_alarm():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "a"), "pp")
    yard.act("close-edge", **edge("a", "c"))
    yard.step([], after=100)
    assert not alarms(yard)


@virtual
async def test_the_controller_lists_the_alarm_until_the_way_is_open(tmp_path):
    rig = await FleetRig(tmp_path, AISLE).started()
    await rig.act("close-edge", **edge("store", "middle"))
    await rig.order(("A", "housing"))
    await asyncio.sleep(61)
    assert [alarm.subject for alarm in rig.alarms("no way")] == ["store"]
    await rig.kill()
    await rig.started()
    await rig.act("open-edge", **edge("store", "middle"))
    await rig.finish()
    assert not rig.alarms("no way")
