"""The emulated VDA 5050 vehicle and its referee, against messages that are written by hand."""

import json
import random
from dataclasses import replace
from itertools import count, pairwise

import pytest

from controller.errors import Refused
from controller.kernel.distributions import Constant
from emulator.cell import Cell
from emulator.equipment.layout import (
    Battery,
    Layout,
    Point,
    Road,
    Roads,
    Station,
    Step,
    TimeTable,
)
from emulator.plcs.vda5050.vehicle import Traits

#  a - b - c - d      Each edge takes 10 s. Only a - b and b - c have a way back.
#                     The edge from n to s crosses b - c. The edge from y to z shares a zone
#  y - z              with c - d.
NODES = {
    "a": Point(0, 0),
    "b": Point(10, 0),
    "c": Point(20, 0),
    "d": Point(30, 0),
    "n": Point(15, 5),
    "s": Point(15, -5),
    "y": Point(0, -9),
    "z": Point(10, -9),
}
EDGES = {(start, end): Road(10) for start, end in ("ab", "ba", "bc", "cb", "ns")}
EDGES |= {(start, end): Road(10, frozenset({"door"})) for start, end in ("cd", "yz")}
STOPS = {"store": ["a"], "mill": ["c"]}
HEADER = {"headerId": 0, "timestamp": "", "version": "", "manufacturer": "", "serialNumber": ""}
_ids = count()


def action(kind, **parameters):
    given = [{"key": key, "value": value} for key, value in parameters.items()]
    keys = {"actionId": f"{kind} {next(_ids)}", "blockingType": "HARD", "actionParameters": given}
    return {"actionType": kind} | keys


def order(name, base, horizon="", update=0, first=0, last_action=None, deviation=0):
    nodes = [
        {
            "nodeId": node,
            "sequenceId": first + 2 * index,
            "released": index < len(base),
            "nodePosition": {"x": NODES[node].x, "y": NODES[node].y, "mapId": "map"},
            "actions": [last_action] if last_action and index == len(base) - 1 else [],
        }
        for index, node in enumerate(base + horizon)
    ]
    nodes[0]["nodePosition"]["allowedDeviationXY"] = deviation
    edges = [
        {"edgeId": "e", "sequenceId": end["sequenceId"] - 1, "released": end["released"]}
        | {"startNodeId": start["nodeId"], "endNodeId": end["nodeId"], "actions": []}
        for start, end in pairwise(nodes)
    ]
    return HEADER | {"orderId": name, "orderUpdateId": update, "nodes": nodes, "edges": edges}


def pick(job=7, station="store"):
    return action("pick", loadId=str(job), stationName=station)


def drop(job=7, station="mill"):
    return action("drop", loadId=str(job), stationName=station)


class Floor:
    def __init__(self, start="a", speed=1, **keys):
        self.now = 0.0
        roads = Roads(NODES, EDGES, tuple(start), STOPS, STOPS, chargers=["a"])
        layout = Layout(
            (Station("store", number=1), Station("mill", number=2)),
            {(1, 1): Step("mill", Constant(1))},
            transport=TimeTable(len(start), 1, {}, False, handling=Constant(4)),
            roads=replace(roads, **keys),
        )
        self.cell = Cell(layout, lambda: self.now, speed)
        self.vehicle, self.sent = self.cell.fleet[1], []
        self.vehicle.listeners.append(lambda topic, text: self.sent.append((topic, text)))

    def send(self, message, wait=0, to=1):
        self.cell.fleet[to].receive("order", json.dumps(message).encode())
        return self.wait(wait)

    def instant(self, kind, wait=0):
        message = HEADER | {"actions": [action(kind)]}
        self.vehicle.receive("instantActions", json.dumps(message).encode())
        return self.wait(wait)

    def wait(self, seconds):
        self.now += seconds
        self.cell.advance()
        return self.latest("state")

    def latest(self, wanted):
        return next((json.loads(text) for topic, text in self.sent[::-1] if topic == wanted), None)


def warnings(state):
    return [error["errorType"] for error in state["errors"]]


