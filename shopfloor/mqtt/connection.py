"""One connection to the broker. It respects the broker's limits, and survives a refused message.

No single message may block the others. What follows a refusal depends on the message:

- A message that can never be accepted, such as one that is too large, is dropped.
- A retained message is sent again in the background, until it is accepted or replaced.
- The end of an order is sent again until it is accepted, and its sender waits.
- Any other message is dropped, because it is promised at most once.

Each refusal is reported. Some brokers refuse by closing the connection. So a retained message that
was in flight at a disconnect is next sent alone. If the broker keeps disconnecting at that message,
its topic is left out for a while.
"""

import asyncio
import json
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import aiomqtt
import structlog
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from drivers.mqtt.broker import CONNECT_S, Broker
from drivers.mqtt.client import Client
from drivers.mqtt.packets import publish_bytes

PACKET_BYTES = 2**20  # the broker drops a larger packet for the cell
SESSION_S = 86_400  # for which the broker keeps orders while the cell is offline
STATUS = "status"
IN_FLIGHT = 20  # messages, or fewer if the broker's Receive Maximum says so
RESEND_S = 2.0
RESENT_TOPICS = 100  # further refused topics are sent on the next connection
LOGGED_TOPICS = 10_000  # that are remembered, so that each refusal is logged once
QUIET_S = 30.0  # without a refusal, after which the report is withdrawn
MAX_DISCONNECTS = 3  # at one topic, after which it is left out for a while
LEFT_OUT_S = 600.0

# MQTT's reason codes, and DISCONNECTS, which is this module's own
FAILED, NOT_AUTHORIZED, BAD_TOPIC, TOO_LARGE, QUOTA, BAD_PAYLOAD = 128, 135, 144, 149, 151, 153
NO_RETAIN, NO_QOS, DISCONNECTS = 154, 155, 256
PERMANENT = BAD_TOPIC, TOO_LARGE, BAD_PAYLOAD
CAUSES = {
    NOT_AUTHORIZED: "the cell may not publish there. Check the broker's access rules",
    BAD_TOPIC: "the topic is not allowed. Check the broker's limits on topics",
    TOO_LARGE: "the message is too large. Raise the broker's limit on the size of a packet",
    QUOTA: "the cell's quota is used up. Check the broker's quotas",
    BAD_PAYLOAD: "the payload is not allowed. Check the broker's rules for payloads",
    DISCONNECTS: "this message closes the connection. Check the broker's limits and access rules",
}

log = structlog.get_logger()

Disconnects = dict[str, tuple[int, float]]  # by topic: how many in a row, and when the last one was
Report = Callable[[str | None], None]  # gets the cause of a refusal, or None once they have ended


class Denied(Exception):
    """The broker answered with a refusal."""


@dataclass(frozen=True, slots=True)
class Message:
    """A message to publish. Its topic is relative to the cell's root topic."""

    topic: str
    payload: bytes
    retain: bool = False
    correlation: bytes = b""


