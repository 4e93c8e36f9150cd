"""Messages that are hard to read or to send, and brokers with limits."""

import asyncio
import time

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.mqtt.broker import Broker
from tests.mqtt.relay import CONNACK, PINGREQ, PUBACK, PUBLISH, Relay, block, split_publish, text
from tests.mqtt.test_link import QUICK, TIMED, configure, order, reply
from tests.support.command import shopfloor
from tests.support.daemon import until

LONG_ID = "\N{GEAR}" * 200  # 1,800 bytes in a topic


def properties(**values):
    made = Properties(PacketTypes.PUBLISH)
    for name, value in values.items():
        setattr(made, name, value)
    return made


def correlations(erp):
    answers = (message for message in erp.received[:] if message.topic.endswith("replies/orders"))
    return [getattr(answer.properties, "CorrelationData", None) for answer in answers]


def test_a_byte_order_mark_that_waits_in_the_brokers_session_does_not_block_intake(
    site, mosquitto, mes
):
    broker = mosquitto()
    daemon = configure(site, broker).run()
    erp = mes(broker, hears="shopfloor/Line/replies/#")  # paho cannot read its own message either
    until(lambda: daemon.logged("mqtt online"))
    daemon.kill()
    marked = [
        {"UserProperty": ("source", "\ufefferp")},
        {"ContentType": "\ufeffapplication/json"},
        {"ResponseTopic": "\ufeff"},
    ]
    for number, values in enumerate(marked):
        erp.send(order(f"{number}"), properties=properties(**values, CorrelationData=b"\0\xff"))
    erp.send(order("plain"))
    daemon = site.run()
    until(lambda: len(erp.all("replies/orders")) == 4)
    assert erp.all("replies/orders") == [reply([name]) for name in ("0", "1", "2", "plain")]
    assert correlations(erp) == [b"\0\xff"] * 3 + [None]
    assert not daemon.logged("mqtt offline")


def test_properties_that_a_careless_broker_passes_on_do_not_block_intake(site, mosquitto, mes):
    ours = b"\x09" + text(b"77")
    blocks = [
        b"\x03" + text(b"a\0b") + ours,
        b"\x08" + text(b"\xed\xa0\x80") + ours,  # a surrogate
        b"\x26" + text(b"\xff") + text(b"\xef\xbf\xbf\x01") + ours,
        b"\x01\x02" + ours,  # a payload format that does not exist
        ours + ours,
        ours + b"\x7f\x01",  # a property that does not exist
        ours + b"\x03\xff\xff",  # a text that is longer than the properties
        ours + (b"\x26" + text(b"") + text(b"")) * 150_000,
    ]
    unused = iter(blocks)

    class Careless(Relay):
        def to_cell(self, kind, body):
            reason = b"\x1f" + text("\ufeff".encode())
            if kind == CONNACK:  # with the largest Maximum Packet Size that MQTT allows
                return body[:2] + block(reason + b"\x27\xff\xff\xff\xff")
            if kind == PUBACK:
                return body[:2] + b"\0" + block(reason)
            if kind == PUBLISH:
                topic, number, rest = split_publish(body)
                return text(topic.encode()) + number + block(next(unused)) + rest[1:]
            return body

    broker = mosquitto()
    with Careless(broker) as relay:
        configure(site, relay).run()
        erp = mes(broker).online()
        for number in range(len(blocks)):
            assert erp.ask(order(f"{number}")) == reply([f"{number}"])
        assert correlations(erp) == [b"77"] * len(blocks)
        assert relay.connections == 1


def test_no_more_messages_are_unacknowledged_than_the_receive_maximum(site, mosquitto, mes):
    class Counting(Relay):
        sent = acknowledged = most = 0

        def to_broker(self, kind, body):
            self.sent += kind == PUBLISH
            self.most = max(self.most, self.sent - self.acknowledged)
            return body

        def to_cell(self, kind, body):
            time.sleep(0.002)
            self.acknowledged += kind == PUBACK
            return body

    broker = mosquitto(settings=["max_inflight_messages 2"])
    with Counting(broker) as relay:
        daemon = configure(site, relay, QUICK).run()
        erp = mes(broker).online()
        site.ask("add orders", orders=[order(f"N{n}") for n in range(30)])
        until(lambda: len(erp.ended()) == 30)
        daemon.stop()
        assert relay.most == 2


