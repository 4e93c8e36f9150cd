"""Wrong headers and closed connections, from a stand-in that shares no code with the product."""

import asyncio
import contextlib
import struct
import time

import pytest

from controller.live.device import LinkError, NotCarriedOut
from drivers.modbus.bus import Unit
from drivers.modbus.serial import RtuBus
from drivers.modbus.tag_link import ModbusTagLink
from drivers.modbus.tcp import TcpBus
from drivers.ports.serial import LineSettings
from tests.drivers.sockets import resets_on_close
from tests.drivers.test_serial import fails, framed, reply_to
from tests.support.benches import tag_map


class StandIn:
    """Each register holds its own address. It speaks Modbus TCP, or with `rtu` bare RTU frames."""

    def __init__(self):
        self.rtu, self.bend = False, lambda frame: frame
        self.most_replies, self.linger_s, self.idle_s = None, 0, None
        self.written, self.connections, self.times = [], 0, []
        self.units = []

    async def talk(self, reader, writer):
        self.connections += 1
        replies = 0
        with contextlib.suppress(OSError, TimeoutError), contextlib.closing(writer):
            while replies != self.most_replies:
                if not (request := await asyncio.wait_for(reader.read(256), self.idle_s)):
                    return
                self.times.append(time.monotonic())
                writer.write(self.bend(self.answer(request)))
                replies += 1
            await asyncio.sleep(self.linger_s)  # and a request in this time is lost

    def answer(self, request):
        body = request[:-2] if self.rtu else request[6:]
        if body[1] == 6:
            self.written.append(body[5])
        reply = reply_to(body)
        return reply if self.rtu else request[:4] + (len(reply) - 2).to_bytes(2) + reply[:-2]

    def unit(self, timeout_s=10, **keys):
        if self.rtu:
            bus = RtuBus(f"socket://127.0.0.1:{self.port}", LineSettings(115_200, **keys))
        else:
            bus = TcpBus("127.0.0.1", self.port, **keys)
        self.units.append(Unit(bus, 3, timeout_s))
        return self.units[-1]


@pytest.fixture
async def plc():
    stand_in = StandIn()
    server = await asyncio.start_server(stand_in.talk, "127.0.0.1", 0)
    stand_in.port = server.sockets[0].getsockname()[1]
    yield stand_in
    for unit in stand_in.units:
        await unit.close()
    server.close()
    await asyncio.sleep(stand_in.linger_s + 0.01)


async def work(plc, unit, rounds=4):
    """Reads of one length at changing addresses, so that a stale reply would show."""
    plc.written.clear()
    for number in range(rounds):
        assert await unit.read(3, number, 2) == [number, number + 1]
        await unit.write("holding", 9, [number])
    assert plc.written == list(range(rounds))


def put(at, data):
    return lambda frame: frame[:at] + data + frame[at + len(data) :]


def length_off_by(error):
    return lambda frame: put(5, bytes([frame[5] + error]))(frame)


@pytest.mark.parametrize(
    ("bend", "told"),
    [
        (lambda frame: frame[1::-1] + frame[2:], "transaction id 256, not 1"),
        (put(0, b"\0\0"), "transaction id 0, not 1"),
        (put(6, b"\xff"), "unit id 255, not 3"),
        (put(6, b"\0"), "unit id 0, not 3"),
        (length_off_by(-1), "length 6, not 7"),
        (length_off_by(6), "length 13, not 7"),
        (lambda frame: length_off_by(2)(frame) + b"\0\0", "length 9, not 7"),
        (put(0, b"\0"), ""),  # only the low byte of the id
        (lambda frame: frame + b"\xff" * 3, ""),
        *((lambda frame, size=size: bytes(size) + frame, "") for size in range(1, 10)),
    ],
)
async def test_a_harmless_fault_in_the_header_needs_no_config(plc, bend, told):
    plc.bend, unit = bend, plc.unit()
    await work(plc, unit)
    assert plc.connections == 1
    assert [told in sentence for sentence in unit.adaptations] == [True] * bool(told)


@pytest.mark.parametrize(
    ("bend", "cause", "key"),
    [
        (put(0, b"\x12\x34"), "transaction id 4660, not 1", "check_transaction_id"),
        (put(6, b"\x07"), "unit id 7, not 3", "check_unit_id"),
        (put(2, b"\0\5"), "protocol id 5, not 0", None),
        (lambda frame: b"HTTP/1.1 400 Bad Request\r\n", "not Modbus TCP", None),
        (lambda frame: frame[:5], r"ends after 5 bytes \(00 01 00 00 00\)", None),
    ],
)
async def test_any_other_fault_is_named_with_the_key_that_helps(plc, bend, cause, key):
    plc.bend = bend
    await fails(plc.unit(0.3).read(3, 0, 2), f"{cause}.*{key or ''}")
    if key:
        await work(plc, plc.unit(**{key: False}))


async def test_values_in_a_late_copy_are_not_taken_for_a_header(plc):
    inner = struct.pack(">HHHBBBHH", 1, 0, 7, 3, 3, 4, 66, 66)
    stale = struct.pack(">HHHBBB", 200, 0, len(inner) + 3, 3, 3, len(inner)) + inner
    plc.bend = lambda frame: stale + frame
    assert await plc.unit().read(3, 0, 2) == [0, 1]


@pytest.mark.parametrize("rtu", [False, True])
@pytest.mark.parametrize("linger_s", [0, 0.01])
async def test_no_request_is_lost_to_a_close_after_each_reply(plc, rtu, linger_s):
    plc.rtu, plc.most_replies, plc.linger_s = rtu, 1, linger_s
    unit = plc.unit()
    for address in range(3):
        assert await unit.read(3, address, 1) == [address]
    await work(plc, unit)
    assert "closes the connection after each reply" in unit.adaptations[0]


