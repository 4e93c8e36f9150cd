"""Serial lines as they go wrong on real floors, against a far end that the test scripts."""

import asyncio
import contextlib
import os
import re
import struct
import time
import tty

import pytest
import serial

from controller.kernel.messages import Command, Done
from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.modbus.bus import Unit
from drivers.modbus.mailbox_link import ModbusLink
from drivers.modbus.serial import AsciiBus, RtuBus, gap_s
from drivers.ports.serial import LineSettings, Rs485
from drivers.serial_lines.bus import LinesBus
from drivers.serial_lines.line_format import REQUEST, intact_lines, line
from emulator.cell import Cell
from emulator.equipment.layout import BlockDevice, Layout
from emulator.servers.serial import LinesServer, RtuServer
from tests.support.benches import FAST, Rtu
from tests.support.polling import run_task


def framed(body):
    """With the standard's CRC, bit by bit."""
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + struct.pack("<H", crc)


def ascii_framed(body):
    """With the standard's LRC: the byte that brings the sum to 0."""
    return b":" + (body + bytes([-sum(body) % 256])).hex().upper().encode() + b"\r\n"


def reply_to(request, count=None):
    """Each register holds its own address."""
    unit, function, address, asked = struct.unpack_from(">BBHH", request)
    if function != 3:
        return framed(request[:6])
    words = range(address, address + (count or asked))
    return framed(struct.pack(f">BBB{len(words)}H", unit, 3, 2 * len(words), *words))


class FarEnd:
    def __init__(self):
        self.ours, self.theirs = os.openpty()
        tty.setraw(self.theirs)
        self.path = os.ttyname(self.theirs)
        self.requests, self.times, self.answer = [], [], reply_to
        asyncio.get_running_loop().add_reader(self.ours, self._hear)

    def _hear(self):
        self.requests.append(request := os.read(self.ours, 4096))
        answer = self.answer(request)
        self.times.append(time.monotonic())
        os.write(self.ours, answer or b"")


@pytest.fixture
async def far():
    far_end = FarEnd()
    far_end.bus = RtuBus(far_end.path, FAST)
    yield far_end
    await far_end.bus.close()
    asyncio.get_running_loop().remove_reader(far_end.ours)
    os.close(far_end.ours)
    os.close(far_end.theirs)


def link(far, machine=1, unit=1, timeout_s=10):
    return ModbusLink(far.bus, unit, 0, machine, timeout_s)


async def fails(call, cause):
    with pytest.raises(LinkError, match=cause):
        await call


async def test_an_unanswered_write_is_sent_once_and_silence_follows(far):
    await link(far).read()
    far.answer = lambda request: reply_to(request) if request[1] == 3 else None
    began = time.monotonic()
    await fails(link(far, timeout_s=0.05).write_command([0] * 11), "no answer within 50 ms")
    await link(far).read()
    assert [request[1] for request in far.requests] == [3, 16, 3]
    assert far.times[-1] - began >= 0.1


@pytest.mark.parametrize("unit", [1, 2])
async def test_a_reply_that_comes_with_the_next_request_is_not_taken_for_it(far, unit):
    far.answer = lambda request: None
    await fails(link(far, timeout_s=0.02).read(), "no answer")
    owed = [reply_to(far.requests[0])]
    far.answer = lambda request: (owed.pop() if owed else b"") + reply_to(request)
    assert await link(far, machine=2, unit=unit).read() == list(range(48, 64))
    assert await link(far, machine=3, unit=unit).read() == list(range(80, 96))


async def test_a_unit_that_is_always_one_reply_behind_never_gives_a_wrong_answer(far):
    far.answer = lambda _: reply_to(far.requests[-2]) if len(far.requests) > 1 else None
    for machine in (1, 2, 3, 1):
        await fails(link(far, machine, timeout_s=0.02).read(), "no answer|byte count")
    far.answer = reply_to
    assert await link(far, machine=2).read() == list(range(48, 64))


async def test_an_echo_is_no_confirmation_from_a_dead_device(far):
    far.answer = lambda request: request + reply_to(request)
    await link(far).write_heartbeat(5)
    far.answer = lambda request: request
    await fails(
        link(far, timeout_s=0.1).write_heartbeat(6), "Only the echo of the request came back"
    )
    await far.bus.close()  # so it has yet to learn that this line echoes
    await fails(
        link(far, timeout_s=0.1).write_heartbeat(7), "Only the echo of the request came back"
    )


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda request: reply_to(request, count=17), "the byte count 34, not 32"),
        (lambda request: reply_to(request)[:-3], "ends after 34 of its 37 bytes. Check `baud`"),
        (lambda request: reply_to(request)[:-1] + b"?", "the CRC .. 3f, not"),
        (lambda request: reply_to(b"\x09" + request[1:]), "the unit id 9, not 1"),
        (lambda request: framed(b"\x01\x83\x02"), "exception 2 .* Check `base`"),
    ],
)
async def test_a_bad_reply_is_an_error_and_the_line_recovers(far, answer, cause):
    far.answer = answer
    await fails(link(far, timeout_s=0.1).read(), cause)
    far.answer = lambda request: b"\0\xff\x01" + reply_to(request)  # noise before it does no harm
    assert await link(far).read() == list(range(16, 32))


