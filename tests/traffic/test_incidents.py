"""Closed edges, stopped vehicles and operators' actions, under control."""

import pytest

from controller.errors import Refused
from controller.kernel.messages import Overdue, Resolve, Stopped
from models.build import build_model
from models.transport.layout import planning
from tests.traffic.stress import explore, stressed_run
from tests.traffic.yard import Yard, plant_of

RING = "a-b-c-d a-x-y-z-d"  # a short way and a long way from a to d


def edge(start, end):
    return {"from": start, "to": end}


def driven(yard, vehicle=1):
    moves = [c for c in yard.commands if c.op == "move" and c.machine == vehicle]
    return "".join(command.details["base"][1] for command in moves)


def wait_of(yard, vehicle):
    return str(yard.model.describe(yard.run)["vehicles"][vehicle - 1])


def test_a_command_releases_the_base_and_names_the_horizon_up_to_the_next_stop():
    yard = Yard(plant_of("a-b-c-d-e-f", "e", {"p": "f"}, "a"), "p")
    assert yard.commands[0].details == {"base": ["a", "b", "c"], "horizon": ["d", "e"]}
    yard.play()
    assert [c.details["base"] for c in yard.commands[2:4]] == [["c", "d", "e"], ["d", "e"]]


def test_vehicles_drive_round_a_closed_edge_until_it_is_opened():
    yard = Yard(plant_of(RING, "a", {"p": "d"}, "a"))
    yard.act("close-edge", **edge("c", "b"))
    yard.order("p")
    yard.play()
    yard.act("open-edge", **edge("b", "c"))
    yard.order("p", "second")
    yard.play()
    assert driven(yard) == "xyzd" + "cba" + "bcd"


def test_a_loaded_vehicle_waits_for_the_only_way_and_that_is_no_deadlock():
    yard = Yard(plant_of("a-b-c", "a", {"p": "c"}, "a"), "p")
    yard.act("close-edge", **edge("b", "c"))
    yard.play()
    assert "a way to c, which closed edges" in wait_of(yard, 1)
    assert not yard.model.deadlocked(yard.run)
    yard.act("open-edge", **edge("b", "c"))
    yard.play()
    assert not yard.open_jobs


def test_a_command_that_was_not_sent_gives_up_an_edge_that_is_closed():
    yard = Yard(plant_of(RING, "d", {"p": "a"}, "a"), "p")
    yard.held["vehicle.1"] = ["a"]  # the cell is held, so the vehicle has not got the command
    yard.act("close-edge", unsent=[1], **edge("b", "c"))
    assert [command.details["base"] for command in yard.running()] == [["a", "x", "y"]]


def test_a_stopped_vehicle_does_not_start_again_towards_a_closed_edge():
    yard = Yard(plant_of(RING, "d", {"p": "a"}, "a"), "p")
    yard.step([Stopped(1, "cancelled")])
    yard.act("close-edge", **edge("b", "c"))
    yard.step([Resolve(1, "retry")])
    assert not yard.running()
    yard.act("locate", vehicle="vehicle.1", at="a")
    yard.play()
    assert not yard.open_jobs


def test_a_silent_vehicle_keeps_all_that_was_released_and_loses_its_job():
    yard = Yard(plant_of(RING + " x-s", "d", {"p": "z"}, "bs"), "p")
    assert yard.held["vehicle.1"] == ["b", "c", "d"]
    yard.act("device-status", resource="vehicle.1", problem="silent")
    yard.play(skip=["vehicle.1"])
    assert (driven(yard, 2), yard.open_jobs) == ("", 1)  # the silent vehicle may be at d
    yard.step([Stopped(1, "doubt")])
    yard.act("locate", vehicle="vehicle.1", at="b")
    yard.play()
    assert (yard.done("load"), yard.open_jobs) == ([(2, "d")], 0)


def test_the_others_drive_round_a_vehicle_whose_move_is_overdue():
    yard = Yard(plant_of(RING + " c-s", "a", {"p": "s", "q": "d"}, "ax", base=1), "pq")
    for _ in range(2):  # vehicle 1 loads, and reaches b
        yard.end(next(command for command in yard.running() if command.machine == 1), after=1)
    stalled = next(command for command in yard.running() if command.machine == 1)
    yard.play(skip=["vehicle.1"])
    yard.step([Overdue(stalled.task)], after=60)
    yard.play(skip=["vehicle.1"])
    assert yard.done("unload") == [(2, "d")]


def test_a_vehicle_out_of_service_ends_its_base_and_gets_nothing_more():
    yard = Yard(plant_of("a-b-c-d-e", "e", {"p": "d"}, "a"), "p")
    yard.act("service", resource="vehicle.1", on=False)
    yard.play()
    assert (driven(yard), yard.held["vehicle.1"]) == ("bc", ["c"])


def test_a_vehicle_out_of_service_does_not_get_a_command_that_was_waiting():
    yard = Yard(plant_of("a-b-c-d", "b", {"p": "d"}, "a"), "p")
    for _ in range(2):
        yard.end(yard.running()[0])
    yard.act("service", unsent=[3], resource="vehicle.1", on=False)
    assert (yard.running(), yard.run.state.vehicles[0].path) == ([], ["b"])


