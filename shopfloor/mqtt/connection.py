"""One connection to the broker: it keeps to the broker's limits, and outlives a refused message.

No single message may block the others. What follows a refusal depends on the message:

- One that can never pass, such as one that is too large, is given up.
- A retained one is sent again in the background, until it passes or a newer one replaces it.
- The end of an order is sent again until it passes, and its sender waits.
- Any other is given up, since it is promised at most once.

Each refusal is reported. Some brokers refuse by closing the connection. So a retained message that
was on its way when that happened is next sent alone, and is left out if it keeps happening.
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

PACKET_BYTES = 2**20  # the broker drops a larger one
SESSION_S = 86_400  # for which the broker keeps orders while we are away
STATUS = "status"
IN_FLIGHT = 20  # messages, or fewer if the broker's Receive Maximum says so
RESEND_S = 2.0
RESENT_TOPICS = 100  # further refused topics are sent on the next connection
LOGGED_TOPICS = 10_000  # that are remembered, so that each refusal is logged once
QUIET_S = 30.0  # without a refusal, after which the report is withdrawn
HANG_UPS = 3  # at one topic, after which it is left out for a while
LEFT_OUT_S = 600.0

# MQTT's reason codes, and one of our own
FAILED, NOT_AUTHORIZED, BAD_TOPIC, TOO_LARGE, QUOTA, BAD_PAYLOAD = 128, 135, 144, 149, 151, 153
NO_RETAIN, NO_QOS, HANGS_UP = 154, 155, 256
HOPELESS = BAD_TOPIC, TOO_LARGE, BAD_PAYLOAD
CAUSES = {
    NOT_AUTHORIZED: "the cell may not publish there: check its access rules",
    BAD_TOPIC: "it does not accept that topic: check its limits on topics",
    TOO_LARGE: "the message is too large: raise its limit on the size of a packet",
    QUOTA: "the cell's quota is used up: check its quotas",
    BAD_PAYLOAD: "it does not accept the payload: check its rules for payloads",
    HANGS_UP: "it closes the connection at this message: check its limits and access rules",
}

log = structlog.get_logger()

HangUps = dict[str, tuple[int, float]]  # by topic: how many in a row, and when the last one was
Report = Callable[[str | None], None]  # gets the cause of a refusal, or None once they have ended


class Denied(Exception):
    """The broker answered, and said no."""


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False
    correlation: bytes = b""


class Connection:
    """Topics are given below the cell's `tree`."""

    def __init__(self, client: Client, tree: str, hang_ups: HangUps, report: Report) -> None:
        self.limits = client.limits
        self._client, self._tree, self._hang_ups, self._report = client, tree, hang_ups, report
        self._turn = asyncio.Lock()
        self._in_flight: dict[asyncio.Future[int], Message] = {}
        self._unconfirmed: dict[str, Message] = {}  # the newest retained message of each topic
        self._overflowed = False
        self._refused_at_s = -math.inf
        self._logged: set[tuple[str, str | None]] = set()

    async def publish(self, topic: str, data: object, *, retain: bool = False) -> None:
        """Returns once the broker has taken or refused the message."""
        await self._deliver(Message(topic, _encode(data), retain))

    async def publish_end(self, topic: str, data: object, order: str) -> None:
        """Returns once the broker has taken the message, or can never take it."""
        while (code := await self._send(Message(topic, _encode(data)))) >= FAILED:
            self._refused(topic, code, order)
            if code in HOPELESS:
                return
            await asyncio.sleep(RESEND_S)

    async def reply(self, topic: str, forms: Iterable[tuple[object, bytes]]) -> None:
        """Publishes the first form, with its correlation data, that is not too large."""
        code = 0
        for data, correlation in forms:
            code = await self._send(Message(topic, _encode(data), False, correlation))
            if code != TOO_LARGE:
                break
        if code >= FAILED:
            self._refused(topic, code)

    async def subscribe(self, topic: str) -> None:
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        codes: Any = await self._client.subscribe(f"{self._tree}/{topic}", options=options)
        if codes[0].is_failure:
            raise Denied(
                f"it refuses a subscription to {self._tree}/{topic} ({codes[0]}): check its access"
                " rules"
            )

    async def watch(self) -> None:
        """Raises when the connection is lost."""
        await anext(self._client.messages)

    async def resend_refused(self) -> None:
        while True:
            if time.monotonic() - self._refused_at_s >= QUIET_S:
                if self._overflowed:
                    raise Denied("it refused many topics, so the cell connects again to send them")
                self._logged.clear()
                self._report(None)
            await asyncio.sleep(RESEND_S)
            for topic in list(self._unconfirmed):
                if self._logged and (message := self._unconfirmed.get(topic)):
                    await self._deliver(message)

    def note_hang_up(self) -> None:
        for topic in {message.topic for message in self._in_flight.values() if message.retain}:
            self._hang_ups[topic] = self._hang_ups.get(topic, (0, 0.0))[0] + 1, time.monotonic()

    async def _deliver(self, message: Message) -> None:
        topic = message.topic
        if message.retain:
            self._unconfirmed[topic] = message
        code = await self._send(message)
        if code >= FAILED:
            self._refused(topic, code)
        if self._unconfirmed.get(topic) is not message:
            return
        if code < FAILED or code in HOPELESS:
            del self._unconfirmed[topic]
        elif len(self._unconfirmed) > RESENT_TOPICS:
            del self._unconfirmed[topic]
            self._overflowed = True

    async def _send(self, message: Message) -> int:
        """Returns the reason code. Messages leave in the order of the calls."""
        topic = f"{self._tree}/{message.topic}"
        if publish_bytes(topic, message.payload, message.correlation) > self.limits.packet_bytes:
            return TOO_LARGE
        hang_ups, last_s = self._hang_ups.get(message.topic, (0, 0.0))
        if hang_ups >= HANG_UPS and time.monotonic() - last_s < LEFT_OUT_S:
            return HANGS_UP
        room = 1 if hang_ups else min(IN_FLIGHT, self.limits.receive_maximum)
        async with self._turn:
            while len(self._in_flight) >= room:
                await _first_receipt(self._in_flight)
            receipt = self._client.send(topic, message.payload, message.retain, message.correlation)
            self._in_flight[receipt] = message
            receipt.add_done_callback(self._in_flight.pop)
            if hang_ups:
                await _first_receipt([receipt])
                self._hang_ups.pop(message.topic, None)
        await _first_receipt([receipt])
        return receipt.result()

    def _refused(self, topic: str, code: int, order: str | None = None) -> None:
        self._refused_at_s = time.monotonic()
        cause = CAUSES.get(code, f"its reason code is {code}: read its log")
        if (topic, order) not in self._logged:
            if len(self._logged) >= LOGGED_TOPICS:
                self._logged.clear()
            self._logged.add((topic, order))
            about = {"order": order} if order else {}
            log.warning("mqtt message refused", topic=topic, cause=cause, **about)
        self._report(f"it refuses a message to {self._tree}/{topic[:100]}, because {cause}")