async def test_frames_are_three_and_a_half_characters_apart(far):
    assert gap_s(LineSettings(9600, "even")) == pytest.approx(3.5 * 11 / 9600)
    assert gap_s(LineSettings(115_200)) == 0.00175
    far.bus = RtuBus(far.path, LineSettings(1200, "even"))
    await asyncio.gather(*(link(far, unit=unit).read() for unit in (1, 2, 3)))
    assert min(far.times[1] - far.times[0], far.times[2] - far.times[1]) >= 3.5 * 11 / 1200


async def test_the_port_is_ours_alone_until_we_close_it(far):
    ours = link(far)
    await ours.read()
    await fails(ModbusLink(RtuBus(far.path, FAST)).read(), "Another program has the port open")
    await ours.close()
    serial.Serial(far.path, exclusive=True).close()


async def test_a_file_is_no_port_and_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    await fails(ModbusLink(RtuBus(str(tmp_path / "notes"), FAST)).read(), "cannot be used as")
    assert (tmp_path / "notes").read_text() == "mine"


def open_files():
    names = []
    for number in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):
            names.append(os.readlink(f"/proc/self/fd/{number}").removesuffix(" (deleted)"))
    return names


async def test_a_port_that_vanishes_is_named_as_such_and_let_go_at_once(make_bench):
    bench = await make_bench(Rtu)
    bench.timeout_s, pty = 600, bench.server.pty
    device = bench.device()
    await device.read()
    bench.faults.planned.append("lost")
    waiting = asyncio.create_task(device.read())
    while bench.faults.planned:
        await asyncio.sleep(0.001)
    assert pty in open_files()
    await bench.unplug()
    await fails(waiting, "The serial port has disappeared")
    assert pty not in open_files()
    await fails(device.read(), "no such port")
    await bench.plug()
    await device.read()


@pytest.mark.parametrize(("serve", "connect"), [(RtuServer, RtuBus), (LinesServer, LinesBus)])
async def test_units_share_a_line_and_a_dead_one_stops_no_other(serve, connect):
    layout = Layout(devices=(BlockDevice("saw", 2), BlockDevice("mill")))
    cell = Cell(layout, time.monotonic, speed=1000)
    async with serve(cell, {"saw": (1, 0), "mill": (2, 100)}) as server:
        bus = connect(server.path, FAST)
        places = (1, 0, 1), (1, 0, 2), (2, 100, 1)
        devices = [MailboxDevice(ModbusLink(bus, *place, 10), poll_s=0.001) for place in places]
        work = [
            run_task(device, Command(n, 0, "", 1, "process", (n,)))
            for n, device in enumerate(devices, 1)
        ]
        dead = fails(ModbusLink(bus, 3, timeout_s=0.02).read(), "unit 3: The device gave no answer")
        assert await asyncio.gather(dead, *work) == [None, Done(1), Done(2), Done(3)]
        await bus.close()
    ran = sorted((task.args[0], task.device, task.machine) for task in cell.tasks)
    assert ran == [(1, "saw", 1), (2, "saw", 2), (3, "mill", 1)]


