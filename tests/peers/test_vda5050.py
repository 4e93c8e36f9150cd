"""The real daemon controls vehicles that other people have written, through a real broker."""

import random
import time

import pytest

from tests.peers.vehicles import CONTROLLER, VEHICLES, Fleet
from tests.support.daemon import Site, until
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.vda5050_schemas import check_against_schemas

PICKED, DROPPED = {(1, "store"): 1}, {(1, "mill"): 1}


@pytest.fixture
def make_fleet(tmp_path, mosquitto):  # noqa: F811
    fleets = []

    def make(**options):
        fleets.append(fleet := Fleet(site, mosquitto(), **options))
        for vehicle in fleet.vehicles:
            vehicle.start()
        return fleet

    with Site(tmp_path) as site:
        yield make
        for fleet in fleets:
            fleet.close()


def run(fleet, *rows):
    return fleet.site.run("--orders", fleet.site.orders(*rows or ["A,for-mill,1"])).started()


def finish(fleet, jobs=1, patience_s=60):
    """Wait for the jobs, and for the end of each alarm."""

    def is_finished():
        time.sleep(0.2)
        return fleet.site.query("SELECT count(*) FROM orders WHERE ended IS NULL") == [(0,)]

    until(is_finished, patience_s)
    assert fleet.site.status()["completed"] == jobs
    until(lambda: not fleet.site.alarms(), 5)
    assert fleet.collisions() == []


def stopped_task(fleet, kind):
    (alarm,) = until(lambda: fleet.site.alarms(kind))
    return int(alarm["subject"].split()[-1]), alarm["text"]


def is_between_nodes(vehicle):
    return abs(vehicle.body["y"]) < 0.1 and 0.8 < vehicle.body["x"] < 3.2


def test_three_vehicles_carry_forty_jobs_through_losses_and_ten_kills(make_fleet):
    fleet, rng = make_fleet(count=3, speed=60), random.Random(1)
    fleet.relay.lost = fleet.relay.doubled = 0.2
    daemon = run(fleet, "A,for-mill,20", "B,for-lathe,20")
    for kill in range(10):
        until(lambda: fleet.transfers("start pick").total() > 3 * kill)  # noqa: B023
        time.sleep(rng.uniform(0, 0.5))
        daemon.kill()
        daemon = fleet.site.run().started()
    finish(fleet, 40, patience_s=200)
    picks, drops = fleet.transfers("start pick"), fleet.transfers("start drop")
    assert picks == fleet.transfers("pick") == {(job, "store"): 1 for job in range(1, 41)}
    assert drops == fleet.transfers("drop")
    assert sorted(job for job, _ in drops.elements()) == list(range(1, 41))
    assert all(vehicle.events("pick") for vehicle in fleet.vehicles)
    assert min(fleet.relay.counts[side, n] for side in (CONTROLLER, VEHICLES) for n in (0, 2)) > 50
    check_against_schemas("2.0", fleet.relay.sent)


def test_work_continues_after_restarts_of_the_broker(make_fleet):
    fleet = make_fleet(speed=15)
    run(fleet)
    for event in ("leave", "start pick", "start drop"):
        until(lambda: fleet.vehicles[0].events(event))  # noqa: B023
        fleet.broker.stop()
        time.sleep(0.6)
        fleet.broker.start()
    finish(fleet)
    assert (fleet.transfers("start pick"), fleet.transfers("start drop")) == (PICKED, DROPPED)


def test_a_restarted_vehicle_continues_its_move_but_its_pick_is_in_doubt(make_fleet):
    fleet = make_fleet(speed=6)
    (vehicle,) = fleet.vehicles
    run(fleet)
    until(lambda: is_between_nodes(vehicle))
    vehicle.kill()
    assert "not connected" in until(lambda: fleet.site.alarms("vehicle fault"))[0]["text"]
    vehicle.start()
    until(lambda: vehicle.events("start pick"))
    vehicle.kill()
    vehicle.start()
    task, text = stopped_task(fleet, "in doubt")
    assert "no longer knows its order. The vehicle reports no load." in text
    assert (fleet.transfers("start pick"), fleet.transfers("pick")) == (PICKED, {})
    fleet.site.ask("resolve", task=task, how="retry")
    finish(fleet)
    assert (fleet.transfers("pick"), fleet.transfers("drop")) == (PICKED, DROPPED)


def test_an_aborted_move_and_an_aborted_pick_can_be_retried(make_fleet):
    fleet = make_fleet(speed=5)
    (vehicle,) = fleet.vehicles
    run(fleet)
    for is_time in (lambda: is_between_nodes(vehicle), lambda: vehicle.events("start pick")):
        until(is_time)
        (task,) = until(lambda: fleet.site.status()["tasks"])
        fleet.site.ask("abort", task=task["task"])
        number, text = stopped_task(fleet, "aborted")
        assert "aborted while it ran" in text
        assert not vehicle.events("pick")
        fleet.site.ask("resolve", task=number, how="retry")
    finish(fleet)
    assert (fleet.transfers("pick"), fleet.transfers("drop")) == (PICKED, DROPPED)
    check_against_schemas("2.0", fleet.relay.sent)


def test_a_hold_pauses_the_vehicle_and_a_low_battery_is_charged_first(make_fleet):
    fleet = make_fleet(
        speed=8,
        pause_on_hold=True,
        transport={"chargers": ["p3"], "battery": {"runs_for": 3600, "charges_in": 3}},
        vehicle={"battery": 20, "options": {"fullBatteryChargeTime": 24 / 3600}},
    )
    (vehicle,) = fleet.vehicles
    run(fleet)
    until(lambda: vehicle.events("leave"))
    fleet.site.ask("hold")
    until(lambda: vehicle.events("startPause"))
    place = vehicle.body
    time.sleep(0.5)
    assert vehicle.body == place
    fleet.site.ask("resume")
    finish(fleet)
    events = [each["event"] for each in vehicle.events("stopPause", "startCharging", "pick")]
    assert events[:3] == ["stopPause", "startCharging", "pick"]
    assert vehicle.body["battery"] > 75
    check_against_schemas("2.0", fleet.relay.sent)


def test_a_rejected_pick_names_the_vehicle_s_reason(make_fleet):
    fleet = make_fleet(action_parameters={"stationType": "rack", "loadType": "EPAL"})
    run(fleet)
    assert "rejected by the vehicle: orderError" in stopped_task(fleet, "fault")[1]
    assert "invalid actionParameter" in fleet.site.alarms("vehicle warning")[0]["text"]
    assert not fleet.transfers("start pick")


def test_two_vehicles_of_version_2_1_work_through_losses_and_a_kill(make_fleet):
    fleet = make_fleet(count=2, version="2.1")
    report = fleet.site.spawn("probe", fleet.site.config).result()
    assert [each["values"]["node"] for each in report["devices"]] == ["p1", "p2"]
    assert {topic for topic, _ in fleet.relay.sent} == {"instantActions"}
    fleet.relay.lost = fleet.relay.doubled = 0.2
    daemon = run(fleet, "A,for-mill,3", "B,for-lathe,3")
    until(lambda: fleet.transfers("start pick").total() > 1)
    daemon.kill()
    fleet.site.run().started()
    finish(fleet, 6)
    assert fleet.transfers("start pick") == {(job, "store"): 1 for job in range(1, 7)}
    assert sorted(job for job, _ in fleet.transfers("start drop").elements()) == [*range(1, 7)]
    check_against_schemas("2.1", fleet.relay.sent)