def _encode(data: object) -> bytes:
    """Text goes as it is, None as an empty message, and the rest as JSON."""
    return b"" if data is None else (data if isinstance(data, str) else json.dumps(data)).encode()


async def _first_receipt(receipts: Iterable[asyncio.Future[int]]) -> None:
    """A caller that is cancelled leaves the receipts as they are, so they still count."""
    done, _ = await asyncio.wait(receipts, timeout=CONNECT_S, return_when=asyncio.FIRST_COMPLETED)
    if not done:
        raise aiomqtt.MqttError("Operation timed out")


@asynccontextmanager
async def connect(
    broker: Broker,
    tree: str,
    hear: Callable[[aiomqtt.Message], None],
    hang_ups: HangUps,
    report: Report,
) -> AsyncIterator[Connection]:
    """Leaving by an exception cuts the connection, so that the broker sends the will."""
    will = aiomqtt.Will(f"{tree}/{STATUS}", "offline", qos=1, retain=True)
    client = await _open(broker, tree, hear, will)
    connection = Connection(client, tree, hang_ups, report)
    try:
        yield connection
        await client.__aexit__(None, None, None)
    finally:
        if client.lost:
            connection.note_hang_up()
        client.cut()


async def _open(
    broker: Broker, tree: str, hear: Callable[[aiomqtt.Message], None], will: aiomqtt.Will
) -> Client:
    class Forward(asyncio.Queue[aiomqtt.Message]):
        """The broker has been told that a message arrived, so it must outlast the connection."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            hear(item)

    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize, properties.SessionExpiryInterval = PACKET_BYTES, SESSION_S
    client = broker.client(
        identifier=f"shopfloor{sha256(tree.encode()).hexdigest()[:14]}",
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
            return await _open(broker, tree, hear, replace(will, qos=0))
        if code == NO_RETAIN and will.retain:
            return await _open(broker, tree, hear, replace(will, retain=False))
        raise
