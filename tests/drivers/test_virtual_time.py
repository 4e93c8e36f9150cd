"""The promises of the virtual loop and link, on which other tests stand."""

import asyncio

import pytest

from controller.kernel.distributions import Constant
from drivers.handshakes.mailbox.device import MailboxDevice
from emulator.cell import Cell
from emulator.equipment.layout import BlockDevice, Layout
from tests.support.polling import process, run_task
from tests.support.virtual_link import VirtualLink
from tests.support.virtual_loop import Stalled, run_virtual


def test_timers_fire_singly_in_order_once_nothing_is_ready():
    async def main():
        loop, seen = asyncio.get_running_loop(), []

        def first():
            loop.call_later(0, seen.append, "last")
            loop.call_soon(loop.call_soon, seen.append, "ready")

        loop.call_at(5, first)
        for number in range(4):
            loop.call_at(5, seen.append, number)
        await asyncio.sleep(3600)
        return seen, loop.time()

    assert run_virtual(main()) == (["ready", 0, 1, 2, 3, "last"], 3600)


def test_a_hang_or_a_failed_callback_is_loud():
    async def fail():
        asyncio.get_running_loop().call_soon(int, "x")
        await asyncio.sleep(1)

    with pytest.raises(Stalled, match="nothing can ever run"):
        run_virtual(asyncio.Event().wait())
    with pytest.raises(Stalled, match="time limit"):
        run_virtual(asyncio.sleep(10), limit_s=5)
    with pytest.raises(ValueError, match="invalid literal"):
        run_virtual(fail())


def test_completions_of_one_instant_are_read_before_any_later_timer():
    async def main():
        loop, seen = asyncio.get_running_loop(), []
        times = {"a": 0.3, "b": 0.1 + 0.2}
        devices = tuple(
            BlockDevice(name, 1, {1: Constant(seconds)}) for name, seconds in times.items()
        )
        cell = Cell(Layout(devices=devices), loop.time)

        async def work(name):
            await run_task(MailboxDevice(VirtualLink(cell, name)), process(1))
            seen.append(loop.time())
            loop.call_later(0, seen.append, "step")

        await asyncio.gather(*map(work, times))
        await asyncio.sleep(1)
        return seen

    assert run_virtual(main()) == [0.3, 0.3, "step", "step"]
