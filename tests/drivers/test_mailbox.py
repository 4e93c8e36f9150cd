"""The controller's half of the handshake, against the emulator in virtual time."""

import asyncio
import copy
import functools
import itertools

import pytest

from controller.errors import BadInput
from controller.kernel.distributions import Constant
from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import LinkError
from drivers.handshakes.mailbox.decision import Decision, decide
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.mailbox.status import Status
from emulator.cell import Cell
from emulator.equipment.layout import BlockDevice, Layout
from tests.support.polling import outcome, poll_until, process, run_task, until_ready
from tests.support.virtual_link import Faults, VirtualLink
from tests.support.virtual_loop import run_virtual

IDLE = {"boot": 3, "last": 7, "in_step": True}
BUSY = {**IDLE, "command": {"task": 1, "opcode": 1, "args": []}}


def status(accepted, finished, opcode=1, boot=3, version=1):
    return Status(version, boot, accepted, finished, opcode, 0, 0)


@pytest.mark.parametrize(
    ("memory", "plc", "decision"),
    [
        (BUSY, status(8, 8, version=3), Decision.UNKNOWN_VERSION),
        ({}, status(0, 0, version=0), Decision.UNKNOWN_VERSION),
        ({}, status(5, 5), Decision.ADOPT),
        (BUSY, status(8, 8, boot=4), Decision.ADOPT),
        (BUSY, status(0, 0), Decision.ADOPT),
        (IDLE, status(0, 0), Decision.ADOPT),
        ({"boot": 3, "last": 0}, status(0, 0), Decision.UNACCEPTED),
        ({"boot": 3, "last": 65535}, status(0, 0), Decision.ADOPT),
        ({"boot": 3, "last": 65535}, status(1, 1, opcode=0), Decision.FINISHED),
        (BUSY, status(7, 7), Decision.UNACCEPTED),
        (BUSY, status(8, 7), Decision.RUNNING),
        (BUSY, status(8, 8), Decision.FINISHED),
        (BUSY, status(9, 8, opcode=5), Decision.FINISHED),
        (IDLE, status(7, 7), Decision.IDLE),
        (IDLE, status(8, 8), Decision.FOREIGN),
        (IDLE, status(6, 6), Decision.FOREIGN),
        (BUSY, status(9, 9), Decision.FOREIGN),
        (BUSY, status(8, 8, opcode=2), Decision.FOREIGN),
        (BUSY, status(8, 8, opcode=0), Decision.FOREIGN),
        ({**BUSY, "cancel": True}, status(8, 8, opcode=0), Decision.FINISHED),
        ({**IDLE, "foreign": "why"}, status(7, 7), Decision.FOREIGN),
        ({**IDLE, "resync": True}, status(9, 9), Decision.ADOPT),
    ],
)
def test_decision_table(memory, plc, decision):
    assert decide(memory, plc) is decision


class Tap(VirtualLink):
    """Records each request, and can swallow command blocks."""

    def __init__(self, cell):
        super().__init__(cell, "mill")
        self.sent = []
        self.swallow = False

    async def read(self):
        self.sent.append("read")
        return await super().read()

    async def write_command(self, block):
        self.sent.append(tuple(block))
        if not self.swallow:
            await super().write_command(block)

    async def write_heartbeat(self, beat):
        self.sent.append("beat")
        await super().write_heartbeat(beat)

    def take(self):
        sent, self.sent = self.sent, []
        return sent


