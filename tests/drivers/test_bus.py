"""How a shared line's time is divided, in virtual time."""

import asyncio
import contextlib
from collections import Counter

from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from controller.live.device import LinkError
from drivers.modbus.bus import Bus
from drivers.modbus.mailbox_link import ModbusLink
from tests.support.virtual_loop import run_virtual


class Gateway(Bus):
    def __init__(self):
        super().__init__("gateway")
        self.alive, self.spent_s = {1}, Counter()

    async def exchange(self, request, timeout_s):
        alive = request.dev_id in self.alive
        self.spent_s[request.dev_id] += 0.01 if alive else timeout_s
        await asyncio.sleep(0.01 if alive else timeout_s)
        if not alive:
            raise LinkError("no answer")
        return ReadHoldingRegistersResponse(registers=[0] * 16)

    async def close(self):
        pass


async def poll(link, answered, key):
    while True:
        with contextlib.suppress(LinkError):
            await link.read()
            answered.add(key)
        await asyncio.sleep(0.001)


def test_ten_dead_units_take_a_fifth_of_the_line_and_each_can_return():
    async def main():
        bus, answered = Gateway(), set()
        places = [(unit, machine) for unit in range(1, 12) for machine in (1, 2)]
        polls = [
            asyncio.create_task(poll(ModbusLink(bus, unit, 0, machine), answered, (unit, machine)))
            for unit, machine in places
        ]
        await asyncio.sleep(10)
        bus.spent_s.clear()
        await asyncio.sleep(50)
        assert bus.spent_s[1] > 39
        assert set(bus.spent_s) == set(range(1, 12))
        bus.alive.add(7)
        await asyncio.sleep(25)
        assert answered == {(1, 1), (1, 2), (7, 1), (7, 2)}
        assert not any(task.done() for task in polls)

    run_virtual(main())
