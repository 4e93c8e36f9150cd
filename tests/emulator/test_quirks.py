"""The emulator's quirks, as bytes that are worked out by hand."""

import asyncio
import re
from asyncio.subprocess import PIPE, STDOUT

import pytest

from emulator.equipment.layout import Layout, Station
from emulator.servers.faults import Faults
from emulator.servers.modbus import Registers
from emulator.servers.modbus_tcp import ModbusTcpServer
from emulator.servers.quirks import Quirks
from emulator.servers.serial import SerialServer
from emulator.servers.serial_protocols import hear_ascii
from shopfloor.config.faults import FaultsTable
from tests.support.benches import tag_map
from tests.support.hand_cell import HandCell

LAYOUT = Layout((Station("mill"), Station("saw")))
TAGS = {"start": "coil 9", "busy": "discrete 0", "done": "discrete 1"}
TAGS |= {"write": [{"at": "holding 100", "value": "recipe"}]}
PLACES = {"mill": (1, 0), "saw": (1, [tag_map(TAGS)])}
START, START_15, IS_BUSY = "05 0009 ff00", "0f 0009 0001 01 01", "02 0000 0001"
SET, GET = "06 0064 0032", "03 0064 0001"


@pytest.mark.parametrize(
    ("quirks", "talk"),
    [
        ({}, [(START_15, "0f 0009 0001"), (IS_BUSY, "02 01 01")]),
        ({"write_functions": "single"}, [(START_15, "8f 01"), (IS_BUSY, "02 01 00")]),
        ({"write_functions": "multiple", "refusal": 2}, [(SET, "86 02"), (GET, "03 02 0000")]),
        ({"write_functions": "multiple", "refusal": "silence"}, [(START, "")]),
        ({"max_read_registers": 1}, [("03 0010 0002", "83 03"), ("03 0011 0001", "03 02 0001")]),
        ({"max_read_bits": 1}, [("02 0000 0002", "82 03")]),
        ({"max_write_registers": 1}, [("10 0000 0002 04 0000 0000", "90 03")]),
        ({"align_bits": 8}, [("01 0009 0001", "81 02"), ("01 0008 0008", "01 01 00")]),
        ({"align_registers": 3}, [("03 0010 0001", "83 02"), ("03 0021 0001", "03 02 0000")]),
        ({"read_bits_from_zero": True}, [(START, START), ("01 0000 000a", "01 02 0002")]),
        ({"one_value_per_read": True}, [("02 0000 0002", "82 02"), ("03 0010 0002", "83 02")]),
        ({"write_reply": "zero"}, [(SET, "06 0064 0000"), (GET, "03 02 0032")]),
        ({"write_reply": "wrong-address"}, [(SET, "06 0065 0032")]),
        ({"write_reply": "acknowledge"}, [(SET, "86 05"), (GET, "03 02 0032")]),
        ({"request_gap_ms": 40}, [(SET, SET), 0.03, (GET, ""), 0.05, (GET, "03 02 0032")]),
        ({"outputs": "write-only"}, [(SET, SET), (GET, "83 02"), (IS_BUSY, "02 01 00")]),
        ({"outputs": "read-as-zero"}, [(START, START), ("01 0009 0001", "01 01 00")]),
        ({"outputs_late_ms": 40}, [(SET, SET), (GET, "03 02 0000"), 0.05, (GET, "03 02 0032")]),
        ({"clamp_settings": 10}, [(SET, SET), (GET, "03 02 000a")]),
        ({"busy_starts": 1}, [(START, "85 06"), (IS_BUSY, "02 01 00"), (START, START)]),
    ],
)
def test_requests_and_their_replies(quirks, talk):
    cell = HandCell(LAYOUT)
    registers = Registers(cell, PLACES, FaultsTable(**quirks).quirks)
    for step in talk:
        if isinstance(step, float):
            cell.now = step
        else:
            assert registers.answer(1, bytes.fromhex(step[0])) == bytes.fromhex(step[1])


def test_the_config_has_the_defaults_of_a_device_with_no_quirk():
    assert FaultsTable().quirks == Quirks()


async def replies(server, request):
    """Send one request, and return all that comes until the server closes."""
    async with server:
        reader, writer = await asyncio.open_connection(server.host, server.port)
        writer.write(request)
        try:
            return await asyncio.wait_for(reader.read(), 20)
        finally:
            writer.close()


@pytest.mark.parametrize(
    ("quirks", "reply"),
    [
        ({"transaction_id": "swapped"}, "3412 0000 0005 01 03 02 0001"),
        ({"transaction_id": "zero", "reply_unit": 255}, "0000 0000 0005 ff 03 02 0001"),
        ({"padding": 2, "length_error": -1}, "1234 0000 0006 01 03 02 0001 0000"),
        ({"close_after_reply": False, "close_when_idle_ms": 20}, "1234 0000 0005 01 03 02 0001"),
        ({"close_after_reply": False, "close_when_idle_ms": 20, "align_registers": 2}, ""),
    ],
)
async def test_tcp_headers_and_closes(quirks, reply):
    faults = Faults(quirks=Quirks(**{"close_after_reply": True, "refusal": "silence"} | quirks))
    server = ModbusTcpServer(HandCell(LAYOUT), PLACES, faults=faults)
    request = bytes.fromhex("1234 0000 0006 01 03 0011 0001")
    assert await replies(server, request) == bytes.fromhex(reply)


async def test_a_request_before_the_connect_delay_is_lost():
    faults = Faults(quirks=Quirks(connect_delay_ms=60_000))
    async with ModbusTcpServer(HandCell(LAYOUT), PLACES, faults=faults) as server:
        reader, writer = await asyncio.open_connection(server.host, server.port)
        writer.write(bytes.fromhex("1234 0000 0006 01 03 0011 0001"))
        writer.write_eof()
        assert await reader.read() == b""
        writer.close()


async def test_ascii_through_a_serial_server():
    faults = Faults(quirks=Quirks(close_after_reply=True))
    server = SerialServer(hear_ascii, HandCell(LAYOUT), PLACES, faults=faults)
    # The LRC brings the sum to 0: 1 + 3 + 0x11 + 1 + 0xEA, and 1 + 3 + 2 + 1 + 0xF9.
    assert await replies(server, b":010300110001EA\r\n") == b":0103020001F9\r\n"


async def test_mbpoll_meets_a_device_that_has_only_multiple_writes(tool):
    async def mbpoll(options, *values):
        words = f"-0 -1 -o 10 -p {server.port} {options} 127.0.0.1".split()
        program = await asyncio.create_subprocess_exec(
            tool("mbpoll"), *words, *values, stdout=PIPE, stderr=STDOUT
        )
        return (await program.communicate())[0].decode()

    places = {"saw": (1, [tag_map(TAGS | {"abort": "coil 8"})])}
    faults = Faults(quirks=Quirks(write_functions="multiple"))
    async with ModbusTcpServer(HandCell(LAYOUT), places, faults=faults) as server:
        assert "Illegal function" in await mbpoll("-t 0 -r 9", "1")
        assert "Written 2 references" in await mbpoll("-t 0 -r 8", "0", "1")
        assert re.search(r"\[0\]:\s+1", await mbpoll("-t 1 -r 0"))  # busy
