"""A small MQTT broker inside this process, so that a dry run needs no other program.

It takes clients of MQTT 5 and 3.1.1 on loopback, with retained messages and last wills. It delivers
at QoS 0, keeps no sessions, and ignores logins and properties. The Python broker amqtt is not used,
because it lacks MQTT 5, which the drivers speak.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum

from paho.mqtt.client import topic_matches_sub

from emulator.servers.server import StreamServer

Subscriber = Callable[[str, bytes, bool], None]  # gets a topic, a message and the retain flag

LARGEST_PACKET_BYTES = 2**22
WAITING_BYTES = 2**24  # for one client; a client that does not read loses further messages


class Exchange:
    """Passes each message to its subscribers, with no I/O."""

    def __init__(self) -> None:
        self.retained: dict[str, bytes] = {}
        self._plain: dict[str, list[Subscriber]] = {}  # by topic
        self._wild: dict[str, list[Subscriber]] = {}  # by filter with a wildcard

    def subscribe(self, pattern: str, subscriber: Subscriber) -> None:
        """Add a subscription, and deliver the retained messages that it matches."""
        self.unsubscribe(pattern, subscriber)
        self._table(pattern).setdefault(pattern, []).append(subscriber)
        is_plain = self._table(pattern) is self._plain
        for topic, payload in list(self.retained.items()):
            if pattern == topic if is_plain else topic_matches_sub(pattern, topic):
                subscriber(topic, payload, True)

    def unsubscribe(self, pattern: str, subscriber: Subscriber) -> None:
        """Remove a subscription, if it exists."""
        table = self._table(pattern)
        table[pattern] = [each for each in table.get(pattern, ()) if each != subscriber]
        if not table[pattern]:
            del table[pattern]

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Deliver a message once to each subscriber."""
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        found = [*self._plain.get(topic, ())]
        for pattern, subscribers in self._wild.items():
            found += subscribers if topic_matches_sub(pattern, topic) else ()
        for subscriber in dict.fromkeys(found):
            subscriber(topic, payload, False)

    def _table(self, pattern: str) -> dict[str, list[Subscriber]]:
        return self._wild if "+" in pattern or "#" in pattern else self._plain


class BrokerServer(StreamServer):
    """Offers an `Exchange` over TCP."""

    def __init__(self, exchange: Exchange, port: int = 0) -> None:
        super().__init__()
        self.port, self._exchange = port, exchange

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(self._exchange, writer)
        try:
            with suppress(OSError, EOFError, ValueError):  # a lost client, or a damaged packet
                while client.handle(*await _read_packet(reader)):
                    pass
        finally:
            client.leave()


class _Kind(IntEnum):
    CONNECT = 1
    CONNACK = 2
    PUBLISH = 3
    PUBACK = 4
    PUBREC = 5
    PUBREL = 6
    PUBCOMP = 7
    SUBSCRIBE = 8
    SUBACK = 9
    UNSUBSCRIBE = 10
    UNSUBACK = 11
    PINGREQ = 12
    PINGRESP = 13
    DISCONNECT = 14