def statuses(state):
    return [(each["actionType"], each["actionStatus"]) for each in state["actionStates"]]


def test_a_vehicle_stops_at_the_end_of_its_base_until_an_update_releases_more():
    floor = Floor()
    state = floor.send(order("1", "ab", "cd"), wait=25)
    assert (state["lastNodeId"], state["lastNodeSequenceId"], state["driving"]) == ("b", 2, False)
    assert [node["released"] for node in state["nodeStates"]] == [False, False]
    assert floor.send(order("1", "bc", update=1, first=2), wait=9)["driving"]
    state = floor.wait(1)
    assert (state["lastNodeId"], state["orderUpdateId"], state["nodeStates"]) == ("c", 1, [])


def test_an_update_on_the_way_is_driven_without_a_stop_and_speed_divides_the_times():
    floor = Floor(speed=2)
    floor.send(order("1", "ab"), wait=2)
    assert floor.send(order("1", "bcd", update=1, first=2), wait=12.9)["lastNodeId"] == "c"
    assert floor.wait(0.1)["lastNodeId"] == "d"


@pytest.mark.parametrize(
    ("message", "warning"),
    [
        (order("1", "ab", "c", update=1), None),
        (order("1", "bc", update=0, first=2), "orderUpdateError"),
        (order("1", "abc", update=2), "orderUpdateError"),
        (order("1", "bc", update=2, first=4), "orderUpdateError"),
        (order("2", "bc"), "orderError"),  # a horizon keeps the first order active
    ],
)
def test_a_repeat_is_ignored_and_an_order_that_does_not_fit_is_rejected(message, warning):
    floor = Floor()
    floor.send(order("1", "ab", "c", update=1), wait=10)
    state = floor.send(message, wait=20)
    assert (state["orderId"], state["orderUpdateId"], state["lastNodeId"]) == ("1", 1, "b")
    assert warnings(state) == ([warning] if warning else [])
    assert not floor.cell.violations


def test_a_job_is_carried_to_its_station():
    floor = Floor()
    assert statuses(floor.send(order("1", "a", last_action=pick()), 3)) == [("pick", "RUNNING")]
    assert floor.wait(1)["loads"] == [{"loadId": "7"}]
    state = floor.send(order("2", "abc", last_action=drop()), wait=24)
    assert (statuses(state), state["loads"]) == ([("drop", "FINISHED")], [])
    assert floor.cell.jobs == {7: ("mill", 0)}
    assert [(task.start, task.end) for task in floor.cell.tasks] == [(0, 4), (24, 28)]


@pytest.mark.parametrize("stitched", [False, True])
def test_an_earlier_order_or_an_action_on_the_stitch_node_runs_again(stitched):
    floor, once = Floor(), pick()
    floor.send(first := order("1", "a", last_action=once), wait=5)
    if not stitched:
        floor.send(order("2", "a"))
    state = floor.send(order("1", "a", update=1, last_action=once) if stitched else first, 5)
    assert statuses(state) == [("pick", "FAILED")]
    assert floor.cell.violations == [
        "vehicle.1: pick: Job 7 would be picked twice. It is on board already."
    ]


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        ([("abc", pick(station="mill"))], "Job 7 is not at mill"),
        ([("ab", pick())], "is at b, where it cannot pick from the station store"),
        ([("a", pick()), ("a", pick(8))], "The vehicle is full"),
        ([("a", pick()), ("ab", drop())], "is at b, where it cannot drop at the station mill"),
        ([("a", pick()), ("abc", drop(8))], "Job 8 is not at vehicle.1"),
        ([("a", action("pick", stationName="store"))], "`loadId` is not the number of a job"),
        ([("ab", action("startCharging"))], "is at b, where there is no charger"),
        ([("ac", None)], "No edge leads from a to c"),
        ([("abcdc", None)], "No edge leads from d to c"),
    ],
)
def test_an_impossible_order_is_a_violation(orders, cause):
    floor = Floor()
    for number, (base, last) in enumerate(orders):
        floor.send(order(str(number), base, last_action=last), wait=50)
    (violation,) = floor.cell.violations
    assert cause in violation


