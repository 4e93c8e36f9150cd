"""Simulations that are worked out by hand. Every edge takes one second unless it says otherwise."""

import pytest

from tests.traffic.yard import layout_of, plant_of, simulated


def rows(trace, kind, vehicle=None):
    return [
        (row["from"], row["to"], row["start"], row["end"])
        for row in trace
        if row["kind"] == kind and vehicle in (None, int(row["resource"].split(".")[1]))
    ]


def test_a_trip_is_one_row_for_each_edge_with_the_handling_between():
    run, trace = simulated(plant_of("a-b-c", "b", {"p": "c"}, "a", handling=5), "p")
    assert rows(trace, "edge") == [("a", "b", 0, 1), ("b", "c", 6, 7)]
    assert [row["job"] for row in trace if row["kind"] == "edge"] == [None, 1]
    assert rows(trace, "transfer") == [("b", "vehicle.1", 1, 6), ("vehicle.1", "c", 7, 12)]
    assert run.now == 12


def test_the_quickest_way_counts_each_edges_own_speed():
    layout = layout_of("a-c a-b-c")
    layout["edges"][0] |= {"speed": 0.2}  # five seconds, against two edges of two seconds
    _, trace = simulated(plant_of(layout, "a", {"p": "c"}, "a", speed=0.5), "p")
    assert rows(trace, "edge") == [("a", "b", 0, 2), ("b", "c", 2, 4)]


def test_a_station_is_served_at_its_nearest_node_for_that_purpose():
    stations = {"S": {"pick": ["a", "c"], "drop": ["e"]}}
    _, trace = simulated(
        plant_of(layout_of("a-b-c-d-e", stations=stations), "S", {"p": "b"}, "d"), "p"
    )
    assert [row[:2] for row in rows(trace, "edge")] == [("d", "c"), ("c", "b")]


def test_a_follower_enters_a_node_only_when_the_other_vehicle_has_reached_its_next():
    plant = plant_of("a>b>c>d>e>a", "b", {"p": "e", "q": "d"}, "ba", handling=2)
    run, trace = simulated(plant, "pq")
    assert rows(trace, "edge", 1)[0] == ("b", "c", 2, 3)
    assert rows(trace, "edge", 2)[0] == ("a", "b", 3, 4)
    assert rows(trace, "wait") == [("a", "b", 0, 3)]
    assert run.state.traffic.waited == {"a": 3}


def test_an_idle_vehicle_leaves_the_way_in_time():
    run, trace = simulated(plant_of("a-b-c-d-e d-s", "a", {"p": "e"}, "ad"), "p")
    assert rows(trace, "edge", 2) == [("d", "s", 0, 1)]
    assert run.now == 4


def test_two_vehicles_swap_the_ends_of_an_aisle():
    # Users of other fleet managers report a deadlock here.
    stations = {"home": {"pick": ["a", "e"], "drop": ["a"]}}
    layout = layout_of("a-b-c-d-e c-s", stations=stations)
    plant = plant_of(layout, "home", {"p": "ea", "q": "ae"}, "ae")
    run, trace = simulated(plant, "pq")
    assert not run.state.jobs
    assert "s" in {row[1] for row in rows(trace, "edge")}


def test_a_vehicle_backs_away_so_that_another_can_leave_a_dead_end():
    plant = plant_of("a-x-b x-c", "x", {"p": "a"}, "xa", skip_calls=0)
    run, trace = simulated(plant, "p")
    assert len(rows(trace, "edge", 1)) == 3  # aside, back, and into the dead end
    assert len(rows(trace, "edge", 2)) == 2
    assert run.now == 5  # each of these moves holds x


def test_edges_that_cross_are_driven_one_after_the_other():
    layout = layout_of("a-b c-d a-c", stations={"home": {"pick": ["a", "c"], "drop": ["a"]}})
    points = {"a": (0, 0), "b": (1, 1), "c": (0, 1), "d": (1, 0)}
    layout["nodes"] = {name: {"x": x, "y": y} for name, (x, y) in points.items()}
    layout["edges"] += [{"from": "b", "to": "d", "two_way": True, "length": 9}]
    _, trace = simulated(plant_of(layout, "home", {"p": "b", "q": "d"}, "ac"), "pq")
    assert rows(trace, "edge") == [("a", "b", 0, 1), ("c", "d", 1, 2)]


@pytest.mark.parametrize(("skip_calls", "order"), [(0, [1, 2, 3, 4, 1]), (8, [1, 2, 3, 1, 4])])
def test_a_call_is_skipped_while_its_station_is_busy(skip_calls, order):
    # At 33 s, vehicle 2 is free, and vehicle 1 is still loading job 3 at the home station. Job 4
    # has the oldest call, but it waits there too. Job 1 can be fetched from b at once.
    layout = layout_of("h-b-c h-d-b h-e-d")
    plant = plant_of(layout, "h", {"p": "bc", "q": "d"}, "he", handling=10, skip_calls=skip_calls)
    _, trace = simulated(plant, "pqqq")
    picks = [row["job"] for row in trace if row["kind"] == "transfer" and "vehicle" in row["to"]]
    assert picks == order


def test_an_idle_vehicle_parks_after_its_time():
    plant = plant_of("a-b-c", "a", {"p": "b"}, "a", parking=["c"], park_after=20)
    _, trace = simulated(plant, "p", until=100)
    assert rows(trace, "edge") == [("a", "b", 0, 1), ("b", "c", 21, 22)]


def test_a_trip_that_is_longer_than_its_lower_bound_begins_if_no_other_is_under_way():
    # The home's other node is the station itself, so the bound is 0, but the vehicle is at b.
    layout = layout_of("a>b>c>d>a", stations={"home": {"pick": ["a", "b"], "drop": ["b"]}})
    run, _ = simulated(plant_of(layout, "home", {"p": "a"}, "b"), "p", until=100)
    assert not run.state.jobs