class _Body:
    """Reads the fields of a packet in turn. Raises `ValueError` if the packet is too short."""

    def __init__(self, data: bytes) -> None:
        self._data, self._place = data, 0

    @property
    def left(self) -> int:
        return len(self._data) - self._place

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise ValueError("The packet is too short.")
        self._place += count
        return self._data[self._place - count : self._place]

    def data(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def length(self) -> int:
        value = 0
        for shift in range(0, 28, 7):
            (byte,) = self.take(1)
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError("A length has more than four bytes.")


async def _read_packet(reader: asyncio.StreamReader) -> tuple[int, _Body]:
    head = await reader.readexactly(2)
    while head[-1] >= 128 and len(head) < 5:
        head += await reader.readexactly(1)
    if (size := _Body(head[1:]).length()) > LARGEST_PACKET_BYTES:
        raise ValueError("The packet is too large.")
    return head[0], _Body(await reader.readexactly(size))


def _length(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _length(value >> 7)


class _Client:
    """The broker's side of one connection."""

    def __init__(self, exchange: Exchange, writer: asyncio.StreamWriter) -> None:
        self._exchange, self._writer = exchange, writer
        self._version = 0  # of the protocol, once the client has connected
        self._will: tuple[str, bytes, bool] | None = None
        self._patterns: set[str] = set()

    def handle(self, header: int, body: _Body) -> bool:
        """Answer one packet, and return whether the connection goes on."""
        kind = header >> 4
        if (kind == _Kind.CONNECT) == bool(self._version):
            return False
        match kind:
            case _Kind.CONNECT:
                self._connect(body)
            case _Kind.PUBLISH:
                self._publish(body, qos=header >> 1 & 3, retain=bool(header & 1))
            case _Kind.PUBREL:
                self._send(_Kind.PUBCOMP, body.take(2))
            case _Kind.SUBSCRIBE:
                self._subscribe(body)
            case _Kind.UNSUBSCRIBE:
                self._unsubscribe(body)
            case _Kind.PINGREQ:
                self._send(_Kind.PINGRESP, b"")
            case _Kind.DISCONNECT:
                self._will = None
        return kind != _Kind.DISCONNECT

    def leave(self) -> None:
        """End the subscriptions, and publish the last will unless the client has disconnected."""
        for pattern in self._patterns:
            self._exchange.unsubscribe(pattern, self._deliver)
        if self._will:
            self._exchange.publish(*self._will)

    def _connect(self, body: _Body) -> None:
        body.data()  # the protocol's name
        self._version, flags, *_ = body.take(4)
        self._skip_properties(body)
        body.data()  # the client's id
        if flags & 0x04:
            self._skip_properties(body)
            self._will = body.data().decode(), body.data(), bool(flags & 0x20)
        self._send(_Kind.CONNACK, bytes(2) + self._no_properties)

    def _publish(self, body: _Body, qos: int, retain: bool) -> None:
        topic, number = body.data().decode(), body.take(2 if qos else 0)
        self._skip_properties(body)
        self._exchange.publish(topic, body.take(body.left), retain)
        if qos:
            self._send(_Kind.PUBACK if qos == 1 else _Kind.PUBREC, number)

    def _subscribe(self, body: _Body) -> None:
        number, patterns = self._read_patterns(body, option_bytes=1)
        self._send(_Kind.SUBACK, number + self._no_properties + bytes(len(patterns)))
        for pattern in patterns:
            self._patterns.add(pattern)
            self._exchange.subscribe(pattern, self._deliver)

    def _unsubscribe(self, body: _Body) -> None:
        number, patterns = self._read_patterns(body, option_bytes=0)
        for pattern in patterns:
            self._patterns.discard(pattern)
            self._exchange.unsubscribe(pattern, self._deliver)
        self._send(_Kind.UNSUBACK, number + bytes(1 + len(patterns) if self._version == 5 else 0))

    def _read_patterns(self, body: _Body, option_bytes: int) -> tuple[bytes, list[str]]:
        number, patterns = body.take(2), []
        self._skip_properties(body)
        while body.left:
            patterns.append(body.data().decode())
            body.take(option_bytes)
        return number, patterns

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        name = topic.encode()
        body = len(name).to_bytes(2) + name + self._no_properties + payload
        self._send(_Kind.PUBLISH, body, flags=retained)

    def _send(self, kind: _Kind, body: bytes, flags: int = 0) -> None:
        transport = self._writer.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < WAITING_BYTES:
            transport.write(bytes([kind << 4 | flags]) + _length(len(body)) + body)

    def _skip_properties(self, body: _Body) -> None:
        if self._version == 5:
            body.take(body.length())

    @property
    def _no_properties(self) -> bytes:
        return b"\0" if self._version == 5 else b""
