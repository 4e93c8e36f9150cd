"""A battery that runs for 100 s and charges in 100 s changes by one percent a second."""

import pytest

from controller.errors import ModelError
from controller.kernel.forking import fork
from tests.traffic.test_driving import rows
from tests.traffic.yard import Yard, plant_of, simulated

BATTERY = {"runs_for": 100, "charges_in": 100}
CROSS = "c-a-b a-d b-e"


def plant_with(node, ways=CROSS, **battery):
    return plant_of(ways, "a", {"p": "b"}, node, chargers=["c"], battery=BATTERY | battery)


def test_a_low_vehicle_charges_until_it_has_enough_before_it_takes_a_job():
    _, trace = simulated(plant_with("a", start=20), "p")
    assert rows(trace, "charge") == [("c", None, 1, pytest.approx(62))]  # from 19% to 80%
    assert rows(trace, "edge")[-1] == ("a", "b", pytest.approx(63), pytest.approx(64))


def test_many_short_trips_do_not_drain_the_battery():
    # Users of other fleet managers report that they do. Each job takes 2%, and the last one
    # before the charging may begin with 30%, and ends two edges from the charger.
    run, trace = simulated(plant_with("a"), "p" * 200)
    assert run.state.traffic.lowest_battery == pytest.approx(26)
    assert len(rows(trace, "charge")) >= 6


def test_a_vehicle_does_not_begin_a_trip_that_would_use_its_reserve():
    ways = "c-a-" + "-".join(f"n{n}" for n in range(14)) + "-b"  # 15% there, and 16% back
    assert not rows(simulated(plant_with("a", ways, start=41), "p")[1], "charge")
    assert rows(simulated(plant_with("a", ways, start=40), "p")[1], "charge")[0][2] == 1


def test_an_idle_vehicle_charges_and_a_full_one_makes_room_for_a_low_one():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "ae", chargers=["c"]))
    yard.act("device-status", resource="vehicle.1", battery=90)
    yard.play()
    assert yard.done("start-charging") == [(1, "c")]
    yard.act("device-status", resource="vehicle.2", battery=20)
    yard.play()
    assert yard.done("stop-charging") == [(1, "c")]
    assert yard.done("start-charging")[1:] == [(2, "c")]


@pytest.mark.parametrize(("level", "chosen"), [(50, 2), (85, 1)])
def test_a_charging_vehicle_gets_no_job_while_another_is_idle(level, chosen):
    # Users of other fleet managers report that it does. Vehicle 1 is the nearer one.
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "ce", chargers=["c"]))
    yard.act("device-status", resource="vehicle.1", battery=level)
    yard.play()
    yard.order("p")
    yard.play()
    assert yard.done("load") == [(chosen, "a")]


def test_a_reported_level_does_not_rise_by_itself():
    yard = Yard(plant_with("c"))
    yard.act("device-status", resource="vehicle.1", battery=15)
    yard.order("p")
    yard.play()
    yard.step([], after=1e4)
    assert not yard.running()
    assert not yard.model.deadlocked(yard.run)
    yard.act("device-status", resource="vehicle.1", battery=80)
    yard.play()
    assert not yard.open_jobs


@pytest.mark.parametrize(("level", "charger"), [(38, None), (37, "c")])
def test_a_vehicle_charges_before_it_is_pushed_further_than_its_battery_allows(level, charger):
    # On this one-way loop, vehicle 2 must drive ahead of the job to x, and from there to the
    # charger. These 28 edges and the reserve need 38%.
    there, back = (">".join(f"{name}{n}" for n in range(12)) for name in "nm")
    ways = f"a>s>{there}>b>x>{back}>z>a z-c"
    yard = Yard(plant_of(ways, "a", {"p": "b"}, "as", chargers=["c"], battery=BATTERY))
    yard.act("device-status", resource="vehicle.2", battery=level)
    yard.order("p")
    assert yard.run.state.traffic.batteries[2].charger == charger


def test_a_simulation_in_which_a_battery_runs_empty_is_an_error():
    # Each vehicle has the charge for the way to the charger, but not for letting the others pass.
    with pytest.raises(ModelError, match="A battery ran empty"):
        simulated(plant_with("ba", "c-a-b-x b-y-z-b", start=2), "p")


def test_a_forecast_does_not_wait_for_a_level_that_nobody_reports():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "c", chargers=["c"]))
    yard.act("device-status", resource="vehicle.1", battery=15)
    yard.order("p")
    yard.play()
    future = fork(yard.run)
    future.advance(2340)  # from 15% to 80%, if a whole charge takes an hour
    assert future.state.jobs
    future.advance(2343)
    assert not future.state.jobs


def test_a_vehicle_does_not_try_for_ever_to_park_behind_one_that_waits_for_a_charger():
    keys = {"chargers": ["c"], "parking": ["p"], "park_after": 5, "battery": BATTERY}
    yard = Yard(plant_of("c-h-a-b-p a-s b-t", "h", {"x": "s"}, "cba", **keys))
    for number, level in ((1, 20), (2, 5), (3, 100)):
        yard.act("device-status", resource=f"vehicle.{number}", battery=level)
    yard.play()
    assert [vehicle.path for vehicle in yard.run.state.vehicles] == [["c"], ["b"], ["a"]]


def test_a_vehicle_that_ends_its_charging_early_counts_as_full():
    ways = "c-a-" + "-".join(f"n{n}" for n in range(14)) + "-b"  # the trip needs 42%
    yard = Yard(plant_with("c", ways))
    yard.act("device-status", resource="vehicle.1", battery=35)
    yard.order("p")
    yard.play()
    yard.act("device-status", resource="vehicle.1", battery=95, charging=True)
    assert not yard.running()
    yard.act("device-status", resource="vehicle.1", battery=95, charging=False)
    yard.play()
    assert not yard.open_jobs
