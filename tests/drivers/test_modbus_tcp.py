"""The Modbus TCP link over real sockets."""

import asyncio
import contextlib
import logging
import threading
import time

import pytest

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.modbus.mailbox_link import ModbusLink
from drivers.modbus.tcp import TcpBus
from emulator.cell import Cell
from emulator.equipment.layout import Layout, Station
from emulator.servers.modbus_tcp import ModbusTcpServer
from tests.support.foreign_plc import ForeignPlc
from tests.support.polling import outcome, poll_until, process, run_task, until_ready


@pytest.fixture
async def connect(caplog):
    """Makes links. Whatever goes wrong on them, neither pymodbus nor asyncio may log it."""
    buses, made = {}, []

    def link(server, timeout_s=10, **where):
        bus = buses.setdefault(server.port, TcpBus("127.0.0.1", server.port))
        made.append(ModbusLink(bus, timeout_s=timeout_s, **where))
        return made[-1]

    yield link
    for closable in made:
        await closable.close()
    assert [
        record for record in caplog.get_records("call") if record.levelno >= logging.WARNING
    ] == []


@pytest.fixture
def plc():
    with ForeignPlc() as foreign:
        yield foreign


async def test_mailboxes_and_units_share_one_connection(connect):
    places = [(unit, machine) for unit in (1, 5) for machine in (1, 2, 3)]

    async def work(unit, machine):
        device = MailboxDevice(connect(plc, unit=unit, base=100, machine=machine))
        for step in (1, 2):
            assert await run_task(device, process(step, unit * 10 + machine, step)) == Done(step)

    with ForeignPlc(machines=3, units=(1, 5), base=100, one_connection=True) as plc:
        await asyncio.gather(*(work(*place) for place in places))
    ran = sorted((task.unit, task.machine, task.job, task.step) for task in plc.ran)
    assert ran == [(u, m, u * 10 + m, step) for u, m in places for step in (1, 2)]
    assert plc.connections == 1
    assert {function for _, function, _ in plc.requests} == {3, 6, 16}


async def test_abort_on_a_foreign_plc(connect):
    with ForeignPlc(task_s=600) as plc:
        device = MailboxDevice(connect(plc))
        await until_ready(device)
        device.start(process(1))
        await poll_until(device, lambda reading: reading.running)
        device.cancel()
        assert await outcome(device) == Stopped(1, "cancelled", 65534)


async def test_an_unanswered_write_is_sent_once(connect, plc):
    patient, hasty = connect(plc), connect(plc, timeout_s=0.05)
    swallowed = threading.Event()
    plc.tamper = lambda request, reply: swallowed.set() if request[7] == 16 else reply
    with pytest.raises(LinkError, match="no answer within 50 ms"):
        await hasty.write_command([0] * 11)
    await patient.read()
    assert await asyncio.to_thread(swallowed.wait, 10)
    await asyncio.sleep(0.2)
    assert sorted(plc.requests) == [(1, 3, 16), (1, 16, 0)]


async def test_a_late_reply_is_not_taken_for_the_next(connect, plc):
    release, tampering = threading.Event(), threading.Event()

    def late(request, reply):
        tampering.set()
        release.wait(10)
        return b"\0\0" + reply[2:9] + b"\xff" * 32  # pymodbus lets transaction 0 match any

    link = connect(plc)
    await link.read()
    plc.tamper = late
    with pytest.raises(LinkError):
        await connect(plc, timeout_s=0.05).read()
    await asyncio.to_thread(tampering.wait, 10)
    plc.tamper = lambda request, reply: release.set() or reply
    asyncio.get_running_loop().call_later(0.1, release.set)
    assert (await link.read())[:2] == [1, 7]


def reframed(reply, pdu):
    return reply[:4] + (len(pdu) + 1).to_bytes(2) + reply[6:7] + pdu


@pytest.mark.parametrize(
    ("call", "pdu", "cause"),
    [
        (lambda link: link.read(), b"\x03\x22" + bytes(34), "17 registers, not 16"),
        (lambda link: link.read(), b"\x03\x20\0\1", "ends after 4 of the 34 bytes"),
        (lambda link: link.read(), b"\x63\0\0", "the function code 99"),
        (lambda link: link.read(), b"\x83\x02", "Check `base`"),
        (lambda link: link.read(), b"\x83\x0b", "The gateway got no answer"),
        (lambda link: link.write_abort(3), b"\x86\x06", "busy"),
        (lambda link: link.write_abort(3), b"\x06\0\x0a\0\4", "the value 4, not 3"),
        (lambda link: link.write_command([0] * 11), b"\x10\0\0\0\x0a", "the count 10, not 11"),
    ],
)
async def test_a_bad_reply_is_an_error_and_the_link_recovers(connect, plc, call, pdu, cause):
    link = connect(plc, timeout_s=1)
    plc.tamper = lambda request, reply: reframed(reply, pdu)
    with pytest.raises(LinkError, match=cause):
        await call(link)
    plc.tamper = lambda request, reply: reply
    assert len(await link.read()) == 16


async def test_a_plc_that_is_off_is_tried_seldom_and_comes_back(connect, plc):
    link = connect(plc)
    await link.read()
    plc.stop()
    causes, until = [], time.monotonic() + 0.6
    while time.monotonic() < until or len(causes) < 3:
        with pytest.raises(LinkError) as error:
            await link.read()
        causes.append(str(error.value))
    assert len(causes) <= 6
    assert causes[-1].startswith(f"127.0.0.1:{plc.port}, unit 1: The device refused the connection")
    plc.start()
    assert await run_task(MailboxDevice(link), process(1)) == Done(1)


async def test_a_plc_whose_only_connection_is_taken(connect):
    with ForeignPlc(one_connection=True) as plc:
        other = ModbusLink(TcpBus("127.0.0.1", plc.port), timeout_s=10)
        await other.read()
        with pytest.raises(LinkError, match="another client is using that connection"):
            await connect(plc).read()
        await other.close()


async def test_a_cancelled_request_frees_the_line(connect, plc):
    stuck = asyncio.create_task(connect(plc, unit=9, timeout_s=600).read())
    while not plc.requests:
        await asyncio.sleep(0.01)
    stuck.cancel()
    with pytest.raises(asyncio.CancelledError):
        await stuck
    assert len(await connect(plc).read()) == 16


async def test_a_task_outlives_a_restart_of_the_emulators_server(connect):
    layout = Layout((Station("mill"),), default_time=Constant(0.05))
    cell = Cell(layout, time.monotonic)
    async with ModbusTcpServer(cell, {"mill": (1, 0)}) as server:
        device = MailboxDevice(connect(server))
        await until_ready(device)
        device.start(process(1))
        await device.write(held=False)
        await server.stop()
        with contextlib.suppress(LinkError):
            await device.read()
            pytest.fail("a stopped server answered")
        await server.start()
        assert await outcome(device) == Done(1)
    assert ([task.result for task in cell.tasks], cell.violations) == ([0], [])


@pytest.mark.parametrize("where", [{"unit": 256}, {"base": -1}, {"base": 65504, "machine": 2}])
def test_an_impossible_address_is_refused(where):
    with pytest.raises(BadInput, match=r"[Gg]ive"):
        ModbusLink(TcpBus("127.0.0.1", 5020), **where)