class Bench:
    """One machine whose tasks take 10 s."""

    def __init__(self):
        self.now = asyncio.get_running_loop().time
        self.cell = Cell(
            Layout(devices=(BlockDevice("mill"),), default_time=Constant(10)), self.now
        )
        self.plc, self.link = self.cell.plc("mill"), Tap(self.cell)
        self.device = MailboxDevice(self.link)

    def restart(self, memory=None):
        memory = copy.deepcopy(self.device.memory if memory is None else memory)
        self.device = MailboxDevice(self.link)
        self.device.memory = memory
        self.link.take()

    async def started(self):
        await until_ready(self.device)
        self.link.take()
        self.device.start(process(1))
        await self.device.write(held=False)

    async def lying(self):
        """Task 1 is in the PLC's registers, and lacks only a heartbeat."""
        await until_ready(self.device)
        self.plc.warm_restart()
        self.device.start(process(1))
        await self.device.write(held=False)
        assert self.plc.read(0, 3) == [2, 1, 1]
        await asyncio.sleep(1)

    async def poll_for(self, seconds, held=False):
        until = self.now() + seconds
        return await poll_until(self.device, lambda _: self.now() >= until, held)

    def command_by_another(self, sequence, opcode):
        self.plc.write(0, [sequence, 1, opcode, 0, 0, 0, 0, 0, 0, sequence, 0, sequence])

    @property
    def results(self):
        return [task.result for task in self.cell.tasks]


def virtual(test):
    async def main(**kwargs):
        await test(Bench(), **kwargs)

    @functools.wraps(test)
    def run(**kwargs):
        run_virtual(main(**kwargs))

    run.__wrapped__ = functools.partial(test, None)  # pytest must not take `b` for a fixture
    return run


def block(sequence, opcode, *args):
    return (sequence, 1, opcode, *args, *[0] * (6 - len(args)), sequence, 0)


@virtual
async def test_first_contact_sends_a_no_op_before_any_heartbeat(b):
    await b.device.write(held=False)
    assert not b.device.ready
    await until_ready(b.device)
    assert b.link.take() == ["read", "read", block(1, 0), "beat", "read", "read"]


@virtual
async def test_first_contact_waits_for_a_busy_plc(b):
    b.command_by_another(1, 9)
    await until_ready(b.device)
    assert b.now() == 10
    assert [sent for sent in b.link.take() if sent not in ("read", "beat")] == [block(2, 0)]


@virtual
async def test_a_command_left_by_a_lost_journal_never_starts(b):
    await b.lying()
    b.restart({})
    await until_ready(b.device)
    assert b.results == []


@virtual
async def test_a_command_is_one_request_and_polls_leave_the_memory_alone(b):
    await b.started()
    assert b.link.take() == [block(2, 1, 0, 1, 1)]
    memory = copy.deepcopy(b.device.memory)
    assert (await b.poll_for(9)).running
    assert (b.device.memory, b.device.task, b.device.ready) == (memory, 1, False)
    assert await outcome(b.device) == Done(1)
    assert (b.now(), b.device.task, b.device.ready) == (10, None, True)
    assert (await b.device.read()).outcome is None


@virtual
async def test_a_lost_command_is_repeated_only_after_a_read(b):
    await until_ready(b.device)
    b.link.swallow = True
    await b.started()
    await b.device.write(held=False)
    b.link.swallow = False
    assert await outcome(b.device) == Done(1)
    assert b.link.take()[:3] == [block(2, 1, 0, 1, 1), "read", block(2, 1, 0, 1, 1)]
    assert b.results == [0]


@virtual
async def test_a_lost_reply_is_not_a_lost_command(b):
    await until_ready(b.device)
    b.link.faults = Faults(lost_replies=1)
    b.device.start(process(1))
    with pytest.raises(LinkError):
        await b.device.write(held=False)
    b.link.faults = None
    b.link.take()
    assert await outcome(b.device) == Done(1)
    assert set(b.link.take()) == {"read", "beat"}


@virtual
async def test_not_ready_while_the_link_is_down(b):
    await until_ready(b.device)
    b.link.down = True
    with pytest.raises(LinkError):
        await b.device.read()
    assert not b.device.ready


@virtual
async def test_a_restart_reads_first_and_collects_finished_work(b):
    await b.started()
    await asyncio.sleep(60)
    b.restart()
    await b.device.write(held=False)
    assert b.link.take() == []
    assert (await b.device.read()).outcome == Done(1)