def test_a_sent_vehicle_delivers_its_job_first_and_can_stay():
    yard = Yard(plant_of(RING, "a", {"p": "b"}, "a"), "pp")
    yard.act("send", vehicle="vehicle.1", to="x", stay=True)
    yard.play()
    assert (driven(yard), yard.open_jobs) == ("bax", 1)
    assert not yard.run.state.vehicles[0].in_service


def test_a_vehicle_parks_elsewhere_if_its_nearest_place_cannot_be_reached():
    # Users of other fleet managers report that it does not park at all.
    yard = Yard(plant_of(RING, "a", {"p": "b"}, "a", parking=["b", "z"]))
    for start in "ac":
        yard.act("close-edge", **edge(start, "b"))
    yard.play()
    assert driven(yard) == "xyz"


@pytest.mark.parametrize(
    ("name", "args", "cause"),
    [
        ("close-edge", edge("a", "c"), "No edge joins a and c"),
        ("close-edge", edge("a", "nowhere"), "no node 'nowhere'"),
        ("send", {"vehicle": "vehicle.3", "to": "a"}, "no vehicle 'vehicle.3'"),
        ("locate", {"vehicle": "vehicle.1", "at": "d"}, "held by vehicle.2"),
    ],
)
def test_a_wrong_action_is_refused_with_its_cause(name, args, cause):
    with pytest.raises(Refused, match=cause):
        Yard(plant_of(RING, "a", {"p": "b"}, "ad")).act(name, **args)


def without_starts():
    plant = plant_of(RING, "a", {"p": "d"}, "ab")
    return plant.model_copy(update={"transport": plant.transport.model_copy(update={"start": []})})


def test_the_first_positions_that_vehicles_report_replace_the_assumed_ones():
    yard = Yard(without_starts())
    first, second = (vehicle.path[0] for vehicle in yard.run.state.vehicles)
    yard.act("device-status", resource="vehicle.1", node=second)
    yard.act("device-status", resource="vehicle.2", node="z")
    yard.act("device-status", resource="vehicle.1", node=first)  # only the first report counts
    assert [vehicle.path for vehicle in yard.run.state.vehicles] == [[second], ["z"]]


def test_nothing_moves_while_a_vehicle_could_be_anywhere():
    yard = Yard(without_starts())
    yard.act("device-status", resource="vehicle.2", problem="silent")
    yard.order("p")
    assert not yard.running()
    assert "the position of vehicle.2" in wait_of(yard, 1)
    yard.act("locate", vehicle="vehicle.2", at="off")
    yard.play()
    assert not yard.open_jobs


def test_an_edit_of_the_layout_keeps_what_is_released_and_plans_the_rest_again():
    yard = Yard(plant_of(RING + " d-e", "e", {"p": "d"}, "a"), "p")
    with pytest.raises(Refused, match="a place that is gone"):
        yard.crash(build_model(plant_of("a-b c-d a-x-y-z-d-e", "e", {"p": "d"}, "a")))
    yard.crash(build_model(plant_of("a-b-c a-x-y-z-d-e", "e", {"p": "d"}, "a")))
    yard.play()
    assert driven(yard) == "bc" + "baxyzde" + "d"


def test_a_controller_leaves_long_planning_to_its_next_steps(monkeypatch):
    monkeypatch.setattr(planning, "EFFORT", 0)
    yard = Yard(plant_of(RING, "a", {"p": "d"}, "abx"))
    steps, step = [], yard.step
    monkeypatch.setattr(yard, "step", lambda *args: steps.append(args) or step(*args))
    yard.order("ppp")
    assert [inputs[0].name for inputs, *_ in steps[:2]] == ["orders", "continue"]
    yard.play()
    assert not yard.open_jobs


@pytest.mark.parametrize("first", [0, 20])
def test_seeded_runs_with_incidents_finish_without_a_collision(first):
    assert all(stressed_run(seed)["tasks"] for seed in range(first, first + 20))


@pytest.mark.parametrize(
    ("ways", "start"),
    [("a-x-b x-c", "ab"), ("a>b>c>x>a", "abc"), ("a-x-y-b x-s y-c", "bca"), ("a>x>b>a x-c", "cb")],
)
def test_every_order_of_events_finishes(ways, start):
    assert explore(Yard(plant_of(ways, "a", {"p": "bc", "q": "cb"}, start), "pq")) > 10


def test_the_exploration_finds_a_deadlock_if_vehicles_do_not_make_way(monkeypatch):
    monkeypatch.setattr(planning.Planner, "_push", lambda *args: False)
    monkeypatch.setattr(planning.Planner, "_after_all_plans", lambda *args: False)
    with pytest.raises(AssertionError, match="deadlock"):
        explore(Yard(plant_of("a-x-b x-c", "a", {"p": "b"}, "ab"), "p"))


def test_a_vehicle_that_an_edit_adds_starts_at_a_free_node():
    plant = without_starts()
    more = plant.model_copy(
        update={"transport": plant.transport.model_copy(update={"vehicles": 3})}
    )
    yard, third = Yard(plant), build_model(more).components.fleet.starts[2]
    yard.act("locate", vehicle="vehicle.1", at=third)
    yard.crash(build_model(more))
    assert len({vehicle.path[0] for vehicle in yard.run.state.vehicles}) == 3
