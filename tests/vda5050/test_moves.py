"""Moves, their orders and updates, and aborts."""

from asyncio import sleep
from dataclasses import replace

import pytest

from controller.kernel.messages import Done, Stopped
from drivers.base.site_map import MapEdge, MapNode
from tests.support.rig import virtual
from tests.support.vda5050_schemas import check_against_schemas
from tests.vda5050.bench import LINE, Bench, at, route


@virtual
async def test_one_order_is_extended_by_updates_that_start_at_the_end_of_the_base():
    bench = await Bench().start()
    await bench.move("abc", "de")
    bench.vehicle.reach("b")
    await sleep(0.1)
    assert (bench.outcomes, bench.reading.data) == ([Done(1)], ("b",))
    await bench.move("bcd", "e")
    first, update = bench.vehicle.orders
    assert (route(first), route(update)) == ("abcDE", "cdE")
    assert (update["orderId"], update["orderUpdateId"]) == (first["orderId"], 1)
    assert [node["sequenceId"] for node in update["nodes"]] == [4, 6, 8]
    assert [(e["sequenceId"], e["released"]) for e in update["edges"]] == [(5, True), (7, False)]
    bench.vehicle.reach("d")
    await sleep(0.1)
    await bench.move("cd", "e")
    assert bench.outcomes == [Done(1), Done(2), Done(3)]


@virtual
async def test_the_sequence_id_of_the_order_before_is_no_progress():
    bench = await Bench().start()
    bench.vehicle.takes_orders = False
    await bench.move("ab")
    order = bench.vehicle.orders[0]
    stale = {"lastNodeId": "b", "lastNodeSequenceId": 2}
    bench.vehicle.report(orderId=order["orderId"], nodeStates=order["nodes"], **stale)
    await sleep(2)
    assert bench.outcomes == []


@virtual
async def test_a_horizon_that_is_left_is_removed_before_a_pick():
    bench = await Bench().start()
    await bench.move("ab", "c")
    bench.vehicle.reach("b")
    await sleep(0.1)
    await bench.load("b")
    assert [(route(o), o["orderUpdateId"]) for o in bench.vehicle.orders] == [
        ("abC", 0),
        ("b", 1),
        ("b", 0),
    ]
    assert len(bench.picks) == 1


@virtual
async def test_an_abort_ends_the_first_edge_that_the_vehicle_has_not_passed():
    bench = await Bench().start()
    vehicle = bench.vehicle
    await bench.move("abcd")
    bench.device.cancel()
    await sleep(0.1)
    assert len(vehicle.instant("cancelOrder")) == 1
    vehicle.reach("b")
    vehicle.report(nodeStates=[], agvPosition=at(14))
    await sleep(1)
    await bench.move("bcd")
    assert bench.outcomes == [Done(1), Stopped(2, "cancelled", 1)]
    assert (len(vehicle.orders), bench.problem) == (1, None)
    await bench.move("bcd")
    retry = vehicle.orders[1]
    assert (route(retry), retry["orderUpdateId"]) == ("bcd", 0)
    position = retry["nodes"][0]["nodePosition"]
    assert position["allowedDeviationXY"] == position["allowedDeviationXy"] == 4.1


@virtual
async def test_an_unanswered_cancel_blocks_no_order_after_the_vehicle_has_restarted():
    bench = await Bench().start()
    vehicle = bench.vehicle
    await bench.move("ab")
    vehicle.is_heard = False
    bench.device.cancel()
    await sleep(60)
    assert (bench.outcomes, bench.problem) == ([], "silent")
    assert 3 < len(vehicle.instant("cancelOrder")) < 20
    await bench.start()
    vehicle.is_heard = True
    vehicle.restart(agvPosition=at(3))
    await sleep(2)
    cancels = len(vehicle.instant("cancelOrder"))
    await bench.move("ab")
    vehicle.reach("b")
    await sleep(30)
    assert bench.outcomes == [Stopped(1, "cancelled", 1), Done(2)]
    assert len(vehicle.instant("cancelOrder")) == cancels


@pytest.mark.parametrize(
    ("state", "outcomes", "orders", "problem"),
    [
        ({"agvPosition": at(4)}, [], ["abc", "abc"], None),
        ({"agvPosition": at(9.7)}, [], ["abc", "abc"], None),
        ({"agvPosition": at(14)}, [Done(1)], ["abc"], None),
        ({"agvPosition": at(4, 3)}, [], ["abc"], "not at a node"),
        ({"agvPosition": at(4, mapId="cellar")}, [Stopped(1, "doubt")], ["abc"], "not at a node"),
        ({"agvPosition": at(0, positionInitialized=False)}, [], ["abc"], "not localized"),
        ({"agvPosition": at(40), "lastNodeId": "b"}, [Stopped(1, "doubt")], ["abc"], None),
        ({"lastNodeId": "b"}, [Done(1)], ["abc"], None),
        ({}, [Stopped(1, "doubt")], ["abc"], None),
    ],
)
@virtual
async def test_a_restarted_vehicle_continues_only_from_its_way(state, outcomes, orders, problem):
    bench = await Bench().start()
    await bench.move("abc")
    bench.vehicle.restart(**state)
    await sleep(5)
    assert (bench.outcomes, bench.problem) == (outcomes, problem)
    assert [*map(route, bench.vehicle.orders)] == orders
    assert len({order["orderId"] for order in bench.vehicle.orders}) == len(orders)


