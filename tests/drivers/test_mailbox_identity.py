"""Torn reads, version 2 of the mailbox, and writes that a PLC does not take."""

import asyncio
import itertools

import pytest

from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes import wire
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.modbus.mailbox_link import ModbusLink
from drivers.modbus.tcp import TcpBus
from tests.drivers.test_mailbox import Bench, virtual
from tests.support.foreign_plc import ForeignPlc
from tests.support.polling import outcome, poll_until, process, run_task, until_ready


def show_stale(b, old, positions, reads=1, seconds=0.0):
    """The next reads show these words of the status as they were in `old`."""
    read, until, numbers = b.link.read, b.now() + seconds, itertools.count()

    async def torn():
        words = await read()
        if next(numbers) < reads or b.now() < until:
            return [old[at] if at + 16 in positions else word for at, word in enumerate(words)]
        return words

    b.link.read = torn


def subsets(words):
    return [set(chosen) for size in (1, 2, 3) for chosen in itertools.combinations(words, size)]


def test_the_check_word_is_that_of_the_manual():
    # 1 × 251 + 2 = 253; 253 × 251 + 7 = 63,510;
    # 63,510 × 251 + 9 = 15,941,019 = 243 × 65,536 + 15,771
    assert wire.check_word([2, 7, 9]) == 15_771


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("stale", subsets([18, 19, 20, 21, 31]), ids=str)
@virtual
async def test_no_mix_of_old_and_new_words_hides_a_fault(b, version, stale):
    if version == 2:
        b.plc.use_version_2(5)
    await until_ready(b.device)
    old = b.plc.read(16)
    await b.started()
    b.plc.jam(77)
    show_stale(b, old, stale)
    assert await outcome(b.device) == Stopped(1, "fault", 77)
    assert await run_task(b.device, process(2)) == Done(2)
    assert b.results == [77, 0]


@pytest.mark.parametrize("stale", [{20}, {21}, {20, 21}], ids=str)
@virtual
async def test_version_1_waits_a_scan_before_it_believes_bad_news(b, stale):
    await b.started()
    b.plc.jam(77)
    await outcome(b.device)
    old = [*b.plc.read(16, 4), 0, 77]
    b.device.start(process(2))
    await b.device.write(held=False)
    await asyncio.sleep(11)
    show_stale(b, old, stale, seconds=0.05)
    assert await outcome(b.device) == Done(2)


@pytest.mark.parametrize("guard", ["version 2", "confirm_s", "an earlier tear"])
@virtual
async def test_a_tear_that_lasts_does_not_hide_a_fault(b, guard):
    if guard == "version 2":
        b.plc.use_version_2(5)
    elif guard == "confirm_s":
        b.device = MailboxDevice(b.link, confirm_s=0.06)
    else:
        await until_ready(b.device)
        b.device.start(process(9))
        await b.device.write(held=False)
        b.plc.jam(3)
        show_stale(b, [0] * 16, {21})
        await outcome(b.device)
        assert await run_task(b.device, process(10)) == Done(10)
        b.restart()
    await b.started()
    old = b.plc.read(16)
    b.plc.jam(77)
    show_stale(b, old, {21}, seconds=0.05)
    b.link.pause = lambda poll_s, limit_s: asyncio.sleep(poll_s)
    assert await outcome(b.device) == Stopped(1, "fault", 77)


@pytest.mark.parametrize(("after_s", "told"), [(0.05, True), (5, False)])
@virtual
async def test_a_result_that_comes_just_after_the_end_is_reported(b, after_s, told):
    await b.started()
    assert await outcome(b.device) == Done(1)
    await asyncio.sleep(after_s)
    b.plc._words[wire.RESULT] = 77
    first, second = await b.device.read(), await b.device.read()
    assert ("from 0 to 77" in (first.late_result or "")) == told
    assert second.late_result is None


@virtual
async def test_a_wrong_check_word_is_named_with_both_values(b):
    b.plc.use_version_2(5)
    right = b.plc.read(31)[0]
    b.plc._words[31] = 0
    with pytest.raises(
        LinkError, match=rf"check word 0 \(word 31\), but its other words give {right}"
    ):
        await b.device.read()


@virtual
async def test_another_device_at_the_address_is_sent_nothing_until_a_resync(b):
    b.plc.use_version_2(5)
    await b.started()
    other = Bench()
    other.plc.use_version_2(6)
    other.restart(b.device.memory)
    troubles = (await other.poll_for(5)).conditions
    assert "is 6, but this machine had 5" in troubles["wrong device"]
    assert (set(other.link.take()), other.device.task) == ({"read"}, 1)
    other.device.resync()
    assert await outcome(other.device) == Stopped(1, "doubt")
    assert await run_task(other.device, process(2)) == Done(2)
    assert [task.args[1] for task in other.cell.tasks] == [2]


