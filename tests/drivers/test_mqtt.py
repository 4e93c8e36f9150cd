"""The MQTT link through a real mosquitto."""

import asyncio
import dataclasses
import json
from contextlib import aclosing

import pytest

from controller.kernel.messages import Done
from controller.live.device import LinkError
from drivers.mqtt.broker import topic_level
from drivers.mqtt.link import MqttLink, MqttSession
from tests.support.benches import LONG, Mqtt, task
from tests.support.mosquitto import PASSWORD
from tests.support.polling import outcome, poll_until, run_task

STATUS = {"version": 1, "boot": 1, "accepted": 0, "finished": 0, "opcode": 0, "result": 0}
STATUS |= {"heartbeat": 1}


class Closing(MqttLink):
    aclose = MqttLink.close


def link(access, timeout_s=10):
    return aclosing(Closing(MqttSession(access), "floor/mill", 1, timeout_s))


async def backlog(client):
    """All that the broker has for this client."""
    await client.subscribe("end")
    await client.publish("end")
    found = []
    async for message in client.messages:
        if message.topic.value == "end":
            return found
        found.append(message)
    raise AssertionError


async def test_nothing_is_retained_and_replaying_every_message_repeats_nothing(make_bench):
    bench = await make_bench(Mqtt)
    device, access = bench.device(), bench.broker.access
    async with access.client() as spy:
        await spy.subscribe("floor/#")
        for number in (1, 2):
            assert await run_task(device, task(number)) == Done(number)
        seen = await backlog(spy)
    assert sum(b'"args"' in message.payload for message in seen) >= 3
    async with access.client() as latecomer:
        await latecomer.subscribe("floor/#")
        assert [message for message in await backlog(latecomer) if message.retain] == []

    device.start(task(3, LONG))
    await poll_until(device, lambda reading: reading.running)
    async with access.client() as bridge:
        for message in [*seen, *reversed(seen)]:
            await bridge.publish(message.topic.value, message.payload, retain=True)
            reading = await device.read()
            assert (reading.running, reading.conditions) == (True, {})
    bench.end_long_task()
    assert await outcome(device) == Done(3)
    assert bench.ran == [(1, 0), (2, 0), (3, 0)]


async def test_a_retained_command_does_not_run_when_the_device_reconnects(make_bench):
    bench = await make_bench(Mqtt)
    command = {"sequence": 1, "boot": 1, "opcode": 1, "args": [0, 1, 1, 0, 1, 0]}
    async with bench.broker.access.client() as other, link(bench.broker.access) as ours:
        await bench.server.stop()
        await other.publish("floor/mill/1/command", json.dumps(command), 1, retain=True)
        await bench.server.start()
        await ours.write_heartbeat(1)
        assert bench.ran == []
        await other.publish("floor/mill/1/command", json.dumps(command), 1)
        await ours.read()
    assert len(bench.ran) == 1


async def test_a_dead_device_is_dead_whatever_status_it_left_behind(mosquitto):
    access = mosquitto().access
    async with access.client() as other, link(access, 0.1) as ours:
        await other.publish("floor/mill/1/status", json.dumps(STATUS), 1, retain=True)
        with pytest.raises(LinkError, match="floor/mill/1: The device gave no answer"):
            await ours.read()


async def test_a_change_ends_the_pause(make_bench):
    bench = await make_bench(Mqtt)
    async with link(bench.broker.access) as ours, asyncio.timeout(30):
        await ours.read()
        asyncio.get_running_loop().call_later(0.02, bench.plc.cold_start)
        await ours.pause(600, 600)
        assert (await ours.read())[1] == 2


@pytest.mark.parametrize(
    "change", [{"boot": -1}, {"result": True}, {"accepted": "1"}, {"data": [0] * 10}, {"data": 5}]
)
async def test_a_bad_status_is_an_error_and_a_huge_one_never_arrives(mosquitto, change):
    access = mosquitto().access
    async with access.client() as device, link(access) as ours:
        await device.subscribe("floor/mill/1/ask")
        reading = asyncio.create_task(ours.read())
        ask = json.loads((await anext(device.messages)).payload)
        for status in (STATUS | {"padding": "x" * 100_000}, STATUS | change):
            await device.publish("floor/mill/1/status", json.dumps(status | ask))
        with pytest.raises(LinkError, match=f"`{next(iter(change))}` is .* in the status"):
            await reading


async def test_login_and_tls(make_bench, mosquitto):
    broker = mosquitto(login=True, tls=True, client_certificate=True)
    bench = await make_bench(lambda folder, _: Mqtt(folder, lambda: broker))
    assert await run_task(bench.device(), task(1)) == Done(1)
    assert PASSWORD not in repr(broker.access)
    for change, cause in [
        ({"password": PASSWORD + "!"}, "refuses the login"),
        ({"ca_file": None}, "not trusted"),
        ({"host": "localhost"}, "for another name"),
    ]:
        async with link(dataclasses.replace(broker.access, **change)) as ours:
            with pytest.raises(LinkError, match=cause) as error:
                await ours.read()
        assert PASSWORD not in str(error.value)


def test_a_name_stays_one_level_of_a_topic():
    assert topic_level("$a/+/#\0 é%") == "%24a%2F%2B%2F%23%00%20%C3%A9%25"
    assert topic_level("pc1-carousel") == "pc1-carousel"
