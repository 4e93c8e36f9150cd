"""Seeded runs of one mailbox under every misfortune at once, judged by the emulator's record."""

import asyncio
import contextlib
import json
import random
from collections import Counter

import pytest

from controller.kernel.distributions import Uniform
from controller.kernel.messages import Done
from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.mailbox.status import Status, StatusReader
from emulator.cell import Cell
from emulator.equipment.layout import BlockDevice, Layout
from emulator.plcs.tearing import Tearing
from tests.support.polling import process
from tests.support.virtual_link import Faults, VirtualLink
from tests.support.virtual_loop import run_virtual

TASKS = 25
LAYOUT = Layout(devices=(BlockDevice("mill"),), default_time=Uniform(0, 1))


class Trial:
    def __init__(self, seed, write_ahead):
        self.random, self.write_ahead = random.Random(seed), write_ahead
        self.cell = Cell(LAYOUT, asyncio.get_running_loop().time, seed=seed)
        self.plc = self.cell.plc("mill")
        if seed % 5 < 2:
            self.plc.use_version_2(41)
        if seed % 3 == 0:
            self.plc._words[18:20] = 65525, 65525
            self.plc.publish()
        # Version 1 is safe from a tear that lasts only if it is told to wait for that long.
        self.tear_s = self.random.choice([0, 0.05])
        self.plc.tearing = Tearing(self.random.choice([0, 0.3, 1]), self.tear_s, seed)
        # No handshake can tell a write that outlives a wiped boot count from a new one.
        self.wipes = seed % 2 == 0
        faults = Faults(0.02, 0.1, 0.1, late_writes=0 if self.wipes else 0.15)
        self.link = VirtualLink(self.cell, "mill", faults=faults, seed=seed)
        self.memory, self.started, self.outcomes = "{}", 0, {}  # the journal

    async def life(self):
        """The controller, from a start to a crash."""
        device, chance = MailboxDevice(self.link, confirm_s=self.tear_s), self.random.random
        device.memory = json.loads(self.memory)
        while len(self.outcomes) < TASKS:
            with contextlib.suppress(LinkError):
                reading = await device.read()
                assert not reading.conditions.keys() - {"frozen heartbeat"}
                started = self.started
                if device.ready and started < TASKS:
                    started += 1
                    device.start(process(started))
                if chance() < 0.05:
                    device.cancel()
                if not self.write_ahead:
                    await device.write(held=False)
                await asyncio.sleep(0.02)  # the commit, during which a crash loses all of this
                self.memory, self.started = json.dumps(device.memory), started
                if reading.outcome:
                    assert reading.outcome.task not in self.outcomes
                    self.outcomes[reading.outcome.task] = reading.outcome
                await device.write(held=chance() < 0.1)
            await device.pause()

    async def misfortunes(self):
        plc = self.plc
        while True:
            await asyncio.sleep(self.random.expovariate(1 / 4))
            self.random.choice([plc.jam, plc.warm_restart, lambda: plc.cold_start(self.wipes)])()

    async def run(self):
        misfortunes = asyncio.create_task(self.misfortunes())
        while len(self.outcomes) < TASKS:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.random.expovariate(1 / 2)):
                    await self.life()
            await asyncio.sleep(self.random.choice([0.05, 0.05, 0.05, 6]))
        misfortunes.cancel()
        await asyncio.sleep(5)

    def judge(self):
        runs = Counter(task.args[1] for task in self.cell.tasks)
        assert max(runs.values()) == 1, "a task ran twice"
        results = {task.args[1]: task.result for task in self.cell.tasks}
        assert sorted(self.outcomes) == list(range(1, TASKS + 1))
        for task, outcome in self.outcomes.items():
            if outcome == Done(task):
                assert results.get(task) == wire.DONE
            elif outcome.reason != "doubt" or outcome.code:
                assert results.get(task) == (outcome.code or None)


def trial(seed, write_ahead=True):
    async def main():
        trial = Trial(seed, write_ahead)
        await trial.run()
        trial.judge()
        return trial.outcomes.values()

    return run_virtual(main(), limit_s=10_000)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_task_runs_twice_and_every_outcome_is_true(first):
    outcomes = [outcome for seed in range(first, first + 50) for outcome in trial(seed)]
    kinds = Counter(getattr(outcome, "reason", "done") for outcome in outcomes)
    assert set(kinds) == {"done", "cancelled", "fault", "doubt"}
    assert kinds["done"] > len(outcomes) / 3


def test_the_trial_fails_when_writes_go_before_the_journal():
    with pytest.raises(AssertionError):
        [trial(seed, write_ahead=False) for seed in range(50)]


def test_the_trial_fails_when_the_first_read_is_believed(monkeypatch):
    async def read_once(reader, wait_s):
        return Status.from_words(await reader._link.read())

    monkeypatch.setattr(StatusReader, "read", read_once)
    with pytest.raises(AssertionError):
        [trial(seed) for seed in range(50)]