@virtual
async def test_a_stale_heartbeat_is_renewed_before_the_command(b):
    await until_ready(b.device)
    await asyncio.sleep(60)
    b.restart()
    await b.started()
    assert b.link.take() == ["beat", block(2, 1, 0, 1, 1)]
    assert b.plc.running


@virtual
async def test_the_heartbeat_does_not_wait_for_a_slow_poll(b):
    beats = []

    async def note(beat):
        beats.append((b.now(), beat))
        await Tap.write_heartbeat(b.link, beat)

    b.link.pause = super(VirtualLink, b.link).pause
    b.link.write_heartbeat, b.device.poll_s = note, 5
    await b.poll_for(10)
    assert len(beats) > 13
    assert all(t2 - t1 < 0.8 and v1 != v2 for (t1, v1), (t2, v2) in itertools.pairwise(beats))


@virtual
async def test_the_sequence_wraps_through_a_no_op(b):
    b.plc._words[18:20] = 65533, 65533
    assert [await run_task(b.device, process(n)) for n in (1, 2)] == [Done(1), Done(2)]
    blocks = [(sent[0], sent[2]) for sent in b.link.take() if isinstance(sent, tuple)]
    assert blocks == [(65534, 0), (65535, 1), (1, 0), (2, 1)]


@pytest.mark.parametrize(
    ("trouble", "expected"),
    [
        (lambda plc: plc.jam(17), Stopped(1, "fault", 17)),
        (lambda plc: plc.warm_restart(), Stopped(1, "doubt", 65535)),
        (lambda plc: plc.cold_start(), Stopped(1, "doubt")),
        (lambda plc: plc.cold_start(wipe=True), Stopped(1, "doubt")),
    ],
)
@virtual
async def test_a_stopped_task_is_reported_and_never_repeated(b, trouble, expected):
    await b.started()
    trouble(b.plc)
    assert await outcome(b.device) == expected
    assert await run_task(b.device, process(2)) == Done(2)
    assert [task.args[1] for task in b.cell.tasks] == [1, 2]


@pytest.mark.parametrize("wipe", [False, True])
@virtual
async def test_a_command_for_an_earlier_boot_does_nothing(b, wipe):
    await until_ready(b.device)
    b.plc.cold_start(wipe)
    await asyncio.sleep(1)
    b.device.start(process(1))
    await b.device.write(held=False)
    assert await outcome(b.device) == Stopped(1, "doubt")
    await b.poll_for(20)
    assert (b.results, b.device.ready) == ([], True)


@pytest.mark.parametrize("restart", [False, True])
@virtual
async def test_a_cancel_overwrites_the_command_before_any_heartbeat(b, restart):
    await b.lying()
    b.device.cancel()
    if restart:
        b.restart()
    assert await outcome(b.device, held=True) == Stopped(1, "cancelled")
    assert b.results == []


@virtual
async def test_a_cancel_that_comes_too_late_aborts(b):
    await b.started()
    b.device.cancel()
    await b.device.write(held=True)
    assert await outcome(b.device, held=True) == Stopped(1, "cancelled", 65534)
    assert await run_task(b.device, process(2)) == Done(2)
    assert b.results == [65534, 0]


@virtual
async def test_a_cancel_during_a_write_stops_the_rest_of_it(b):
    await until_ready(b.device)
    await asyncio.sleep(60)  # so that a heartbeat has to go first
    b.link.faults = Faults(latency_s=0.01)
    b.link.take()
    b.device.start(process(1))
    asyncio.get_running_loop().call_soon(b.device.cancel)
    await b.device.write(held=False)
    assert b.link.take() == ["beat"]


@virtual
async def test_a_cancel_after_the_end_gives_done(b):
    await b.started()
    await asyncio.sleep(11)
    b.device.cancel()
    await b.device.write(held=False)
    assert await outcome(b.device) == Done(1)


