"""Cases in which a fleet could stand still, or decide for ever, although work is possible."""

import pytest

from controller.kernel.messages import CONTINUE, Stopped
from models.build import build_model
from models.transport.layout import assigning, planning
from tests.traffic.test_batteries import BATTERY, CROSS
from tests.traffic.test_driving import rows
from tests.traffic.test_incidents import RING, driven, edge, wait_of
from tests.traffic.yard import Yard, layout_of, plant_of, simulated


def with_lengths(ways, **lengths):
    """Return a layout in which the edge from a to b has the length `ab`."""
    layout = layout_of(ways)
    for each in layout["edges"]:
        each["length"] = lengths.get(each["from"] + each["to"], 1)
    return layout


def report(yard, *levels):
    for number, level in enumerate(levels, 1):
        yard.act("device-status", resource=f"vehicle.{number}", battery=level)


def test_an_idle_vehicle_that_is_slow_to_leave_a_station_is_no_queue():
    plant = plant_of(with_lengths("a>b>c>d>a", bc=50), "a", {"p": "b"}, "ab")
    assert ("a", "b", 50, 51) in rows(simulated(plant, "p")[1], "edge")


def test_another_vehicle_takes_the_job_of_a_vehicle_whose_move_has_stopped():
    yard = Yard(plant_of(RING + " d-e-f", "e", {"p": "f"}, "bx", base=1), "p")
    yard.step([Stopped(1, "fault")])
    yard.play()
    assert (yard.done("load"), yard.open_jobs) == ([(2, "e")], 0)


def test_a_vehicle_out_of_service_gives_up_a_job_whose_loading_was_not_sent():
    yard = Yard(plant_of(RING, "a", {"p": "d"}, "az"), "p")
    yard.act("service", unsent=[1], resource="vehicle.1", on=False)
    assert yard.run.state.vehicles[0].job is None


def test_a_stopped_vehicle_does_not_keep_its_claim_on_a_charger():
    keys = {"chargers": ["c"], "parking": ["c"], "base": 1}
    yard = Yard(plant_of("c-a-b-x-y-z a-d a-e", "a", {"p": "b"}, "zdc", **keys))
    report(yard, 20)
    yard.act("service", resource="vehicle.1", on=False)
    yard.play()
    yard.act("device-status", resource="vehicle.2", battery=20)
    yard.play()
    assert yard.done("start-charging") == [(2, "c")]


def test_a_low_vehicle_that_cannot_afford_to_park_waits_for_the_charger_where_it_is():
    keys = {"chargers": ["c"], "parking": ["e"], "park_after": 0, "battery": BATTERY}
    yard = Yard(plant_of(with_lengths(CROSS, be=9), "a", {"p": "b"}, "ce", **keys))
    report(yard, 20, 20)
    yard.act("locate", vehicle="vehicle.2", at="d")
    yard.play()
    assert driven(yard, 2) == ""


def test_an_idle_vehicle_parks_as_soon_as_the_place_is_free():
    yard = Yard(plant_of(CROSS, "a", {"p": "d"}, "ce", parking=["c"], park_after=0), "p")
    yard.play()
    assert driven(yard, 2) == "bac"


def test_short_jobs_do_not_starve_a_job_that_needs_a_full_battery():
    # The long job needs 52% and the reserve. For short jobs, the vehicle charges only to 50%.
    keys = {"chargers": ["c"], "battery": BATTERY | {"start": 50, "enough": 50}}
    plant = plant_of(with_lengths(CROSS, ad=25), "a", {"p": "b", "q": "d"}, "c", **keys)
    ends = [end for _, end, *_ in rows(simulated(plant, "q" + "p" * 60)[1], "edge")]
    assert "b" not in ends[: ends.index("d")]


