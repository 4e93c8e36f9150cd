"""No pick or drop happens twice, and what cannot be known is in doubt. Also charging."""

from asyncio import get_running_loop, sleep
from dataclasses import replace

import pytest

from controller.kernel.messages import Done, Stopped
from tests.support.rig import virtual
from tests.vda5050.bench import LINE, Bench, at


async def with_lost_pick(**keys):
    """Return a bench whose pick at b is sent, while the vehicle neither hears nor answers."""
    bench = await Bench(**keys).start()
    await bench.arrive_at_b()
    bench.vehicle.takes_orders = bench.vehicle.answers = False
    await bench.load("b")
    assert len(bench.picks) == 1
    assert bench.picks[0]["orderId"] in bench.journal
    return bench


@virtual
async def test_a_vehicle_with_no_order_of_ours_first_gets_one_without_actions():
    stations = {"mill": {"height": 0.8, "side": "left", "drop": {"height": 0.9}}}
    bench = Bench(replace(LINE, stations=stations), action_parameters={"height": 0, "lhd": "L1"})
    bench.vehicle.state["orderId"] = "0"  # which it may show after each restart
    await bench.start()
    await bench.load(op="unload")
    empty, drop = (order["nodes"] for order in bench.vehicle.orders)
    assert [node["actions"] for node in empty] == [[]]
    ((action,),) = (node["actions"] for node in drop)
    assert (action["actionType"], action["blockingType"]) == ("drop", "HARD")
    parameters = {each["key"]: each["value"] for each in action["actionParameters"]}
    expected = {"stationName": "mill", "loadId": "7", "height": 0.9, "lhd": "L1", "side": "left"}
    assert parameters == expected
    bench.vehicle.end_action()
    await sleep(0.1)
    assert bench.outcomes == [Done(1)]


@pytest.mark.parametrize("is_killed", [False, True])
@virtual
async def test_a_lost_pick_is_sent_again_only_after_a_proof_of_its_loss(is_killed):
    bench = await with_lost_pick()
    if is_killed:
        await bench.start()
    bench.vehicle.report()  # it may have been made before the order arrived
    await sleep(5)
    assert len(bench.picks) == 1
    bench.vehicle.takes_orders = bench.vehicle.answers = True
    await sleep(5)
    first, again = bench.picks
    assert (again["orderId"], again["nodes"]) == (first["orderId"], first["nodes"])


@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("keeps_old_id", [False, True])
@pytest.mark.parametrize("clock_step_s", [0, -1e6, 1e6])
@virtual
async def test_a_pick_is_in_doubt_after_a_restart_whatever_old_states_arrive(
    is_killed, keeps_old_id, clock_step_s
):
    bench = await with_lost_pick()
    vehicle, old = bench.vehicle, bench.vehicle.made()
    if is_killed:
        await bench.start()
    vehicle.restart(agvPosition=at(10), loads=[{}], orderId=old["orderId"] * keeps_old_id)
    vehicle.clock_s += clock_step_s
    vehicle.say("state", old, retained=True)
    vehicle.say("state", old)
    vehicle.takes_orders = vehicle.answers = True
    await sleep(5)
    assert (bench.outcomes, len(bench.picks)) == ([Stopped(2, "doubt")], 1)
    assert bench.cause.endswith("no longer knows its order. The vehicle reports a load.")


@virtual
async def test_a_pick_that_was_accepted_is_never_sent_again():
    bench = await Bench().start()
    await bench.arrive_at_b()
    saved = dict(bench.vehicle.state)
    await bench.load("b")
    bench.vehicle.report(**saved)  # after a power cut, the vehicle has loaded an old state
    await sleep(5)
    assert (bench.outcomes, len(bench.picks)) == ([Stopped(2, "doubt")], 1)


@virtual
async def test_a_restarted_controller_waits_for_a_pick_that_is_on_its_way():
    bench = await with_lost_pick()
    bench.vehicle.answers = True
    get_running_loop().call_later(0.4, bench.vehicle.take, bench.picks[0])
    await bench.start()
    assert (bench.outcomes, len(bench.picks)) == ([], 1)


@virtual
async def test_the_third_rejection_of_a_pick_is_a_fault_with_the_vehicle_s_reason():
    bench = await with_lost_pick()
    vehicle, take = bench.vehicle, bench.vehicle.take

    def reject_picks(order):
        about = [{"referenceKey": "orderId", "referenceValue": order["orderId"]}]
        if order["nodes"][0]["actions"]:
            vehicle.report(errors=[{"errorType": "orderError", "errorReferences": about}])
        else:
            take(order)

    vehicle.take, vehicle.takes_orders, vehicle.answers = reject_picks, True, True
    await sleep(10)
    assert len({pick["orderId"] for pick in bench.picks}) == 3
    assert bench.outcomes == [Stopped(2, "fault")]
    assert bench.cause == (
        "was rejected by the vehicle: orderError. Check `action_parameters` in the config."
    )