async def test_even_the_first_write_is_not_lost_to_such_a_close(plc):
    plc.most_replies = 1
    await work(plc, plc.unit())


async def test_a_close_after_every_few_replies_is_learned(plc):
    plc.most_replies, unit = 3, plc.unit()
    for _ in range(7):
        await unit.read(3, 0, 1)
    plc.linger_s = 0.01
    await work(plc, unit, rounds=8)


async def test_a_device_that_stops_closing_gets_one_connection_again(plc, monkeypatch):
    monkeypatch.setattr("drivers.ports.adaptations.FIRST_LIFETIME_S", 0.01)
    plc.most_replies, unit = 1, plc.unit()
    while not unit.adaptations:
        await unit.read(3, 0, 1)
    plc.most_replies = None
    async with asyncio.timeout(20):
        while unit.adaptations:
            await unit.read(3, 0, 1)
    before = plc.connections
    await work(plc, unit)
    assert plc.connections == before


async def test_a_write_after_a_pause_does_not_risk_an_idle_connection(plc):
    plc.idle_s, unit = 0.3, plc.unit()
    await work(plc, unit, rounds=1)
    await asyncio.sleep(0.5)
    plc.idle_s = None
    await unit.read(3, 0, 1)
    before = plc.connections
    await asyncio.sleep(0.4)
    await unit.write("holding", 9, [5])
    assert (plc.connections, plc.written) == (before + 1, [0, 5])


async def test_a_write_that_meets_a_close_is_not_sent_again(plc):
    def close(frame):
        raise OSError

    unit = plc.unit()
    await work(plc, unit, rounds=1)
    plc.bend = close
    with pytest.raises(LinkError, match="closed the connection") as caught:
        await unit.write("holding", 9, [5])
    assert (type(caught.value), plc.written) == (LinkError, [0, 5])


@pytest.mark.parametrize("rtu", [False, True])
async def test_the_configured_pauses_and_new_connections(plc, rtu):
    plc.rtu, began = rtu, time.monotonic()
    await work(plc, plc.unit(connect_delay_s=0.2, request_gap_s=0.05), rounds=1)
    assert plc.times[0] - began >= 0.2
    assert plc.times[1] - plc.times[0] >= 0.05
    await work(plc, plc.unit(close_after_reply=True), rounds=2)
    assert plc.connections == 1 + 4


async def test_a_reply_that_a_serial_server_passes_on_to_the_next_connection_is_not_believed(plc):
    plc.rtu, plc.bend = True, lambda frame: b""
    unit = plc.unit(0.2)
    await fails(unit.read(3, 0, 2), "no answer")
    owed = [framed(b"\3\3\4\0\0\0\1")]
    plc.bend = lambda frame: (owed.pop() if owed else b"") + frame
    assert await unit.read(3, 50, 2) == [50, 51]


@pytest.mark.parametrize("rtu", [False, True])
async def test_a_write_that_cannot_connect_was_not_carried_out(plc, rtu):
    server = await asyncio.start_server(plc.talk, "127.0.0.1", 0)
    plc.rtu, plc.port = rtu, server.sockets[0].getsockname()[1]
    server.close()
    with pytest.raises(NotCarriedOut, match=r"refused the connection.*function 6 at address 9"):
        await plc.unit().write("holding", 9, [1])


async def test_a_kill_would_discard_what_is_not_sent(plc):
    unit = plc.unit()
    await unit.read(3, 0, 1)
    assert resets_on_close(unit._bus.port._connection._transport.get_extra_info("socket"))


ONE_READ = {"start": "holding 9", "busy": "holding 7", "done": "holding 8"}


@pytest.mark.parametrize("rtu", [False, True])
@pytest.mark.parametrize("reconnected", [False, True])
async def test_a_start_does_not_follow_a_read_from_before_a_restart(plc, rtu, reconnected):
    plc.rtu, plc.most_replies = rtu, 2
    link = ModbusTagLink(unit := plc.unit(), tags := tag_map(ONE_READ))
    await link.read(with_settings=True)
    await link.read(with_settings=True)
    await unit._bus.port._connection.closed
    plc.most_replies = None
    if reconnected:
        await unit.read(3, 0, 1)  # for another machine
    with pytest.raises(NotCarriedOut, match=r"broken since the last read.*was not sent"):
        await link.write(tags.start.tag, [1])
    await link.write(tags.start.tag, [0], stops=True)
    await link.read(with_settings=True)
    await link.write(tags.start.tag, [2])
    assert plc.written == [0, 2]


async def test_a_device_that_closes_after_each_reply_still_gets_its_start(plc):
    plc.most_replies = 1
    link = ModbusTagLink(plc.unit(), tags := tag_map(ONE_READ))
    for _ in range(3):  # the link learns the habit from two closes
        await link.read(with_settings=True)
    await link.write(tags.start.tag, [1])
    assert plc.written == [1]


@pytest.mark.parametrize(("silent", "written"), [(3, []), (4, [1])])
async def test_only_the_silence_of_its_own_unit_keeps_a_start_back(plc, silent, written):
    link = ModbusTagLink(unit := plc.unit(), tags := tag_map(ONE_READ))
    await link.read(with_settings=True)
    plc.units.append(other := Unit(unit._bus, silent, 0.01))
    plc.bend = lambda frame: b""
    with pytest.raises(LinkError):
        await other.read(3, 0, 1)
    plc.bend = lambda frame: frame
    with contextlib.suppress(NotCarriedOut):
        await link.write(tags.start.tag, [1])
    assert plc.written == written
