"""Removes unused properties from a broker's packets, before paho parses them.

paho drops the connection if it rejects a property, such as text with U+FEFF. It does so before it
acknowledges the message, so the broker sends the same message after each reconnection. paho's
parsing time also grows with the square of the number of properties. Shopfloor needs no text
property at all.
"""

from contextlib import suppress
from dataclasses import dataclass

from paho.mqtt.packettypes import PacketTypes

MAX_PROPERTIES = 1000  # that are searched in one packet
LARGEST_PACKET_BYTES = 2**28 - 1

# The identifiers and types of properties, from section 2.2.2.2 of MQTT 5.0
CORRELATION_DATA, SUBSCRIPTION_ID, SERVER_KEEP_ALIVE = 0x09, 0x0B, 0x13
RECEIVE_MAXIMUM, MAXIMUM_QOS, RETAIN_AVAILABLE = 0x21, 0x24, 0x25
USER_PROPERTY, MAXIMUM_PACKET_SIZE = 0x26, 0x27
_WITH_LENGTH = {0x03, 0x08, 0x09, 0x12, 0x15, 0x16, 0x1A, 0x1C, 0x1F}
_FIXED_BYTES = {
    **dict.fromkeys((0x01, 0x17, 0x19, 0x24, 0x25, 0x28, 0x29, 0x2A), 1),
    **dict.fromkeys((0x13, 0x21, 0x22, 0x23), 2),
    **dict.fromkeys((0x02, 0x11, 0x18, 0x27), 4),
}


@dataclass(frozen=True, slots=True)
class BrokerLimits:
    """Holds the limits that a broker states in its CONNACK, with defaults for the others."""

    receive_maximum: int = 65535
    packet_bytes: int = LARGEST_PACKET_BYTES
    qos: int = 2
    retains: bool = True
    keepalive_s: int | None = None


def read_limits(connack: bytes) -> BrokerLimits:
    """Read the broker's limits from the body of its CONNACK packet."""
    found = {key: int.from_bytes(value) for key, value in _properties(connack, 2)[0].items()}
    defaults = BrokerLimits()
    return BrokerLimits(
        found.get(RECEIVE_MAXIMUM) or defaults.receive_maximum,
        found.get(MAXIMUM_PACKET_SIZE) or defaults.packet_bytes,
        found.get(MAXIMUM_QOS, defaults.qos),
        found.get(RETAIN_AVAILABLE) != 0,
        found.get(SERVER_KEEP_ALIVE) or None,
    )


def simplify(header: int, body: bytes) -> bytes:
    """Return the packet's body with no property except a message's correlation data."""
    match header >> 4:
        case PacketTypes.PUBLISH:
            return _simplify_message(body, has_id=bool(header & 0b110))
        case PacketTypes.CONNACK | PacketTypes.SUBACK | PacketTypes.UNSUBACK:
            return body[:2] + b"\0" + body[_properties(body, 2)[1] :]
        case PacketTypes.PUBACK:  # some brokers give a reason code that paho does not accept here
            return body[:2]
        case PacketTypes.DISCONNECT:
            return body[:1]
    return body


def publish_bytes(topic: str, payload: bytes, correlation: bytes) -> int:
    """Return the size of the packet that carries this message at QoS 1."""
    properties = 3 + len(correlation) if correlation else 0
    body = 2 + len(topic.encode()) + 2 + len(_varint(properties)) + properties + len(payload)
    return 1 + len(_varint(body)) + body


def _simplify_message(body: bytes, has_id: bool) -> bytes:
    topic_end = _skip_data(body, 0)
    start = topic_end + 2 * has_id
    found, end = _properties(body, start)
    topic = body[2:topic_end].decode(errors="ignore").encode() or b"?"
    kept = bytes([CORRELATION_DATA]) + found[CORRELATION_DATA] if CORRELATION_DATA in found else b""
    head = len(topic).to_bytes(2) + topic + body[topic_end:start]
    return head + _varint(len(kept)) + kept + body[end:]


def _properties(body: bytes, start: int) -> tuple[dict[int, bytes], int]:
    """Return the raw value of each property before the first damaged one, and where they end."""
    found: dict[int, bytes] = {}
    end = len(body)
    with suppress(LookupError):
        size, place = _read_varint(body, start)
        end = min(place + size, end)
        for _ in range(MAX_PROPERTIES):
            if place >= end or (after := _skip_value(body, body[place], place + 1)) > end:
                break
            found.setdefault(body[place], body[place + 1 : after])
            place = after
    return found, end


def _skip_value(body: bytes, identifier: int, place: int) -> int:
    if identifier == USER_PROPERTY:
        return _skip_data(body, _skip_data(body, place))
    if identifier == SUBSCRIPTION_ID:
        return _read_varint(body, place)[1]
    if identifier in _WITH_LENGTH:
        return _skip_data(body, place)
    return place + _FIXED_BYTES[identifier]


def _skip_data(body: bytes, place: int) -> int:
    return place + 2 + int.from_bytes(body[place : place + 2])


def _read_varint(body: bytes, place: int) -> tuple[int, int]:
    value = 0
    for index in range(4):
        value |= (body[place + index] & 127) << 7 * index
        if body[place + index] < 128:
            return value, place + index + 1
    raise IndexError("a length has more than four bytes")


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