@pytest.mark.parametrize(
    ("theirs", "ours", "cause"),
    [
        ("b", "ab", "vehicle.2 holds the node b"),
        ("bc", "ab", "vehicle.2 holds the node b"),  # the node that it is leaving
        ("cb", "ab", "vehicle.2 holds the node b"),  # the node that it has not reached yet
        ("ns", "bc", "vehicle.2 is on the crossing edge from n to s"),
        ("yz", "cd", "vehicle.2 is in the zone door"),
    ],
)
def test_the_referee_finds_each_kind_of_wrong_release(theirs, ours, cause):
    floor = Floor(start=ours[0] + theirs[0])
    floor.send(order("1", theirs), wait=9.9, to=2)
    state = floor.send(order("1", ours), wait=20)
    (violation,) = floor.cell.violations
    assert violation.endswith(f"would cause a collision, because {cause}.")
    assert (state["lastNodeId"], state["errors"][0]["errorLevel"]) == (ours[0], "FATAL")


@pytest.mark.parametrize(("theirs", "ours"), [("bc", "ab"), ("ns", "bc"), ("yz", "cd")])
def test_the_same_release_is_right_once_the_other_vehicle_has_arrived(theirs, ours):
    floor = Floor(start=ours[0] + theirs[0])
    floor.send(order("1", theirs), wait=10, to=2)
    assert floor.send(order("1", ours), wait=10)["lastNodeId"] == ours[1]
    assert not floor.cell.violations


@pytest.mark.parametrize(("released", "reached"), [(False, "a"), (True, "b")])
def test_a_closed_edge_is_open_only_for_an_earlier_release(released, reached):
    floor = Floor()
    floor.cell.referee.close("b", "a", released)
    assert floor.send(order("1", "aba"), wait=30)["lastNodeId"] == reached
    assert "is closed" in floor.cell.violations[0]


@pytest.mark.parametrize(("base", "seconds"), [("ab", 6), ("aba", 16)])
def test_a_cancel_stops_between_nodes_and_the_next_order_needs_a_wide_deviation(base, seconds):
    floor = Floor(start="ac")
    floor.send(order("1", "ab", last_action=pick()), wait=4)
    state = floor.instant("cancelOrder", wait=5)
    assert statuses(state) == [("pick", "FAILED"), ("cancelOrder", "FINISHED")]
    assert (state["orderId"], state["agvPosition"]["x"], state["nodeStates"]) == ("1", 4, [])
    with pytest.raises(Refused, match=r"has vehicle\.1 on it"):
        floor.cell.fleet[2].put("b")
    assert warnings(floor.instant("cancelOrder")) == ["noOrderToCancel"]
    assert "noRouteError" in warnings(floor.send(order("2", base, deviation=3.9)))
    assert floor.send(order("2", base, deviation=4.1), wait=seconds - 0.1)["driving"]
    state = floor.wait(0.1)
    assert (state["lastNodeId"], state["driving"], state["errors"]) == (base[-1], False, [])


@pytest.mark.parametrize(("seconds", "held"), [(9.94, {"a", "b"}), (9.96, {"b"})])
def test_a_vehicle_that_stops_within_its_braking_distance_reaches_the_node(seconds, held):
    floor = Floor()
    floor.send(order("1", "abc"), wait=seconds)
    floor.instant("startPause")
    assert floor.cell.referee.holders.keys() == held
    assert floor.instant("stopPause", wait=10.1)["lastNodeId"] == "c"


def test_some_vehicles_cancel_only_at_the_next_node():
    floor = Floor()
    floor.vehicle.traits = Traits(stops_at_once=False)
    floor.send(order("1", "abc"), wait=4)
    assert statuses(floor.instant("cancelOrder", wait=5)) == [("cancelOrder", "RUNNING")]
    state = floor.wait(20)
    assert (statuses(state), state["lastNodeId"]) == ([("cancelOrder", "FINISHED")], "b")