@virtual
async def test_held_keeps_a_new_command_back_and_the_heartbeat_going(b):
    await until_ready(b.device)
    b.link.take()
    b.device.start(process(1))
    await b.poll_for(10, held=True)
    assert set(b.link.take()) == {"read", "beat"}
    assert await outcome(b.device) == Done(1)


@pytest.mark.parametrize("restart", [False, True])
@virtual
async def test_held_withholds_the_heartbeat_from_a_written_command(b, restart):
    await b.lying()
    if restart:
        b.restart()
    await b.poll_for(10, held=True)
    assert b.results == []
    assert await outcome(b.device) == Done(1)


@virtual
async def test_an_unknown_version_is_sent_nothing(b):
    b.plc._words[16] = 3
    assert list((await b.poll_for(5)).conditions) == ["unknown version"]
    assert (set(b.link.take()), b.device.memory, b.device.ready) == ({"read"}, {}, False)
    b.plc._words[16] = 1
    assert await run_task(b.device, process(1)) == Done(1)


@virtual
async def test_a_foreign_commander_is_latched_until_a_resync(b):
    await until_ready(b.device)
    b.command_by_another(2, 9)
    await b.device.read()
    b.restart()
    b.plc.cold_start()
    assert list((await b.poll_for(20)).conditions) == ["foreign commander"]
    assert (set(b.link.take()), b.device.ready) == ({"read"}, False)
    b.device.resync()
    assert (await b.device.read()).conditions == {}
    assert await run_task(b.device, process(1)) == Done(1)


@virtual
async def test_an_old_backup_keeps_its_task_until_a_resync_puts_it_in_doubt(b):
    await b.started()
    backup = b.device.memory
    await outcome(b.device)
    await run_task(b.device, process(2))
    b.restart(backup)
    assert "foreign commander" in (await b.poll_for(5)).conditions
    assert b.device.task == 1
    b.device.resync()
    assert await outcome(b.device) == Stopped(1, "doubt")
    await until_ready(b.device)
    assert b.results == [0, 0]


@virtual
async def test_a_resync_withdraws_a_command_that_could_still_start(b):
    await b.lying()
    b.device.resync()
    assert await outcome(b.device) == Stopped(1, "doubt")
    assert b.plc.read(18, 3) == [2, 2, 0]
    assert b.results == []


@virtual
async def test_a_plc_that_forgets_a_running_task_is_not_sent_it_again(b):
    await b.started()
    assert (await b.device.read()).running
    b.plc.interrupt()
    b.plc._words[:] = [0] * 16 + [1, 1, 1, 1] + [0] * 12
    assert "foreign commander" in (await b.poll_for(20)).conditions
    assert len(b.results) == 1


@virtual
async def test_a_frozen_heartbeat(b):
    await until_ready(b.device)
    b.plc.freeze()
    assert (await b.poll_for(2)).conditions == {}
    assert list((await b.poll_for(2)).conditions) == ["frozen heartbeat"]
    assert not b.device.ready
    b.plc.freeze(False)
    assert (await b.poll_for(1)).conditions == {}
    assert b.device.ready


@pytest.mark.parametrize(
    ("op", "args", "message"),
    [
        ("proces", (), "Did you mean 'process'"),
        ("rest", (), "from 1 to 65535"),
        ("process", (65536,), "whole numbers"),
        ("process", (1.5,), "whole numbers"),
        ("process", (0,) * 7, "at most 6"),
    ],
)
@virtual
async def test_a_command_that_does_not_fit_the_wire_is_refused(b, op, args, message):
    device = MailboxDevice(b.link, opcodes={"rest": 0, "weld": 40})
    await until_ready(device)
    with pytest.raises(BadInput, match=message):
        device.start(Command(1, 0, "mill", 1, op, args))
    assert await run_task(device, Command(2, 0, "mill", 1, "weld", ())) == Done(2)
    assert [task.opcode for task in b.cell.tasks] == [40]
