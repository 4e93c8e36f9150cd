"""Each framing and each function against pymodbus's own server."""

import asyncio
import contextlib

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.live.device import NotCarriedOut
from drivers.modbus.bus import Unit
from drivers.modbus.options import Options
from drivers.modbus.serial import AsciiBus, RtuBus
from drivers.modbus.tcp import TcpBus
from tests.support.benches import FAST

BUSES = {
    FramerType.SOCKET: lambda port: TcpBus("127.0.0.1", port),
    FramerType.RTU: lambda port: RtuBus(f"socket://127.0.0.1:{port}", FAST),
    FramerType.ASCII: lambda port: AsciiBus(f"socket://127.0.0.1:{port}", FAST),
}


@contextlib.asynccontextmanager
async def peer(framer, functions):
    def trace(is_sending, pdu):
        if not is_sending:
            functions.add(pdu.function_code)
        return pdu

    tables = (
        [SimData(0, values=[False] * 16, datatype=DataType.BITS)],
        [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)],
        [SimData(0, values=[0] * 20, datatype=DataType.REGISTERS)],
        [SimData(0, values=[7, 8, 9], datatype=DataType.REGISTERS)],
    )
    server = ModbusTcpServer(
        SimDevice(5, tables), framer=framer, address=("127.0.0.1", 0), trace_pdu=trace
    )
    await server.serve_forever(background=True)
    bus = BUSES[framer](server.transport.sockets[0].getsockname()[1])
    try:
        yield bus
    finally:
        await bus.close()
        await asyncio.sleep(0)
        await server.shutdown()


@pytest.mark.parametrize("framer", BUSES)
@pytest.mark.parametrize(("allowed", "writes"), [("single", {5, 6}), ("multiple", {15, 16})])
async def test_what_is_written_is_read_back(framer, allowed, writes):
    functions = set()
    async with peer(framer, functions) as bus:
        bus.adapter(5).options = Options(write_functions=allowed)
        unit = Unit(bus, 5, timeout_s=10)
        await unit.write("coil", 3, [1])
        await unit.write("holding", 2, [65535])
        await unit.write("holding", 3, [1, 2, 3], guard=1)
        assert await unit.read(1, 2, 3) == [0, 1, 0]
        assert await unit.read(2, 0, 4) == [0, 1, 0, 1]
        assert await unit.read(3, 1, 6) == [0, 65535, 1, 2, 3, 0]
        assert await unit.read(4, 1, 2) == [8, 9]
        with pytest.raises(NotCarriedOut, match="exception 2 to function 3 at address 20"):
            await unit.read(3, 18, 4)
        assert (functions, unit.adaptations) == ({1, 2, 3, 4} | writes, [])