@pytest.mark.parametrize("setting", ["max_packet_size 1000", "message_size_limit 1000"])
def test_a_message_that_is_too_large_for_the_broker_blocks_nothing(site, mosquitto, mes, setting):
    broker = mosquitto(settings=[setting])
    daemon = configure(site, broker, QUICK).run()
    erp = mes(broker).online()
    site.ask("add orders", orders=[order(LONG_ID), order("next")])
    until(lambda: erp.ended() == {"next": "done"})
    assert "too large" in until(lambda: site.alarms("broker"))[0]["text"]
    until(lambda: LONG_ID in [line.get("order") for line in daemon.logged("mqtt message refused")])

    answer = erp.ask(
        [order(f"{n}", part="x") for n in range(20)], properties=properties(CorrelationData=b"7")
    )
    assert (answer["ids"], answer["retry"], answer["truncated"]) == (["0"], False, True)
    assert correlations(erp) == [b"7"]
    assert not daemon.logged("mqtt offline")


@pytest.mark.parametrize(
    ("setting", "retained"), [("max_qos 0", True), ("retain_available false", False)]
)
def test_a_broker_without_qos_1_or_retained_messages(site, mosquitto, mes, setting, retained):
    broker = mosquitto(settings=[setting])
    erp = mes(broker, qos=0)
    daemon = configure(site, broker, QUICK).run()
    assert erp.online().ask(order("A")) == reply(["A"])
    until(lambda: erp.ended() == {"A": "done"})
    assert ("orders/A" in mes(broker, qos=0).retained()) == retained
    assert len(daemon.logged("the mqtt broker lacks a feature")) == 1
    daemon.kill()
    until(lambda: erp.last("status") == "offline")  # the will


def test_one_denied_topic_blocks_nothing_and_is_sent_once_it_is_allowed(site, mosquitto, mes):
    class Denying(Relay):
        denied = frozenset({"shopfloor/Line/orders/A", "shopfloor/Line/events/task"})

        def to_broker(self, kind, body):
            if kind == PUBLISH and split_publish(body)[0] in self.denied:
                return self.tell_cell(PUBACK, split_publish(body)[1] + b"\x87")
            return body

    broker = mosquitto()
    with Denying(broker) as relay:
        configure(site, relay, QUICK).run()
        erp = mes(broker).online()
        erp.ask([order("A"), order("B")])
        until(lambda: erp.ended() == {"A": "done", "B": "done"})
        assert "access rules" in site.alarms("broker")[0]["text"]
        relay.denied = {"shopfloor/Line/events/order"}
        assert erp.ask(order("C")) == reply(["C"])
        until(lambda: erp.last("state")["open_orders"] == 0 and erp.last("orders/C"))
        assert erp.ask(order("D")) == reply(["D"])
        relay.denied = ()
        until(lambda: len(erp.ended()) == 4 and erp.last("orders/A"))
        assert [row["state"] for row in erp.all("orders/A")] == ["done"]
        assert relay.connections == 1


def test_a_topic_at_which_the_broker_hangs_up_blocks_nothing(site, mosquitto, mes):
    class ShortTopics(Relay):
        def to_broker(self, kind, body):
            return self.hang_up() if kind == PUBLISH and len(split_publish(body)[0]) > 256 else body

    broker = mosquitto()
    with ShortTopics(broker) as relay:
        configure(site, relay, QUICK).run()
        erp = mes(broker).online()
        site.ask("add orders", orders=[order("A"), order(LONG_ID), order("B")])
        until(lambda: erp.ended().keys() == {"A", LONG_ID, "B"})
        until(
            lambda: any("closes the connection" in alarm["text"] for alarm in site.alarms("broker"))
        )
        assert erp.ask(order("C")) == reply(["C"])
        assert [erp.last(f"orders/{name}")["state"] for name in "AB"] == ["done", "done"]


def test_the_cell_pings_as_often_as_the_broker_asks(mosquitto):
    class Impatient(Relay):
        pings = 0

        def to_cell(self, kind, body):
            return body[:2] + block(b"\x13\0\1") if kind == CONNACK else body

        def to_broker(self, kind, body):
            self.pings += kind == PINGREQ
            return body

    async def stay(relay):
        async with Broker(relay.host, relay.port).client(keepalive=600):
            await asyncio.to_thread(until, lambda: relay.pings)

    with Impatient(mosquitto()) as relay:
        asyncio.run(stay(relay))
        assert relay.connections == 1


@pytest.mark.parametrize("name", ["a\0b", "\uffff", "x" * 70_000], ids=["NUL", "FFFF", "long"])
def test_a_username_that_mqtt_cannot_carry_is_refused(site, name):
    site.configure(devices=TIMED, mqtt={"host": "127.0.0.1", "username": name})
    answer = shopfloor("check", site.config)
    assert answer.code == 2
    assert "`username`" in answer.err
