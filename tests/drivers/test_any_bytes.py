"""No bytes, from either end, crash a parser or make it buffer without limit."""

import asyncio
import contextlib
import json
import os
import struct
import tty
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.modbus.bus import Unit
from drivers.modbus.serial import AsciiBus, RtuBus
from drivers.modbus.tcp import TcpBus
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import MqttLink, MqttSession
from drivers.ports.port import KEPT_BYTES
from drivers.serial_lines import line_format
from drivers.serial_lines.bus import LinesBus
from emulator.cell import Cell
from emulator.servers.modbus import Registers
from emulator.servers.mqtt import MqttServer
from emulator.servers.serial import AsciiServer, LinesServer, RtuServer
from tests.drivers.test_serial import ascii_framed, framed
from tests.support.benches import BITS, FAST, LAYOUT, tag_map, tags_device, task
from tests.support.virtual_loop import run_virtual

# Pure noise never passes a checksum, so much of it comes properly wrapped.
FUNCTIONS = st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 0x81, 0x83, 0x86, 0x90]) | st.integers(
    0, 255
)
PDUS = st.builds(
    lambda function, counted, rest: bytes([function, *[len(rest)] * counted]) + rest,
    FUNCTIONS,
    st.booleans(),
    st.binary(max_size=8),
)
FIELDS = st.lists(st.integers(-1, 70_000) | st.integers(0, 16) | st.text(max_size=3), max_size=6)
LINES = st.builds(
    lambda mark, letter, fields: line_format.line(mark, 1, 1, letter, *fields),
    st.sampled_from([b"<", b">"]),
    st.sampled_from("RWE?"),
    FIELDS,
)
NOISE = st.binary() | st.builds(bytes.__mul__, st.binary(min_size=1, max_size=3), st.just(700))
FRAMES = st.builds(
    lambda wrap, pdu: wrap(b"\1" + pdu), st.sampled_from([framed, ascii_framed]), PDUS
)
SERIAL = st.lists(NOISE | LINES | FRAMES, max_size=4)
TCP = st.lists(
    NOISE | PDUS.map(lambda pdu: struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu), max_size=4
)
ATOMS = st.sampled_from([None, True, 0.5, float("nan"), -1, 0, 1, 65535, 65536, "1", {}, [[]]])
VALUES = ATOMS | st.lists(ATOMS, max_size=10)
KEYS = st.sampled_from([*wire.STATUS_FIELDS, "data", "id", "sequence", "args", "abort"])
MESSAGES = st.dictionaries(KEYS, VALUES, max_size=4)
PAYLOADS = NOISE | st.just(b"[" * 4000) | MESSAGES.map(lambda message: json.dumps(message).encode())
CALLS = st.sampled_from(
    [("read", function, 0, 2) for function in (1, 2, 3, 4)]
    + [("write", "coil", 0, [1]), ("write", "holding", 0, [1]), ("write", "holding", 0, [1, 2])]
)


async def call_is_answered_or_refused(bus, call):
    with contextlib.suppress(LinkError):
        found = await getattr(Unit(bus), call[0])(*call[1:])
        assert found is None or (len(found) == 2 and wire.are_words(found))


def hearing(chunks):
    """Make a port's `ask` that hears these bytes after each question."""

    async def ask(question, find_answer, explain, *_, **__):
        for count in range(len(chunks) + 1):
            if answer := find_answer(heard := b"".join(chunks[:count])[-KEPT_BYTES:]):
                return answer
        raise explain(heard)

    return ask


@given(TCP, CALLS, st.booleans())
def test_modbus_tcp(chunks, call, checks):
    bus = TcpBus("unused", 0, check_transaction_id=checks, check_unit_id=checks)
    bus.port.ask = hearing(chunks)
    run_virtual(call_is_answered_or_refused(bus, call))


@pytest.mark.parametrize("kind", [RtuBus, AsciiBus, LinesBus])
@given(SERIAL, CALLS)
def test_serial_replies(kind, chunks, call):
    bus = kind("unused", FAST)
    bus.port.ask, bus._id = hearing(chunks), 0
    run_virtual(call_is_answered_or_refused(bus, ("read", 3, 0, 2) if kind is LinesBus else call))


@pytest.mark.parametrize("kind", [RtuBus, LinesBus])
async def test_a_device_that_never_stops_talking_fills_no_buffer(kind):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    loop, bus, sent = asyncio.get_running_loop(), kind(os.ttyname(theirs), FAST), []
    loop.add_writer(ours, lambda: sent.append(os.write(ours, b"<\1\3" * 100)))
    while sum(sent) < 30 * KEPT_BYTES:
        with pytest.raises(LinkError):
            await Unit(bus, timeout_s=0.02).read(3, 0, 16)
    assert len((await bus.port._connection()).received) <= KEPT_BYTES
    loop.remove_writer(ours)
    await bus.close()
    os.close(ours)
    os.close(theirs)


@given(st.lists(PAYLOADS, max_size=3), MESSAGES)
def test_mqtt_statuses(payloads, changes):
    async def publish(topic, ask, *_, **__):
        status = dict.fromkeys(wire.STATUS_FIELDS, 1) | json.loads(ask) | changes
        for payload in (*payloads, json.dumps(status).encode()):
            link.hear(payload)

    async def connected():
        return Mock(publish=publish)

    async def main():
        with contextlib.suppress(LinkError):
            words = await link.read()
            assert len(words) == wire.PLC_WORDS
            assert wire.are_words(words)

    session = MqttSession(Broker())
    session.connected, link = connected, MqttLink(session, "mill")
    run_virtual(main())


@given(
    st.lists(st.lists(st.sampled_from([0, 0, 1, 0x7F80, 0x7FC0, 0xFFFF]), min_size=2), min_size=3)
)
def test_tags_hold_anything(images):
    async def read(function, address, count):
        return (words * count)[:count]

    async def main():
        nonlocal words
        floats = {"at": "30010", "type": "float32", "word_order": "high-first"}
        tags = tag_map(BITS | {"fault": floats, "position": floats, "heartbeat": floats})
        device = tags_device(Mock(read=read), tags)
        device.memory = {"command": {"task": 1, "opcode": 1, "args": task(1).args}, "armed": True}
        for words in images:  # noqa: B007
            assert wire.are_words((await device.read()).data)

    words = []
    run_virtual(main())


@pytest.mark.parametrize("kind", [RtuServer, AsciiServer, LinesServer])
@given(SERIAL)
def test_the_emulators_serial_ends(kind, chunks):
    server = kind(Cell(LAYOUT, lambda: 0), {"mill": (1, 0)})
    for chunk in chunks:
        server.hear(chunk)
        assert len(server.unread) <= (513 if kind is AsciiServer else 256)


@given(PDUS | st.builds(struct.pack, st.just(">BHH"), FUNCTIONS, *[st.integers(0, 2)] * 2))
def test_the_emulators_tags(pdu):
    registers = Registers(Cell(LAYOUT, lambda: 0), {"mill": (1, [tag_map(BITS)])})
    assert registers.answer(1, pdu)[0] in (pdu[0], pdu[0] | 0x80)


@given(PAYLOADS)
def test_the_emulators_mqtt_end(payload):
    async def main():
        cell = Cell(LAYOUT, lambda: 0)
        MqttServer(cell, {"mill": "mill"}, Mock()).hear("mill/1/command", payload)
        assert len(words := cell.plc("mill").read()) == 32
        assert wire.are_words(words)

    run_virtual(main())
