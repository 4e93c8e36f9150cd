"""Seeded runs of one tags machine with every quirk and misfortune, judged by the PLC's record."""

import asyncio
import contextlib
import json
import random
from collections import Counter

import pytest

from controller.kernel.messages import Command, Stopped
from controller.live.device import LinkError
from tests.support.benches import tag_map, tags_device
from tests.support.quirky_plc import ABORT, ACK, JOB, RECIPE, START, Program, QuirkyUnit
from tests.support.virtual_loop import run_virtual

TASKS = 12
LATE_S = 0.4
SIGNALS = {"start": START, "acknowledge": ACK, "abort": ABORT}
WORD = ("holding", 2)  # beside the settings, so that they share a read


class Trial:
    def __init__(self, seed, misfortunes=True):
        self.random = dice = random.Random(seed)
        self.misfortunes, self.unit = misfortunes, QuirkyUnit(seed)
        style = dice.choice(["latched", "self-clearing", "acknowledged", "held"])
        self.program = Program(self.unit, style, dice.random() < 0.4, dice.choice([0.1, 0.3, 1]))
        self.program.reaction_s = dice.choice([0, 0, 0.3])
        self.program.plan = self.plan
        keys = {"busy": "discrete 0", "done": "input 0", "fault": "input 1", "settle_ms": 1000}
        keys |= {"start_until": "done" if style == "held" else "busy"}
        if dice.random() < 0.5:
            keys["heartbeat"] = "input 5"
        signals = self.lay_out_signals("coils" if style == "self-clearing" else None)
        if style != "acknowledged":
            del signals["acknowledge"]
        self.tags = tag_map(keys | signals | {"write": self.add_quirks()})
        self.recipes = [dice.choice([0, 12, 13]) for _ in range(TASKS + 1)]
        self.memory, self.started, self.outcomes = "{}", 0, {}  # the journal

    def lay_out_signals(self, layout):
        image, numbers = self.unit.image, {place: n for n, place in enumerate(SIGNALS.values(), 1)}
        match layout or self.random.choice(["coils", "bits", "command word"]):
            case "bits":
                self.program.is_on = lambda place: image[WORD] >> numbers[place] & 1
                return {name: f"holding 2.{numbers[place]}" for name, place in SIGNALS.items()}
            case "command word":
                self.program.is_on = lambda place: image[WORD] == numbers[place]
                return {
                    name: {"at": "holding 2", "on": numbers[place], "off": 9}
                    for name, place in SIGNALS.items()
                }
        return {name: f"coil {place[1]}" for name, place in SIGNALS.items()}

    def add_quirks(self):
        """Return the settings, which need `verify = false` if they read as 0."""
        unit, dice = self.unit, self.random
        signals, settings = [*SIGNALS.values(), WORD], [JOB, RECIPE]
        for places in signals, [JOB], [RECIPE]:
            dice.choice([set(), set(), unit.write_only, unit.reads_zero]).update(places)
        readable = {JOB, RECIPE} - unit.write_only - unit.reads_zero
        late, places = dice.choice(
            [
                ({}, []),
                (unit.shown_late, settings if self.program.style == "self-clearing" else signals),
                (unit.shown_late, settings),
                (unit.applied_late, signals + settings),
                (unit.applied_late, sorted(readable)),
            ]
        )
        late.update(dict.fromkeys(places, LATE_S))
        refusals = [None, 6, 2, 4], [80, 14, 3, 3 * self.misfortunes]
        unit.refuse = lambda *_: dice.choices(*refusals)[0] if self.may_refuse() else None
        unit.loss = 0.02 * self.misfortunes
        return [
            {"at": f"holding {place[1]}", "value": value, "verify": place not in unit.reads_zero}
            for place, value in ((JOB, "arg2"), (RECIPE, "recipe"))
        ]

    def may_refuse(self):
        """A level-triggered program repeats a job if `start` stays on for long: see the manual."""
        latest, written = self.unit.tries[-2:-1], self.unit.written[-1:]
        return not self.program.level or latest == written

    def plan(self, job):
        assert job not in self.outcomes or self.outcomes[job] is None, "it moved after its outcome"
        if not self.misfortunes:
            return 0.2, "done"
        end = self.random.choices(["done", "fault", "stopped by hand"], [8, 1, 1])[0]
        shortest_s = 0.15 if self.program.level else 0  # a poll can miss it: see the manual
        return self.random.choice([shortest_s, 0.1, 0.2, 0.6]), end

    def happens(self, chance):
        return self.misfortunes and self.random.random() < chance

    async def life(self):
        """The controller, from its start to a kill."""
        device, news, started = tags_device(self.unit, self.tags, poll_s=0.04), {}, self.started
        device.memory, held, disk_full = json.loads(self.memory), False, False
        while len(self.outcomes) < TASKS or "switched" in device.memory:
            held ^= self.happens(0.1 if held else 0.01)
            disk_full ^= self.happens(0.1 if disk_full else 0.005)
            with contextlib.suppress(LinkError):
                reading = await device.read()
                assert not reading.late_write, "a false alarm"  # none is later than `settle_ms`
                if outcome := reading.outcome:
                    news[outcome.task] = outcome
                if device.ready and started < TASKS and not held:
                    started += 1
                    args = 0, started, 1, self.recipes[started]
                    device.start(Command(started, 0.0, "mill", 1, "process", args))
                self.operate(device, news)
                if not disk_full:
                    await self.commit(device, news, started)
                await device.write(held or disk_full)
            await device.pause()

    def operate(self, device, news):
        if self.happens(0.015):
            self.random.choice([device.cancel, device.cancel, device.resync])()
        elif device.task and self.happens(0.002):
            news[device.task] = None
            device.forget_task()

    async def commit(self, device, news, started):
        await asyncio.sleep(0.005)  # a kill here loses all of it
        assert not news.keys() & self.outcomes.keys(), "a task had two outcomes"
        self.memory, self.started = json.dumps(device.memory), started
        self.outcomes |= news
        news.clear()

    async def stop_the_cpu(self):
        """Only a heartbeat shows a stop, so a machine without one is left to run."""
        while self.tags.heartbeat and self.misfortunes:
            await asyncio.sleep(self.random.expovariate(1 / 6))
            self.program.running = False
            await asyncio.sleep(self.random.choice([0.3, 2, 5]))
            self.program.running = True

    async def run(self):
        stops = asyncio.create_task(self.stop_the_cpu())
        while True:
            lifetime_s = 0.3 + self.random.expovariate(1 / 3) if self.misfortunes else None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(lifetime_s):
                    await self.life()
                break
            await asyncio.sleep(self.random.choice([0.01, 0.01 if self.program.level else 3]))
        stops.cancel()
        self.program.running = True
        await asyncio.sleep(5)

    def judge(self):
        program = self.program
        assert not program.task.done(), program.task.exception()
        jobs = [job for job, _ in program.cycles]
        assert len(set(jobs)) == len(jobs), "a task ran twice"
        assert program.cycles == [(job, self.recipes[job]) for job in jobs], "a wrong setting"
        assert not any(map(program.is_on, SIGNALS.values())), "a signal was left on"
        for job, outcome in self.outcomes.items():
            if outcome == Stopped(job, "cancelled"):
                assert job not in jobs
            elif outcome == Stopped(job, "cancelled", 65534):
                assert job in jobs  # and an operator looks at how far it got
            elif outcome not in (None, Stopped(job, "doubt")):
                assert program.ends.get(job) == getattr(outcome, "reason", "done")


