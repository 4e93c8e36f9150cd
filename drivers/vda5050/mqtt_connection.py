"""The vehicles' connection to a real MQTT broker."""

from drivers.mqtt.broker import Broker
from drivers.mqtt.session import Session
from drivers.vda5050.connection import Connection, Listener
from drivers.vda5050.messages import MAX_MESSAGE_BYTES

# The broker drops a larger packet. A message that is a little too large gets an alarm instead.
MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES


class MqttConnection(Connection):
    """Connects on first use, and connects again whenever the connection is lost."""

    def __init__(self, broker: Broker) -> None:
        self._session = Session(broker, MAX_PACKET_BYTES)

    def listen(self, topic: str, listener: Listener) -> None:
        self._session.listeners[topic] = listener

    async def connect(self) -> int:
        await self._session.connected()
        return self._session.connections

    def publish(self, topic: str, payload: bytes) -> None:
        self._session.publish_now(topic, payload)

    async def close(self) -> None:
        await self._session.close()