@virtual
async def test_a_pick_for_an_offline_vehicle_can_be_withdrawn():
    bench = await Bench().start()
    await bench.arrive_at_b()
    bench.vehicle.answers = False
    bench.vehicle.say("connection", {"connectionState": "OFFLINE"})
    await bench.load("b")
    bench.device.cancel()
    await sleep(0.1)
    assert (bench.outcomes, bench.picks) == ([Stopped(2, "cancelled")], [])


@virtual
async def test_a_pick_that_ended_while_the_controller_was_dead_is_done():
    bench = await with_lost_pick()
    vehicle = bench.vehicle
    vehicle.is_heard = False
    vehicle.take(bench.picks[0])
    vehicle.end_action()
    vehicle.is_heard = vehicle.answers = True
    await bench.start()
    assert (bench.outcomes, len(bench.picks)) == ([Done(2)], 1)


@virtual
async def test_a_vehicle_that_repeats_no_id_is_trusted_after_the_longest_delay():
    bench = Bench()
    bench.vehicle.repeats_ids = False
    await bench.start()
    await sleep(9)
    await bench.arrive_at_b()
    bench.vehicle.takes_orders = False
    await bench.load("b")
    await sleep(8)
    assert len(bench.picks) == 1
    await sleep(1)
    assert (len(bench.picks), bench.problem) == (2, None)


@virtual
async def test_a_pick_that_a_hold_kept_back_is_not_in_doubt_after_the_vehicle_restarts():
    bench = await Bench().start()
    await bench.arrive_at_b()
    bench.held = True
    await bench.load("b")
    bench.vehicle.restart(agvPosition=at(10))
    await sleep(5)
    assert not bench.picks
    bench.held = False
    await sleep(5)
    assert (bench.outcomes, len(bench.picks)) == ([], 1)


@virtual
async def test_an_aborted_pick_that_never_arrived_is_withdrawn():
    bench = await with_lost_pick()
    bench.device.cancel()
    await sleep(5)
    assert bench.outcomes == []
    bench.vehicle.answers = True
    await sleep(5)
    assert (bench.outcomes, len(bench.picks)) == ([Stopped(2, "cancelled")], 1)


@pytest.mark.parametrize(
    ("is_aborted", "status", "outcome"),
    [
        (False, "FAILED", Stopped(1, "fault")),
        (True, "FAILED", Stopped(1, "cancelled", 1)),
        (True, "FINISHED", Done(1)),
    ],
)
@virtual
async def test_the_vehicle_says_how_a_pick_ends(is_aborted, status, outcome):
    bench = await Bench().start()
    await bench.load()
    if is_aborted:
        bench.device.cancel()
        await sleep(0.1)
    bench.vehicle.end_action(status, resultDescription="The station\nis empty.")
    await sleep(2)
    assert (bench.outcomes, len(bench.picks)) == ([outcome], 1)
    assert is_aborted or bench.cause == "has failed in the vehicle: The station is empty."


@virtual
async def test_a_load_that_is_on_the_vehicle_is_not_picked_again():
    bench = await Bench().start()
    bench.vehicle.report(loads=[{"loadId": "7"}])
    await bench.load()
    assert (bench.outcomes, bench.picks) == ([Stopped(1, "fault")], [])


@virtual
async def test_a_vehicle_that_ignores_orders_raises_a_warning():
    bench = await with_lost_pick()
    bench.vehicle.answers = True
    await sleep(10)
    assert "ignores the orders" in bench.reading.conditions["vehicle warning"]


@virtual
async def test_resync_puts_the_task_in_doubt():
    bench = await with_lost_pick()
    bench.device.resync()
    bench.vehicle.answers = True
    await sleep(5)
    assert (bench.outcomes, len(bench.picks)) == ([Stopped(2, "doubt")], 1)


@virtual
async def test_charging_is_repeated_until_the_state_shows_it_and_ends_before_a_move():
    bench = await Bench().start()
    vehicle = bench.vehicle
    await bench.give("start-charging", node="a")
    assert (len(vehicle.instant("startCharging")) > 1, bench.outcomes) == (True, [])
    vehicle.report(batteryState={"batteryCharge": 80, "charging": True})
    await sleep(0.1)
    await bench.move("ab")
    assert (bool(vehicle.instant("stopCharging")), vehicle.orders) == (True, [])
    vehicle.report(batteryState={"batteryCharge": 81, "charging": False})
    await sleep(0.1)
    assert (bench.outcomes, len(vehicle.orders)) == ([Done(1)], 1)


@virtual
async def test_charging_that_fails_names_the_cause():
    bench = await Bench().start()
    await bench.give("start-charging", node="a")
    about = {"referenceKey": "actionId"}
    about["referenceValue"] = bench.vehicle.instant("startCharging")[-1]["actionId"]
    bench.vehicle.report(errors=[{"errorType": "noContact", "errorReferences": [about]}])
    await sleep(0.1)
    assert bench.outcomes == [Stopped(1, "fault")]
    assert bench.cause == "has failed in the vehicle: noContact."
