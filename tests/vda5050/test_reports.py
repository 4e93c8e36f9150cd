"""What a vehicle's messages do to its status and its alarms, also if they are old or damaged."""

import json
import random
from asyncio import sleep

import pytest

from controller.live.device import LinkError
from drivers.vda5050.messages import MAX_MESSAGE_BYTES
from tests.support.rig import virtual
from tests.vda5050.bench import Bench, at

FAULT, WARNING = "vehicle fault", "vehicle warning"
FACTSHEET = {
    "typeSpecification": {"seriesName": "Mule", "agvClass": "CARRIER"},
    "protocolLimits": {"maxArrayLens": {"order.nodes": 20}, "timing": {"minOrderInterval": 0.1}},
    "protocolFeatures": {"agvActions": [{"actionType": "pick", "actionScopes": ["NODE"]}]},
}


def errors(level, kind="motorHot"):
    return {"errors": [{"errorType": kind, "errorLevel": level, "errorDescription": "92 °C"}]}


@pytest.mark.parametrize(
    ("change", "problem", "alarm", "says"),
    [
        (errors("FATAL"), "stopped by an error", FAULT, "error motorHot (92 °C)."),
        (errors("WARNING"), None, WARNING, "warning motorHot (92 °C)."),
        ({"safetyState": {"eStop": "MANUAL"}}, "in emergency stop", FAULT, "active (MANUAL)"),
        ({"safetyState": {"fieldViolation": True}}, "stopped by an obstacle", FAULT, "field"),
        ({"operatingMode": "SERVICE"} | errors("WARNING"), "in manual mode", FAULT, "is SERVICE"),
        ({"batteryState": {"batteryCharge": 9.5}}, None, WARNING, "battery is below 10%"),
        ({"agvPosition": at(3, 4)}, "not at a node", FAULT, "x = 3.0, y = 4.0"),
        (
            {"orderId": "x", "nodeStates": [{"sequenceId": 2}]},
            "busy with another order",
            "foreign commander",
            "the order 'x'",
        ),
    ],
)
@virtual
async def test_each_trouble_is_one_alarm_that_clears(change, problem, alarm, says):
    bench = await Bench().start()
    before = dict(bench.vehicle.state)
    bench.vehicle.report(**change)
    await sleep(5)
    assert (bench.problem, [*bench.reading.conditions]) == (problem, [alarm])
    assert says in bench.reading.conditions[alarm]
    bench.vehicle.report(**before)
    await sleep(0.1)
    assert (bench.problem, bench.reading.conditions) == (None, {})


@virtual
async def test_a_passer_by_and_the_answer_to_a_doubled_cancel_raise_no_alarm():
    bench = await Bench().start()
    bench.vehicle.report(
        safetyState={"fieldViolation": True}, **errors("WARNING", "noOrderToCancel")
    )
    await bench.move("ab")
    assert (bench.reading.conditions, bench.vehicle.orders) == ({}, [])
    bench.vehicle.report(safetyState={})
    await sleep(0.1)
    assert len(bench.vehicle.orders) == 1


@virtual
async def test_the_battery_s_noise_does_not_change_the_status():
    bench, levels = await Bench().start(), []
    for level in (79.9, 80.1, 79.2, 78.9, 79.1, 250):
        bench.vehicle.report(batteryState={"batteryCharge": level})
        await sleep(0.1)
        levels.append(bench.device.status["battery"])
    assert levels == [80, 80, 80, 78, 79, None]


@virtual
async def test_old_doubled_and_retained_states_change_nothing():
    bench = await Bench().start()
    vehicle = bench.vehicle
    old = vehicle.made(operatingMode="MANUAL")
    vehicle.report()
    future = vehicle.made(operatingMode="MANUAL", timestamp="2999-01-01T00:00:00Z", headerId=10**6)
    for state, retained in (old, False), (future, False), (vehicle.made(**errors("FATAL")), True):
        vehicle.say("state", state, retained)
        await sleep(0.01)
        assert bench.problem is None


@virtual
async def test_a_vehicle_is_offline_until_it_answers_a_later_request():
    bench = await Bench().start()
    vehicle, late = bench.vehicle, bench.vehicle.made()
    vehicle.answers = False
    vehicle.say("connection", {"connectionState": "CONNECTIONBROKEN"})
    vehicle.say("state", late)
    await sleep(0.1)
    assert (bench.problem, bench.reading.data) == ("offline", ())
    vehicle.answers = True  # the last will of an old connection may follow the new ONLINE
    await sleep(1)
    assert (bench.problem, bench.reading.data) == (None, ("a",))