def trial(seed, kind=Trial, **options):
    async def main():
        run = kind(seed, **options)
        await run.run()
        run.judge()
        return [getattr(outcome, "reason", "done") for outcome in run.outcomes.values() if outcome]

    return run_virtual(main(), limit_s=3000)


@pytest.mark.parametrize("first", range(0, 30, 15))
def test_no_task_runs_twice_or_with_wrong_settings_and_every_outcome_is_true(first):
    kinds = Counter(kind for seed in range(first, first + 15) for kind in trial(seed))
    assert set(kinds) == {"done", "fault", "cancelled", "doubt"}
    assert kinds["done"] > kinds.total() / 3


def test_quirks_alone_put_nothing_in_doubt():
    for seed in range(12):
        assert trial(seed, misfortunes=False) == ["done"] * TASKS, seed


def test_the_trial_fails_when_the_duty_to_switch_off_is_lost_in_a_kill():
    class Forgetful(Trial):
        def add_quirks(self):
            self.unit.write_only.update([START, WORD])
            return super().add_quirks()

        async def commit(self, *changes):
            await super().commit(*changes)
            self.memory = json.dumps(json.loads(self.memory) | {"switched": []})

    with pytest.raises(AssertionError, match=r"twice|left on|after its outcome|wrong setting"):
        [trial(seed, Forgetful) for seed in range(60)]