@pytest.mark.parametrize(
    ("shown", "configured", "text"),
    [
        (6, 5, "is 6, but `device_number` in the config gives 5"),
        (None, 5, "no device number (version 1)"),
        (0, None, "is 0. Give each machine its own number"),
    ],
)
@virtual
async def test_a_resync_does_not_accept_a_number_that_cannot_be_right(b, shown, configured, text):
    if shown is not None:
        b.plc.use_version_2(shown)
    b.device = MailboxDevice(b.link, device_number=configured)
    b.device.resync()
    assert text in (await b.poll_for(5)).conditions["wrong device"]
    assert set(b.link.take()) == {"read"}


@virtual
async def test_a_second_commander_with_our_sequence_and_opcode_is_noticed(b):
    b.plc.use_version_2(5)
    await until_ready(b.device)
    twin = MailboxDevice(b.link)
    twin.memory = {**b.device.memory, "commander": wire.successor(b.device.memory["commander"])}
    twin.start(process(7))
    await twin.read()
    b.device.start(process(1))
    await twin.write(held=False)
    reading = await b.poll_for(20)
    assert "Another controller commands the PLC" in reading.conditions["foreign commander"]
    assert b.device.task == 1


@virtual
async def test_a_plc_may_change_to_version_2_under_a_journal(b):
    assert await run_task(b.device, process(1)) == Done(1)
    b.plc.use_version_2(5)
    await b.device.read()
    assert await run_task(b.device, process(2)) == Done(2)
    assert b.device.memory["device"] == 5


@pytest.mark.parametrize("word", [2, 3, 8, 12, 13, 14])
@virtual
async def test_version_2_starts_no_command_with_a_stale_word(b, word):
    b.plc.use_version_2(5)
    await until_ready(b.device)
    b.link.swallow = True
    await b.started()
    (block,) = b.link.take()
    b.plc.write(0, [value + (at == word) for at, value in enumerate(block)])
    assert not b.plc.running
    b.plc.write(0, block)
    assert b.plc.running


@virtual
async def test_a_forgotten_task_does_not_start_when_its_plc_is_back(b):
    await b.lying()
    b.device.forget_task()
    assert await run_task(b.device, process(2)) == Done(2)
    assert [task.args[1] for task in b.cell.tasks] == [2]


@virtual
async def test_a_command_that_is_not_taken_is_written_ever_more_rarely(b):
    await until_ready(b.device)
    b.link.pause = lambda poll_s, limit_s: asyncio.sleep(poll_s)
    b.plc.freeze()
    await b.started()
    await b.poll_for(12)
    assert 5 < sum(isinstance(sent, tuple) for sent in b.link.take()) < 16
    b.plc.freeze(False)
    assert await outcome(b.device) == Done(1)


@pytest.mark.parametrize("temporary", [True, False])
@virtual
async def test_a_refused_command_raises_an_alarm_and_is_tried_again_rarely(b, temporary):
    await until_ready(b.device)
    write, tries = b.link.write_command, []

    async def refuse(block):
        tries.append(b.now())
        raise NotCarriedOut("function 16 at address 0", 2, temporary=temporary)

    b.link.write_command = refuse
    b.device.start(process(1))
    assert bool((await b.poll_for(0.1)).conditions) != temporary
    assert (await b.poll_for(12)).conditions == {"request refused": "function 16 at address 0"}
    assert len(tries) < 16
    b.link.write_command = write
    await poll_until(b.device, lambda reading: not reading.conditions)
    assert await outcome(b.device) == Done(1)


@pytest.mark.parametrize("code", [5, 6])
async def test_a_device_that_puts_off_requests_still_gets_its_commands(code):
    """It is busy for every second request, or it only acknowledges each write."""
    with ForeignPlc() as plc:
        answer, numbers = plc._answer, itertools.count()

        def put_off(unit, request):
            if code == 6 and next(numbers) % 2:
                return bytes([request[0] | 0x80, 6])
            reply = answer(unit, request)
            return bytes([request[0] | 0x80, 5]) if code == 5 and request[0] != 3 else reply

        plc._answer = put_off
        device = MailboxDevice(ModbusLink(TcpBus("127.0.0.1", plc.port), timeout_s=5))
        assert await run_task(device, process(1)) == Done(1)
        await device.close()
    assert [ran.job for ran in plc.ran] == [1]