@virtual
async def test_a_vehicle_without_a_last_node_is_followed_by_its_position():
    bench = Bench()
    vehicle = bench.vehicle
    vehicle.restart(lastNodeId="0", agvPosition=at(10.2))
    await bench.start()
    assert bench.device.status["node"] == "b"
    await bench.move("bcd")
    assert bench.device.status["node"] is None
    vehicle.report(lastNodeId="", nodeStates=vehicle.state["nodeStates"][1:], agvPosition=at(21))
    await sleep(0.1)
    await bench.move("cd")
    assert bench.outcomes == [Done(1)]
    vehicle.report(nodeStates=[], agvPosition=at(29.9))
    await sleep(0.1)
    assert (bench.outcomes, bench.reading.data) == ([Done(1), Done(2)], ("d",))


@virtual
async def test_a_vehicle_that_drops_three_orders_has_a_fault():
    bench = await Bench().start()
    await bench.move("ab")
    for _ in range(3):
        bench.vehicle.report(nodeStates=[])
        await sleep(2)
    assert (bench.outcomes, len(bench.vehicle.orders)) == ([Stopped(1, "fault")], 3)


@pytest.mark.parametrize("pauses", [False, True])
@virtual
async def test_a_hold_releases_nothing_and_pauses_only_if_the_config_says_so(pauses):
    bench = await Bench(pause_on_hold=pauses).start()
    vehicle = bench.vehicle
    await bench.move("abc")
    vehicle.reach("b")
    bench.held = True
    await sleep(0.1)
    await bench.move("bcd")
    assert (len(vehicle.orders), bool(vehicle.instant("startPause"))) == (1, pauses)
    vehicle.report(paused=True)
    await bench.start()
    assert bench.problem == (None if pauses else "paused")
    bench.held = False
    await sleep(2)
    assert (len(vehicle.orders), bool(vehicle.instant("stopPause"))) == (1, pauses)
    vehicle.report(paused=False)
    await sleep(2)
    assert [*map(route, vehicle.orders)] == ["abc", "cd"]
    vehicle.sent.clear()
    vehicle.report(paused=True)
    await sleep(2)
    assert (bench.problem, vehicle.instant("stopPause")) == ("paused", [])


@virtual
async def test_the_order_of_an_abandoned_vehicle_is_cancelled_when_it_returns():
    bench = await Bench().start()
    await bench.move("ab")
    bench.device.forget_task()
    bench.held = True
    await sleep(1)
    assert bench.vehicle.instant("cancelOrder")
    assert (bench.device.task, bench.outcomes, bench.device.status["node"]) == (None, [], None)


@virtual
async def test_orders_keep_the_limits_of_the_factsheet():
    bench = Bench()
    bench.vehicle.factsheet = {
        "protocolLimits": {
            "maxStringLens": {"idLen": 8, "idNumericalOnly": True},
            "maxArrayLens": {"order.nodes": 3},
            "timing": {"minOrderInterval": 5},
        }
    }
    await bench.start()
    await bench.move("abcd", "e")
    bench.vehicle.reach("b")
    await sleep(0.1)
    await bench.move("bcd", "e")
    assert [*map(route, bench.vehicle.orders)] == ["abc"]
    await sleep(1.5)
    first, update = bench.vehicle.orders
    assert route(update) == "cd"
    ids = first["orderId"], *(edge["edgeId"] for edge in first["edges"])
    assert [(len(id), id.isdecimal()) for id in ids] == [(8, True)] * 3
    assert "does not allow an id such as 'a'" in bench.reading.conditions["vehicle warning"]


@virtual
async def test_the_horizon_is_cut_so_that_a_message_is_short_enough():
    bench = Bench(version="2.1")
    bench.vehicle.factsheet = {"protocolLimits": {"maxStringLens": {"msgLen": 800}}}
    await bench.start()
    await bench.move("ab", "cde")
    assert route(bench.vehicle.orders[0]) == "abC"  # a node and its edge take about 200 bytes


@pytest.mark.parametrize("version", ["2.0", "2.1"])
@virtual
async def test_the_fields_and_actions_of_the_layout_are_sent_once(version):
    horn, pick = ({"actionType": kind, "blockingType": "NONE"} for kind in ("horn", "pick"))
    node = MapNode(10.0, 0.0, "map", {"theta": 1.5, "actions": [horn, pick]})
    edge = MapEdge("E1", speed=0.5, fields={"orientation": 0.0, "actions": [horn]})
    site = replace(LINE, nodes={**LINE.nodes, "b": node}, edges={**LINE.edges, ("a", "b"): edge})
    bench = await Bench(site, version=version).start()
    await bench.move("ab", "c")
    bench.vehicle.reach("b")
    await sleep(0.1)
    await bench.move("bc")
    first, update = bench.vehicle.orders
    node, edge = first["nodes"][1], first["edges"][0]
    assert node["nodePosition"] == {"x": 10, "y": 0, "mapId": "map", "theta": 1.5}
    assert (edge["edgeId"], edge["maxSpeed"], edge["orientation"]) == ("E1", 0.5, 0)
    actions = node["actions"] + edge["actions"]
    assert [action["actionType"] for action in actions] == ["horn", "horn"]
    assert actions[0]["actionId"] != actions[1]["actionId"]
    assert update["nodes"][0] == node | {"actions": []}
    check_against_schemas(version, bench.vehicle.sent)