async def test_mbpoll_reads_the_emulator_over_rtu(tool, make_bench):
    bench = await make_bench(Rtu)
    options = "-m rtu -P none -b 115200 -a 7 -1 -o 10 -r 81 -c 2"  # 81 from 1 is base 64 + word 16
    program = await asyncio.create_subprocess_exec(
        tool("mbpoll"), *options.split(), bench.server.path, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await program.communicate()
    assert re.findall(rb"^\[(\d+)\]:\s+(\d+)", output, re.M) == [(b"81", b"1"), (b"82", b"1")]


def test_the_line_that_the_manual_works_by_hand():
    # "7 1 W" is 55 32 49 32 87. The low sum runs 55 87 136 168 0, and the high 55 142 23 191 191.
    assert line(b"<", 7, 1, "W") == b"<7 1 W*BF00\n"
    heard = b"booting...\r\n\xff<7 1 W*bf00\r\n<1 7 W*BF00\n<7 1 W*BF00"
    assert list(intact_lines(b"<", heard)) == [(7, 1, "W", [])]


async def test_a_line_counts_only_for_the_request_whose_id_it_repeats(far):
    def answer(request):
        [(number, unit, _, _)] = intact_lines(REQUEST, request)
        wrong = [(number ^ 1, unit, "R", *[1] * 16), (number, 9, "R", *[2] * 16)]
        return request + b"".join(line(b"<", *fields) for fields in [*wrong, (number, unit, *rest)])

    far.bus, far.answer = LinesBus(far.path, FAST), answer
    rest = "R", *range(16)
    assert await link(far).read() == list(range(16))
    rest = "R", *range(17)
    await fails(link(far).read(), "17 registers, not 16")
    rest = "E", 2
    await fails(link(far).read(), "Check `base`")
    rest = ("W",)
    await fails(link(far, timeout_s=0.1).read(), "to another request")


def refusing(is_refused):
    def answer(request):
        refusal = framed(bytes([request[0], request[1] | 0x80, 2]))
        return refusal if is_refused(*struct.unpack_from(">xBHH", request)) else reply_to(request)

    return answer


async def test_a_register_that_cannot_be_read_is_written_even_after_a_lost_write(far):
    write_only = refusing(lambda function, *_: function != 6)
    far.answer = lambda request: None if request[1] == 6 else write_only(request)
    with pytest.raises(LinkError, match="no answer") as caught:
        await Unit(far.bus, 1, 0.2).write("holding", 0x2000, [1])
    assert not isinstance(caught.value, NotCarriedOut)
    far.answer = write_only
    await Unit(far.bus, 1, 10).write("holding", 0x2000, [5])
    assert [request[5] for request in far.requests if request[1] == 6] == [1, 5]


async def test_a_write_whose_marker_gets_no_answer_is_not_sent(far):
    far.answer = lambda request: None
    with pytest.raises(NotCarriedOut, match="function 6 at address 7 was not sent"):
        await Unit(far.bus, 1, 0.02).write("holding", 7, [1])
    assert all(request[1] == 3 for request in far.requests)


async def test_a_late_refusal_is_not_taken_for_the_next_writes(far):
    unit = Unit(far.bus, 1, 10)
    await unit.read(3, 0, 1)
    far.answer = lambda request: None
    await fails(Unit(far.bus, 1, 0.02).write("holding", 7, [1]), "no answer")
    owed = [framed(b"\1\x86\2")]
    far.answer = lambda request: (owed.pop() if owed else b"") + reply_to(request)
    await unit.write("holding", 8, [1])
    assert [request[1] for request in far.requests] == [3, 6, 3, 6]


@pytest.mark.parametrize("count", [1, 16])
async def test_a_unit_that_allows_one_register_a_read_recovers_from_a_lost_reply(far, count):
    far.answer = lambda request: None
    await fails(Unit(far.bus, 1, 0.02).read(3, 4, count), "no answer")
    far.answer = refusing(lambda function, _, count: function != 3 or count > 1)
    assert await Unit(far.bus, 1, 10).read(3, 4, count) == list(range(4, 4 + count))


async def test_a_unit_that_cuts_its_replies_short_is_read_in_parts(far):
    far.answer = lambda request: reply_to(request, min(request[5], 10))
    assert await link(far, timeout_s=0.3).read() == list(range(16, 32))


async def test_the_ascii_frames_of_the_standard(far):
    far.bus, far.answer = AsciiBus(far.path, FAST), lambda _: b"\0:110306022b0000006455\r\n"
    assert await Unit(far.bus, 17, 10).read(3, 0x6B, 3) == [555, 0, 100]
    assert far.requests == [b":1103006B00037E\r\n"]


@pytest.mark.parametrize(
    ("kind", "reply", "cause"),
    [
        (AsciiBus, b":0103020007F4\r\n", "the LRC F4, not F3. Check `baud`, `data_bits`"),
        (AsciiBus, b":01030200", "not a complete ASCII frame"),
        (AsciiBus, ascii_framed(b"\1\3\2\0"), "ends after 3 of the 4 bytes"),
        (AsciiBus, framed(b"\1\3\2\0\7"), 'Set driver = "modbus-rtu"'),
        (RtuBus, ascii_framed(b"\1\3\2\0\7"), 'Set driver = "modbus-ascii"'),
    ],
)
async def test_a_bad_frame_is_explained(far, kind, reply, cause):
    far.bus, far.answer = kind(far.path, FAST), lambda _: reply
    await fails(Unit(far.bus, 1, 0.2).read(3, 0, 1), cause)


async def test_the_first_request_waits_for_the_connect_delay(far):
    far.bus, began = RtuBus(far.path, LineSettings(115_200, connect_delay_s=0.2)), time.monotonic()
    await link(far).read()
    assert far.times[0] - began >= 0.2


async def test_data_bits_and_rs485_reach_the_serial_library(tmp_path, monkeypatch):
    class Refusing(serial.SerialBase):
        def open(self):
            opened.append(self)
            self.is_open = True

        def _reconfigure_port(self):
            raise ValueError("Failed to set RS485 mode")

    opened = []
    monkeypatch.setattr(serial, "Serial", Refusing)
    settings = LineSettings(9600, "even", data_bits=7, rs485=Rs485(delay_after_send_ms=2))
    await fails(Unit(AsciiBus(str(tmp_path / "tty"), settings)).read(3, 0, 1), "Remove `rs485`")
    [port] = opened
    mode = port.rs485_mode
    assert (port.bytesize, port.parity, settings.character_s) == (7, "E", 10 / 9600)
    assert (mode.rts_level_for_tx, mode.delay_before_tx, mode.delay_before_rx) == (True, 0, 0.002)
