"""What the controller does for a driver of the user's own that knows nothing of crashes."""

import asyncio
import threading

import pytest

from controller.kernel.messages import Done, Stopped
from drivers.custom.device import CustomDevice, make_driver
from shopfloor import Driver, LinkError
from shopfloor.examples.hot_folder import HotFolder
from tests.support.polling import outcome, poll_until, process, run_task


class Naive(Driver):
    """It calls any idle machine done."""

    def __init__(self):
        self.busy, self.starts = False, 0

    async def ready(self):
        return not self.busy

    async def start(self, command):
        self.starts += 1

    async def check(self, command):
        return "running" if self.busy else "done"


async def test_after_a_restart_it_is_not_believed_and_doubt_waits_for_the_machine():
    driver = Naive()
    first, second = CustomDevice(driver, 0.001), CustomDevice(driver, 0.001)
    assert await run_task(first, process(1)) == Done(1)
    first.start(process(2))
    await poll_until(first, lambda _: "armed" in first.memory)
    second.memory, driver.busy = first.memory, True
    assert (await second.read()).outcome is None
    driver.busy = False
    assert (await outcome(second), driver.starts) == (Stopped(2, "doubt"), 1)


async def test_a_start_that_hangs_is_doubt_and_nothing_else_is_called_meanwhile():
    release, calls = threading.Event(), []

    class Hanging(Naive):
        def start(self, command):
            calls.append(release.wait(30))

    device = CustomDevice(Hanging(), 0.001, timeout_s=0.05)
    device.start(process(1))
    await device.read()
    with pytest.raises(LinkError, match=r"Hanging\.start timed out"):
        await device.write(held=False)
    with pytest.raises(LinkError, match="has not returned"):
        await device.read()
    release.set()
    assert (await outcome(device), calls) == (Stopped(1, "doubt"), [True])


async def test_a_future_that_the_drivers_library_cancels_is_a_link_error():
    class Cancelled(Naive):
        async def ready(self):
            reply = asyncio.get_running_loop().create_future()
            reply.cancel()
            return await reply

    with pytest.raises(LinkError, match=r"Cancelled\.ready was cancelled"):
        await CustomDevice(Cancelled(), 0.001).read()


@pytest.mark.parametrize("answer", [None, True, 0, 65535, "Done"])
async def test_an_answer_that_is_none_of_ours_ends_nothing(answer):
    driver = Naive()
    driver.check = lambda command: asyncio.sleep(0, answer)
    device = CustomDevice(driver, 0.001)
    device.start(process(1))
    await device.read()
    await device.write(held=False)
    with pytest.raises(LinkError, match=f"returned {answer!r}. It must return"):
        await device.read()
    assert device.task == 1


async def test_a_done_left_by_an_earlier_journal_ends_no_task(tmp_path):
    (tmp_path / "1").mkdir()
    (tmp_path / "1" / "1.done").touch()
    first, second = (
        CustomDevice(make_driver(HotFolder, "mill", 1, {"folder": tmp_path}), 0.001, 30)
        for _ in "12"
    )
    first.start(process(1))
    await poll_until(first, lambda _: "armed" in first.memory)
    second.memory = first.memory  # killed just before the start
    assert await outcome(second) == Stopped(1, "doubt")


async def test_a_task_that_is_forgotten_while_the_driver_is_asked_gets_no_outcome():
    class Forgetting(Naive):
        async def check(self, command):
            device.forget_task()
            return "done"

    device = CustomDevice(Forgetting(), 0.001)
    device.start(process(1))
    reading = await poll_until(device, lambda _: device.task is None)
    assert (reading.outcome, reading.running, device.memory) == (None, False, {})


async def test_a_task_that_is_forgotten_after_its_arming_never_starts():
    device = CustomDevice(Naive(), 0.001)
    device.start(process(1))
    await device.read()
    device.forget_task()
    await device.write(held=False)
    assert (device.driver.starts, device.memory) == (0, {})
