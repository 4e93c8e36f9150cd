"""The emulator as any Modbus client finds it."""

import asyncio
import re
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import BadInput, ShopfloorError
from emulator.equipment.layout import Layout, Station
from emulator.servers.modbus import Registers
from emulator.servers.modbus_tcp import ModbusTcpServer
from tests.support.hand_cell import HandCell

LAYOUT = Layout((Station("mill", 2), Station("saw"), Station("bench")))
DEVICES = {"mill": (1, 0), "saw": (1, 64), "bench": (2, 0)}


@pytest.fixture
def cell():
    return HandCell(LAYOUT)


@pytest.fixture
async def server(cell):
    async with ModbusTcpServer(cell, DEVICES) as started:
        yield started


async def test_mbpoll_reads_and_commands(tool, cell, server):
    async def mbpoll(options, *values):
        program = await asyncio.create_subprocess_exec(
            tool("mbpoll"),
            *f"-0 -1 -o 10 -p {server.port} {options} 127.0.0.1".split(),
            *map(str, values),
            stdout=asyncio.subprocess.PIPE,
        )
        output, _ = await program.communicate()
        assert program.returncode == 0, output
        return [int(word) for word in re.findall(rb"^\[\d+\]:\s+(\d+)", output, re.M)]

    blank = [0] * 16 + [1, 1] + [0] * 14
    assert await mbpoll("-a 1 -r 0 -c 96") == blank * 3
    await mbpoll("-a 1 -r 43", 1)
    await mbpoll("-a 1 -r 32", 1, 1, 1, 0, 7, 1, 0, 0, 0, 1, 0)
    assert await mbpoll("-a 1 -r 50 -c 4") == [1, 0, 1, 0]
    cell.now = 1
    assert await mbpoll("-a 1 -r 50 -c 4") == [1, 1, 1, 0]
    assert await mbpoll("-a 2 -r 16 -c 4") == [1, 1, 0, 0]
    assert [(task.device, task.machine, task.args[1]) for task in cell.tasks] == [("mill", 2, 7)]


@pytest.mark.parametrize(
    ("unit", "request_", "reply"),
    [
        (1, "03 005f 0001", "03 02 0000"),
        (1, "03 005f 0002", "83 02"),
        (1, "03 0000 0000", "83 03"),
        (1, "03 0000 007e", "83 03"),
        (1, "03 00", "83 03"),
        (3, "03 0000 0001", "83 0b"),
        (1, "04 0000 0001", "84 01"),
        (1, "06 000f 0001", "06 000f 0001"),
        (1, "06 0010 0001", "86 02"),
        (1, "10 000f 0002 04 0001 0001", "90 02"),
        (1, "10 0000 0002 04 0001", "90 03"),
    ],
)
def test_replies(cell, unit, request_, reply):
    assert Registers(cell, DEVICES).answer(unit, bytes.fromhex(request_)) == bytes.fromhex(reply)


@given(st.sampled_from([3, 6, 16]) | st.integers(0, 255), st.binary(max_size=12))
def test_any_request_gets_a_reply_to_its_function(function, rest):
    reply = Registers(HandCell(LAYOUT), DEVICES).answer(1, bytes([function]) + rest)
    assert reply[0] in (function, function | 0x80)


async def test_frames_may_come_split_or_together_and_garbage_ends_the_connection(server):
    reader, writer = await asyncio.open_connection(server.host, server.port)
    stream = b"".join(struct.pack(">HHHBBHH", n, 0, 6, 1, 3, 16, 1) for n in (1, 2, 3))
    writer.write(stream[:9])
    await asyncio.sleep(0.02)
    writer.write(stream[9:] + b"GET / HTTP/1.0\r\n")
    assert await reader.read() == b"".join(
        struct.pack(">HHHBBBH", n, 0, 5, 1, 3, 2, 1) for n in (1, 2, 3)
    )
    writer.close()


async def test_it_binds_loopback_and_names_a_port_in_use(cell, server):
    assert [listener.getsockname()[0] for listener in server._server.sockets] == ["127.0.0.1"]
    with pytest.raises(ShopfloorError, match=f"{server.port}: Address already in use"):
        await ModbusTcpServer(cell, DEVICES, port=server.port).start()


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"mill": (1, 0), "saw": (1, 63)}, "mill and saw both use register 63"),
        ({"mill": (1, 65500)}, "outside"),
        ({"mil": (1, 0)}, "Did you mean"),
    ],
)
def test_a_bad_register_map_is_refused(cell, devices, message):
    with pytest.raises(BadInput, match=message):
        Registers(cell, devices)