class Connection:
    """An open connection. Its methods take topics that are relative to `root`."""

    def __init__(self, client: Client, root: str, disconnects: Disconnects, report: Report) -> None:
        self.limits = client.limits
        self._client, self._root, self._disconnects, self._report = (
            client,
            root,
            disconnects,
            report,
        )
        self._turn = asyncio.Lock()
        self._in_flight: dict[asyncio.Future[int], Message] = {}
        self._unconfirmed: dict[str, Message] = {}  # the newest retained message of each topic
        self._overflowed = False
        self._refused_at_s = -math.inf
        self._logged: set[tuple[str, str | None]] = set()

    async def publish(self, topic: str, data: object, *, retain: bool = False) -> None:
        """Publish a message, and return when the broker has accepted or refused it."""
        await self._deliver(Message(topic, _encode(data), retain))

    async def publish_end(self, topic: str, data: object, order: str) -> None:
        """Publish an order's end, until the broker accepts it or can never accept it."""
        while (code := await self._send(Message(topic, _encode(data)))) >= FAILED:
            self._refused(topic, code, order)
            if code in PERMANENT:
                return
            await asyncio.sleep(RESEND_S)

    async def reply(self, topic: str, forms: Iterable[tuple[object, bytes]]) -> None:
        """Publish the first form, with its correlation data, that is not too large."""
        code = 0
        for data, correlation in forms:
            code = await self._send(Message(topic, _encode(data), False, correlation))
            if code != TOO_LARGE:
                break
        if code >= FAILED:
            self._refused(topic, code)

    async def subscribe(self, topic: str) -> None:
        """Subscribe to new messages on a topic, or raise `Denied`."""
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        codes: Any = await self._client.subscribe(f"{self._root}/{topic}", options=options)
        if codes[0].is_failure:
            raise Denied(
                f"The broker refuses a subscription to {self._root}/{topic} ({codes[0]}). Check"
                " the broker's access rules."
            )

    async def watch(self) -> None:
        """Wait until the connection is lost, and then raise."""
        await anext(self._client.messages)

    async def resend_refused(self) -> None:
        """Keep sending the refused retained messages, and report when the refusals have ended."""
        while True:
            if time.monotonic() - self._refused_at_s >= QUIET_S:
                if self._overflowed:
                    raise Denied(
                        "The broker refused many topics, so the cell reconnects to send them."
                    )
                self._logged.clear()
                self._report(None)
            await asyncio.sleep(RESEND_S)
            for topic in list(self._unconfirmed):
                if self._logged and (message := self._unconfirmed.get(topic)):
                    await self._deliver(message)

    def note_disconnect(self) -> None:
        """Count a disconnect against each retained topic that was in flight."""
        for topic in {message.topic for message in self._in_flight.values() if message.retain}:
            self._disconnects[topic] = (
                self._disconnects.get(topic, (0, 0.0))[0] + 1,
                time.monotonic(),
            )

    async def _deliver(self, message: Message) -> None:
        topic = message.topic
        if message.retain:
            self._unconfirmed[topic] = message
        code = await self._send(message)
        if code >= FAILED:
            self._refused(topic, code)
        if self._unconfirmed.get(topic) is not message:
            return
        if code < FAILED or code in PERMANENT:
            del self._unconfirmed[topic]
        elif len(self._unconfirmed) > RESENT_TOPICS:
            del self._unconfirmed[topic]
            self._overflowed = True

    async def _send(self, message: Message) -> int:
        """Send a message, and return the reason code. Messages leave in the order of the calls."""
        topic = f"{self._root}/{message.topic}"
        if publish_bytes(topic, message.payload, message.correlation) > self.limits.packet_bytes:
            return TOO_LARGE
        disconnects, last_s = self._disconnects.get(message.topic, (0, 0.0))
        if disconnects >= MAX_DISCONNECTS and time.monotonic() - last_s < LEFT_OUT_S:
            return DISCONNECTS
        room = 1 if disconnects else min(IN_FLIGHT, self.limits.receive_maximum)
        async with self._turn:
            while len(self._in_flight) >= room:
                await _first_receipt(self._in_flight)
            receipt = self._client.send(topic, message.payload, message.retain, message.correlation)
            self._in_flight[receipt] = message
            receipt.add_done_callback(self._in_flight.pop)
            if disconnects:
                await _first_receipt([receipt])
                self._disconnects.pop(message.topic, None)
        await _first_receipt([receipt])
        return receipt.result()

    def _refused(self, topic: str, code: int, order: str | None = None) -> None:
        self._refused_at_s = time.monotonic()
        cause = CAUSES.get(code, f"the reason code is {code}. Read the broker's log")
        if (topic, order) not in self._logged:
            if len(self._logged) >= LOGGED_TOPICS:
                self._logged.clear()
            self._logged.add((topic, order))
            about = {"order": order} if order else {}
            log.warning("mqtt message refused", topic=topic, cause=cause, **about)
        self._report(
            f"The broker refuses a message to {self._root}/{topic[:100]}, because {cause}."
        )


def _encode(data: object) -> bytes:
    """Encode text as it is, None as an empty message, and other data as JSON."""
    return b"" if data is None else (data if isinstance(data, str) else json.dumps(data)).encode()


async def _first_receipt(receipts: Iterable[asyncio.Future[int]]) -> None:
    """Wait for one receipt. Cancelling this leaves the receipts pending, so they still count."""
    done, _ = await asyncio.wait(receipts, timeout=CONNECT_S, return_when=asyncio.FIRST_COMPLETED)
    if not done:
        raise aiomqtt.MqttError("Operation timed out")


@asynccontextmanager
async def connect(
    broker: Broker,
    root: str,
    on_message: Callable[[aiomqtt.Message], None],
    disconnects: Disconnects,
    report: Report,
) -> AsyncIterator[Connection]:
    """Open a connection. An exception in the block cuts it, so that the broker sends the will."""
    will = aiomqtt.Will(f"{root}/{STATUS}", "offline", qos=1, retain=True)
    client = await _open(broker, root, on_message, will)
    connection = Connection(client, root, disconnects, report)
    try:
        yield connection
        await client.__aexit__(None, None, None)
    finally:
        if client.lost:
            connection.note_disconnect()
        client.cut()


async def _open(
    broker: Broker, root: str, on_message: Callable[[aiomqtt.Message], None], will: aiomqtt.Will
) -> Client:
    class Forward(asyncio.Queue[aiomqtt.Message]):
        """Passes messages on at once. They are acknowledged, so they must survive a disconnect."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            on_message(item)

    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize, properties.SessionExpiryInterval = PACKET_BYTES, SESSION_S
    client = broker.client(
        identifier=f"shopfloor{sha256(root.encode()).hexdigest()[:14]}",
        clean_start=False,
        properties=properties,
        will=will,
        queue_type=Forward,
    )
    try:
        return await client.__aenter__()
    except BaseException as error:
        client.cut()
        # A broker that lacks QoS 1 or retained messages refuses a will that asks for them.
        code = error.rc if isinstance(error, aiomqtt.MqttCodeError) else None
        if code == NO_QOS and will.qos:
            return await _open(broker, root, on_message, replace(will, qos=0))
        if code == NO_RETAIN and will.retain:
            return await _open(broker, root, on_message, replace(will, retain=False))
        raise
