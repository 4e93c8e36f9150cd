"""The emulator's own MQTT broker, with a real client library."""

import asyncio
import random
from contextlib import suppress

import aiomqtt
import pytest

from drivers.mqtt.broker import Broker
from emulator.servers.broker import BrokerServer, Exchange

CONNECT = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x05\x00\x00\x00"


async def heard(client):
    message = await asyncio.wait_for(anext(client.messages), 20)
    return message.topic.value, message.payload, message.retain


@pytest.mark.parametrize("version", [aiomqtt.ProtocolVersion.V5, aiomqtt.ProtocolVersion.V311])
def test_messages_retained_messages_and_last_wills_reach_a_subscriber(version):
    async def check():
        async with (
            BrokerServer(Exchange()) as server,
            aiomqtt.Client("127.0.0.1", server.port, protocol=version) as listener,
        ):
            broker, will = Broker(port=server.port), aiomqtt.Will("a/will", b"gone", qos=1)
            async with broker.client(will=will) as polite:
                await polite.publish("a/kept", b"old", qos=1, retain=True)
            await listener.subscribe([("a/+", 1), ("b", 0)])
            assert await heard(listener) == ("a/kept", b"old", True)
            await listener.unsubscribe("b")
            async with broker.client(will=will) as lost:
                await lost.publish("b", b"unheard", qos=2)
                await lost.publish("a/long", b"x" * 20_000)
                assert await heard(listener) == ("a/long", b"x" * 20_000, False)
                lost.cut()
                assert await heard(listener) == ("a/will", b"gone", False)

    asyncio.run(check())


def test_damaged_packets_end_only_their_own_connection():
    async def check():
        rng, errors = random.Random(1), []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        async with BrokerServer(exchange := Exchange()) as server:
            exchange.publish("a", b"kept", retain=True)
            for _ in range(100):
                sent = bytearray(
                    CONNECT + b"\x82\x07\x00\x01\x00\x00\x01a\x00\x30\x05\x00\x01b\x00x"
                )
                sent[rng.randrange(len(sent))] = rng.randrange(256)
                reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
                writer.write(sent)
                writer.write_eof()
                with suppress(ConnectionError):
                    await reader.read()
                writer.close()
            async with Broker(port=server.port).client() as client:
                await client.subscribe("a")
                assert await heard(client) == ("a", b"kept", True)
        assert not errors

    asyncio.run(check())
