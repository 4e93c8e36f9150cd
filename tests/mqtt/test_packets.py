"""The filter for a broker's packets, with paho as the judge."""

import random

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.mqtt.packets import BrokerLimits, publish_bytes, read_limits, simplify
from tests.mqtt.relay import block, text

QOS_1 = 0x32


def packed(kind, **values):
    properties = Properties(kind)
    for name, value in values.items():
        setattr(properties, name, value)
    return bytes(properties.pack())


EVERY_PROPERTY = packed(
    PacketTypes.PUBLISH, PayloadFormatIndicator=1, MessageExpiryInterval=9, ContentType="a",
    ResponseTopic="b", SubscriptionIdentifier=300, TopicAlias=4, UserProperty=("c", "d"),
)[1:]  # fmt: skip
HEAD, CORRELATION = text(b"a/b") + b"\0\7", b"\x09" + text(b"x" * 200)


def test_a_message_keeps_its_correlation_data_alone():
    body = HEAD + block(EVERY_PROPERTY + CORRELATION) + b"{}"
    assert simplify(QOS_1, body) == HEAD + block(CORRELATION) + b"{}"
    assert simplify(0x30, text(b"a") + block(EVERY_PROPERTY) + b"{}") == b"\0\1a\0{}"


def test_damaged_properties_never_cost_the_payload_and_paho_reads_the_rest():
    rng = random.Random(1)
    for _ in range(300):
        damaged = bytearray(CORRELATION[:1] + text(b"xyz") + EVERY_PROPERTY)
        for _ in range(rng.randint(1, 4)):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        body = simplify(QOS_1, HEAD + block(bytes(damaged[: rng.randint(0, 50)])) + b"{}")
        _, size = Properties(PacketTypes.PUBLISH).unpack(body[len(HEAD) :])
        assert (body[: len(HEAD)], body[len(HEAD) + size :]) == (HEAD, b"{}")


def test_random_bytes_raise_nothing_and_give_usable_limits():
    rng = random.Random(2)
    for _ in range(5000):
        body = bytes(rng.choices(b"\0\1\2\x09\x0b\x13\x21\x26\x27\xff", k=rng.randrange(12)))
        assert len(simplify(rng.randrange(256), body)) <= len(body) + 4
        assert read_limits(body).receive_maximum >= 1


def test_the_limits_of_a_connack():
    properties = packed(
        PacketTypes.CONNACK, SessionExpiryInterval=1, AssignedClientIdentifier="a",
        ServerKeepAlive=2, ReasonString="b", ReceiveMaximum=3, TopicAliasMaximum=5, MaximumQoS=0,
        RetainAvailable=0, UserProperty=("c", "d"), MaximumPacketSize=400,
    )  # fmt: skip
    assert read_limits(b"\0\0" + properties) == BrokerLimits(3, 400, 0, False, 2)
    assert read_limits(b"\0\0\0") == BrokerLimits()


def test_the_size_of_a_packet():
    assert publish_bytes("é", b"{}", b"") == 1 + 1 + 4 + 2 + 1 + 2
    assert publish_bytes("a", b"", b"x" * 125) == 1 + 2 + 3 + 2 + 2 + 128
