"""Extends aiomqtt's client with what its public interface lacks.

No other module uses private parts of aiomqtt or paho. Because this one does, pyproject.toml pins
both to a minor version.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.mqtt.packets import BrokerLimits, read_limits, simplify

KEEPALIVE_CHECK_S = 0.25  # aiomqtt checks each second, which is too late for a short keep-alive


class Client(aiomqtt.Client):
    """Holds one MQTT 5 connection, which no property of a received message can break."""

    def __init__(self, hostname: str, port: int, **options: Any) -> None:
        super().__init__(hostname, port, **options)
        self.limits = BrokerLimits()
        self._receipts: dict[int, asyncio.Future[int]] = {}
        self._parse_packet = self._client._packet_handle
        self._client._packet_handle = self._handle_packet  # type: ignore[method-assign]
        # Retrieve the error that ended the connection, or asyncio prints it.
        self._disconnected.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    @property
    def lost(self) -> bool:
        """Return whether the connection has ended."""
        return self._disconnected.done()

    def send(
        self, topic: str, payload: bytes, retain: bool, correlation: bytes
    ) -> asyncio.Future[int]:
        """Publish a message. The future gets the broker's reason code, which aiomqtt discards."""
        properties = None
        if correlation:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.CorrelationData = correlation
        qos = min(1, self.limits.qos)
        sent = self._client.publish(topic, payload, qos, retain and self.limits.retains, properties)
        # QoS 0 has no acknowledgement. The answer to a later request shows that the broker read it.
        code, number = (sent.rc, sent.mid) if qos else self._client.unsubscribe(topic)
        if code != MQTTErrorCode.MQTT_ERR_SUCCESS or number is None:
            raise aiomqtt.MqttCodeError(code, "Could not publish message")
        receipt = self._receipts[number] = self._loop.create_future()
        return receipt

    def send_once(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish a message at QoS 0 without waiting. A failure loses the message."""
        self._client.publish(topic, payload, 0, retain)

    def cut(self) -> None:
        """End the connection at once. aiomqtt would wait for a stalled broker."""
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # below TLS; paho then closes it

    def _handle_packet(self) -> MQTTErrorCode:
        packet = self._client._in_packet
        kind, body = packet["command"] >> 4, bytes(packet["packet"])
        if kind == PacketTypes.CONNACK:
            self.limits = read_limits(body)
            self._client._keepalive = min(self._keepalive, self.limits.keepalive_s or 65535)
        elif kind in (PacketTypes.PUBACK, PacketTypes.UNSUBACK) and (
            receipt := self._receipts.pop(int.from_bytes(body[:2]), None)
        ):
            receipt.set_result(int.from_bytes(body[2:3]) if kind == PacketTypes.PUBACK else 0)
        packet["packet"] = bytearray(simplify(packet["command"], body))
        return self._parse_packet()

    async def _misc_loop(self) -> None:
        while self._client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(KEEPALIVE_CHECK_S)