@virtual
async def test_an_idle_vehicle_is_asked_rarely_and_a_silent_one_is_found():
    bench = await Bench().start()
    await sleep(600)
    bench.vehicle.sent.clear()
    await sleep(350)
    assert len(bench.vehicle.sent) == 10
    bench.vehicle.answers = False
    await sleep(46)
    assert bench.problem == "silent"


@virtual
async def test_a_vehicle_that_sends_states_but_hears_nothing_is_silent():
    bench = await Bench().start()
    bench.vehicle.answers = bench.vehicle.takes_orders = False
    await bench.move("ab")
    for _ in range(20):
        bench.vehicle.report()
        await sleep(1)
    assert "answers no request" in bench.reading.conditions[FAULT]
    bench.vehicle.answers = bench.vehicle.takes_orders = True
    await sleep(2)
    assert (bench.problem, len(bench.vehicle.orders)) == (None, 2)


@virtual
async def test_a_vehicle_is_silent_while_the_broker_is_down():
    bench = await Bench().start()
    bench.vehicle.is_up = False
    await sleep(12)
    assert (bench.reading, bench.problem) == (None, "silent")


@pytest.mark.parametrize(
    ("payload", "says"),
    [
        (b"[" * 100_000, "it is not a JSON object"),
        (b"\xff", "it is not a JSON object"),
        (b" " * MAX_MESSAGE_BYTES + b"{}", "it has more than 1,000,000 bytes"),
        (b'{"headerId": 1}', "`orderId` is missing"),
        (b'{"headerId": NaN}', "`headerId` has a wrong value"),
    ],
    ids=range(5),
)
@virtual
async def test_the_alarm_says_why_a_state_cannot_be_used(payload, says):
    bench = Bench()
    bench.vehicle.answers = False
    await bench.start()
    bench.vehicle.say("state", payload)
    await sleep(10)
    assert bench.reading.conditions[FAULT].endswith(f"because {says}.")
    assert not bench.device.ready


def damaged(value, rng):
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice([*value] if isinstance(value, dict) else range(len(value)))
        value = value.copy()
        value[key] = damaged(value[key], rng)
        return value
    return rng.choice([None, -1, 10**30, 1e308, "", "\ud800", "9" * 5000, [], [None], {}, True])


@virtual
async def test_no_damaged_message_ends_a_pick_or_breaks_the_driver():
    bench, rng = await Bench().start(), random.Random(1)
    await bench.load()
    vehicle = bench.vehicle
    vehicle.state |= errors("WARNING") | {"loads": [{"loadId": "1"}]}
    for _ in range(1000):
        state = vehicle.made()
        key = rng.choice([key for key in state if key not in ("actionStates", "orderId")])
        vehicle.say("state", state | {key: damaged(state[key], rng)})
        vehicle.say("factsheet", damaged(FACTSHEET, rng))
        vehicle.say("connection", json.dumps(damaged({"connectionState": "ONLINE"}, rng)).encode())
        await sleep(0.3)
    assert (bench.outcomes, len(bench.picks)) == ([], 1)
    vehicle.end_action()
    await sleep(70)
    assert len(bench.outcomes) == 1


@virtual
async def test_probe_shows_the_state_and_the_factsheet_and_sends_only_requests():
    bench = Bench()
    bench.vehicle.factsheet = FACTSHEET
    device = bench.section.vehicle_device(1, bench.site, bench.vehicle)
    seen = await device.observe()
    assert (seen.state, seen.values["node"], seen.values["battery"]) == ("idle", "a", 80)
    assert seen.problem == "The vehicle's factsheet lacks these actions: drop (NODE)."
    assert "series: Mule; class: CARRIER; actions: pick; nodes in an" in device.adaptations[0]
    sent = [message["actions"][0]["actionType"] for _, message in bench.vehicle.sent]
    assert (sent, device.memory) == (["factsheetRequest", "stateRequest"], {})
    bench.vehicle.answers = False
    await sleep(0.1)
    with pytest.raises(LinkError, match="sends no state on uagv/v2/acme/agv1/state"):
        await device.observe()
    unheard = bench.section.vehicle_device(1, bench.site, bench.vehicle)
    with pytest.raises(LinkError, match="check the spelling"):
        await unheard.observe()
    assert unheard.adaptations == []
