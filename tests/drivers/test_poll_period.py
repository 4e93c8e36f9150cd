"""When a link that is not told of changes makes its polls."""

import asyncio
from itertools import pairwise

import pytest

from drivers.modbus.mailbox_link import ModbusLink
from drivers.modbus.tcp import TcpBus
from tests.support.rig import virtual

POLL_S = 0.1


def unconnected_link():
    return ModbusLink(TcpBus("127.0.0.1", 502))  # a pause sends nothing


async def periods_s(work_times_s, limit_s=10):
    """From each poll to the next, if the polls take these times."""
    link, loop = unconnected_link(), asyncio.get_running_loop()
    began = []
    for work_s in [0, *work_times_s]:
        await asyncio.sleep(work_s)
        await link.pause(POLL_S, limit_s)
        began.append(loop.time())
    return [later - earlier for earlier, later in pairwise(began)]


@virtual
async def test_the_time_of_a_poll_does_not_add_to_the_period():
    assert await periods_s([0, 0.02, 0.09, 0.05]) == pytest.approx([POLL_S] * 4)


@virtual
async def test_a_whole_pause_follows_a_slow_poll_and_none_is_made_up_for():
    assert await periods_s([0.55, 0, 0]) == pytest.approx([0.55 + POLL_S, POLL_S, POLL_S])


@virtual
async def test_the_limit_comes_before_the_period():
    assert await periods_s([0] * 5, limit_s=0.03) == pytest.approx([0.03] * 5)


@virtual
async def test_a_write_between_two_polls_does_not_move_the_second():
    link = unconnected_link()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(link.pause(POLL_S, 10), 0.04)
    await link.pause(POLL_S, 10)
    assert asyncio.get_running_loop().time() == pytest.approx(POLL_S)