def test_calls_that_must_wait_do_not_use_up_the_planning_of_a_controller(monkeypatch):
    monkeypatch.setattr(planning, "EFFORT", 0)
    yard = Yard(plant_of(RING, "a", {"p": "b"}, "axz", handling=9), "p")
    yard.step([], after=1)
    monkeypatch.setattr(assigning, "_TOO_EARLY", 1)
    yard.order("p", "second")
    steps, step = [], yard.step
    monkeypatch.setattr(yard, "step", lambda *args: steps.append(args) or step(*args))
    yard.act("send", vehicle="vehicle.3", to="d")
    assert sum(inputs[0].name == CONTINUE for inputs, *_ in steps) < 3
    assert driven(yard, 3) == "d"


def test_a_call_is_served_behind_many_calls_that_have_no_way(monkeypatch):
    monkeypatch.setattr(assigning, "_NEXT_CALLS", 2)
    yard = Yard(plant_of(CROSS, "a", {"p": "b", "q": "d"}, "a"))
    yard.act("close-edge", **edge("a", "b"))
    yard.order("pppq")
    yard.play()
    assert yard.done("unload") == [(1, "d")]


def test_a_vehicle_that_was_sent_waits_for_its_way():
    yard = Yard(plant_of("a-b-c-d-e", "a", {"p": "b"}, "a", base=1))
    yard.act("send", vehicle="vehicle.1", to="e")
    yard.act("close-edge", **edge("d", "e"))
    yard.play()
    assert "a way to e" in wait_of(yard, 1)
    yard.act("open-edge", **edge("d", "e"))
    yard.play()
    assert driven(yard) == "bcde"


def test_a_vehicle_without_a_way_goes_where_it_was_sent_when_its_job_is_scrapped():
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "a"), "p")
    yard.act("close-edge", **edge("a", "b"))
    yard.play()
    yard.act("send", vehicle="vehicle.1", to="d")
    yard.act("scrap", job=1)
    assert driven(yard) == "d"


def test_a_vehicle_is_sent_to_the_nearest_node_of_a_station_that_it_can_reach():
    layout = layout_of(CROSS, stations={"s": {"pick": ["c", "e", "d"], "drop": ["c", "e", "d"]}})
    yard = Yard(plant_of(layout, "a", {"p": "s"}, "a"))
    yard.act("close-edge", **edge("a", "c"))
    yard.act("send", vehicle="vehicle.1", to="s")
    yard.play()
    assert driven(yard) == "d"


def test_an_edit_can_remove_a_vehicle_that_is_off_the_layout():
    yard = Yard(plant_of(RING, "a", {"p": "d"}, "ab"))
    yard.act("locate", vehicle="vehicle.2", at="off")
    yard.crash(build_model(plant_of(RING, "a", {"p": "d"}, "a")))
    del yard.held["vehicle.2"]
    yard.order("p")
    yard.play()
    assert not yard.open_jobs


@pytest.mark.parametrize(("chargers", "used"), [(["d"], [(1, "d")]), ([], [])])
def test_an_edit_can_remove_the_charger_to_which_a_vehicle_drives(chargers, used):
    yard = Yard(plant_of(CROSS, "a", {"p": "b"}, "e", chargers=["c"], base=1))
    report(yard, 20)
    yard.crash(build_model(plant_of(CROSS, "a", {"p": "b"}, "e", chargers=chargers, base=1)))
    yard.order("p")
    yard.play()
    assert (yard.done("start-charging"), yard.open_jobs) == (used, len(used))


def test_a_call_that_waited_for_a_busy_node_is_served_when_that_stop_is_given_up():
    # The home station and the goal share the node h, so a second trip waits for the first.
    stations = {name: {"pick": ["h"], "drop": ["h"]} for name in ("home", "near")}
    layout = layout_of("a-x-y-h-b h-c", stations=stations)
    yard = Yard(plant_of(layout, "home", {"p": ["near"]}, "ab", handling=100, base=1))
    yard.act("service", resource="vehicle.2", on=False)
    yard.order("pp")
    yard.act("service", resource="vehicle.2", on=True)
    yard.act("scrap", job=1)
    yard.play()
    assert not yard.open_jobs