def test_a_pause_and_an_obstacle_delay_the_arrival_by_their_length():
    floor = Floor()
    floor.send(order("1", "ab"), wait=2)
    assert floor.instant("startPause", wait=7)["paused"]
    floor.instant("stopPause", wait=3)
    floor.vehicle.block()
    assert floor.wait(100)["safetyState"]["fieldViolation"]
    floor.vehicle.block(False)
    assert [floor.wait(each)["lastNodeId"] for each in (4.9, 0.1)] == ["a", "b"]


def test_a_restart_forgets_the_order_and_keeps_the_load():
    floor = Floor()
    floor.send(order("1", "a", last_action=pick()), wait=4)
    floor.send(order("2", "abc"), wait=15)
    floor.vehicle.cold_start()
    state = floor.wait(20)
    assert [state[key] for key in ("headerId", "orderId", "lastNodeId")] == [0, "", ""]
    assert (state["agvPosition"]["x"], state["loads"]) == (15, [{"loadId": "7"}])
    told = [json.loads(text)["connectionState"] for to, text in floor.sent if to == "connection"]
    assert told == ["CONNECTIONBROKEN", "ONLINE"]


def test_a_silent_vehicle_drives_to_the_end_of_its_base():
    floor = Floor()
    floor.send(order("1", "ab"))
    floor.vehicle.freeze()
    assert floor.send(order("1", "bc", update=1, first=2), wait=99)["lastNodeId"] == "a"
    floor.vehicle.freeze(False)
    assert [floor.wait(0)[key] for key in ("lastNodeId", "orderUpdateId")] == ["b", 0]


def test_a_battery_runs_down_and_charges():
    floor = Floor(battery=Battery(runs_for=100, charges_in=50, start=35))
    assert floor.send(order("1", "aba"), wait=60)["batteryState"]["batteryCharge"] == 15
    floor.instant("startCharging", wait=4)
    assert warnings(floor.send(order("2", "ab"))) == ["orderError"]
    battery = floor.instant("stopCharging")["batteryState"]
    assert battery == {"batteryCharge": pytest.approx(23), "charging": False}
    assert floor.send(order("2", "abcd"), wait=60)["lastNodeId"] == "c"
    assert floor.cell.violations == ["vehicle.1: The battery would become empty. It has 3.0% left."]


def test_a_jam_or_a_person_fails_a_pick_and_the_job_stays():
    floor = Floor()
    floor.send(order("1", "a", last_action=pick()), wait=2)
    floor.vehicle.jam()
    assert statuses(floor.wait(9)) == [("pick", "FAILED")]
    floor.send(order("2", "a", last_action=pick()), wait=2)
    floor.cell.remove_job(7)
    assert (statuses(state := floor.wait(9)), state["loads"]) == ([("pick", "FAILED")], [])
    assert not floor.cell.violations


def test_the_factsheet_lists_the_actions_that_the_layout_requires():
    floor = Floor(actions=frozenset({"beep"}))
    floor.instant("factsheetRequest")
    listed = floor.latest("factsheet")["protocolFeatures"]["agvActions"]
    scopes = {each["actionType"]: each["actionScopes"] for each in listed}
    assert (scopes["pick"], scopes["beep"]) == (["NODE"], ["NODE", "EDGE"])
    state = floor.send(order("1", "ab", last_action=action("beep")), wait=10)
    assert statuses(state) == [("beep", "FINISHED")]


def _damage(value, rng):
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = _damage(value[key], rng)
        return value
    return rng.choice([None, [], {}, "", "x", -1, 1.5, True, 10**400, float("nan"), [[]]])


def test_a_damaged_order_is_taken_or_refused_with_a_warning():
    rng, refused = random.Random(1), 0
    for _ in range(300):
        floor = Floor()
        message = json.loads(json.dumps(order("1", "aba", "b", last_action=pick())))
        state = floor.send(_damage(message, rng), wait=30)
        assert state["orderId"] or warnings(state)
        refused += "validationError" in warnings(state)
    assert refused > 150
