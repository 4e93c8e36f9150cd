import json

import paho.mqtt.client as paho
import pytest

from tests.support.daemon import until
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.sites import site  # noqa: F401


class Mes:
    """Another client of the broker. It hears everything, and does not reconnect."""

    def __init__(self, broker, root, hears="#", qos=1):
        self.root, self.received, self._qos = root, [], qos
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5, reconnect_on_failure=False
        )
        if broker.access.username:
            client.username_pw_set(broker.access.username, broker.access.password)
        if broker.access.tls:
            client.tls_set_context(broker.access.tls_context())
        subscribed = []
        client.on_message = lambda _, __, message: self.received.append(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect(broker.host, broker.port)
        client.subscribe(hears, qos)
        client.loop_start()
        until(lambda: subscribed)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def all(self, topic):
        payloads = [
            message.payload
            for message in self.received[:]
            if message.topic == f"{self.root}/{topic}"
        ]
        return [
            payload.decode() if topic == "status" else json.loads(payload or "null")
            for payload in payloads
        ]

    def last(self, topic):
        return [None, *self.all(topic)][-1]

    def online(self):
        until(lambda: self.last("status") == "online")
        return self

    def send(self, orders, **options):
        payload = orders if isinstance(orders, bytes) else json.dumps(orders)
        sent = self._client.publish(f"{self.root}/requests/orders", payload, self._qos, **options)
        sent.wait_for_publish(30)

    def ask(self, orders, **options):
        before = len(self.all("replies/orders"))
        self.send(orders, **options)
        return until(lambda: self.all("replies/orders")[before:])[0]

    def ended(self):
        return {event["id"]: event["state"] for event in self.all("events/order")}

    def retained(self):
        """The topics that the broker had when we subscribed."""
        self._client.publish("fence", "x", self._qos)
        until(lambda: any(message.topic == "fence" for message in self.received[:]))
        return {
            message.topic.removeprefix(f"{self.root}/")
            for message in self.received[:]
            if message.retain
        }


@pytest.fixture
def mes():
    clients = []

    def connect(broker, root="shopfloor/Line", **options):
        clients.append(Mes(broker, root, **options))
        return clients[-1]

    yield connect
    for client in clients:
        client.close()
