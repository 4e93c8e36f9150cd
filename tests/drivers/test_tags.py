"""The tags handshake against PLC programs of the test's own, in virtual time."""

import asyncio
import contextlib
import json
import random
from collections import Counter, defaultdict

import pytest

from controller.errors import BadInput
from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import LinkError
from tests.support.benches import tag_map, tags_device
from tests.support.polling import outcome, poll_until, process, run_task, until_ready
from tests.support.rig import virtual
from tests.support.virtual_loop import run_virtual

TAGS = {"start": "coil 0", "busy": "discrete 0", "done": "input 0", "fault": "input 1"}
TAGS |= {"write": [{"at": "holding 0", "value": "arg2"}], "settle_ms": 500}
START, ACK, ABORT, JOB = ("coil", 0), ("coil", 1), ("coil", 2), ("holding", 0)
BUSY, DONE, FAULT = ("discrete", 0), ("input", 0), ("input", 1)
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class Tables:
    """Stands for a `Unit`. Each request takes time, and may be lost either way."""

    breaks = 0

    def __init__(self, loss=0.0, seed=0):
        self.image, self.written = defaultdict(int), []
        self.loss, self._chance = loss, random.Random(seed).random

    async def _leg(self):
        await asyncio.sleep(0.004 * self._chance())
        if self._chance() < self.loss:
            await asyncio.sleep(0.05)
            raise LinkError("no answer")

    async def read(self, function, address, count):
        await self._leg()
        return [self.image[TABLES[function], address + step] for step in range(count)]

    async def write(self, table, address, values, read_on=None):
        await self._leg()
        self.written.append((table, address, *values))
        self.image.update({(table, at): value for at, value in enumerate(values, address)})
        await self._leg()

    @property
    def starts(self):
        return self.written.count((*START, 1))


async def started(plc, **keys):
    device = tags_device(plc, tag_map(TAGS | keys))
    await until_ready(device)
    device.start(process(1))
    await poll_until(device, lambda _: plc.image[START])
    return device


async def no_outcome_for(device, seconds):
    until = asyncio.get_running_loop().time() + seconds
    reading = await poll_until(
        device, lambda reading: reading.outcome or asyncio.get_running_loop().time() > until
    )
    assert reading.outcome is None
    return reading


@virtual
async def test_a_stale_done_never_ends_a_new_task():
    plc = Tables()
    plc.image[DONE] = 1
    device = await started(plc)
    await no_outcome_for(device, 0.2)
    plc.image[BUSY] = 1
    await no_outcome_for(device, 1)
    plc.image[BUSY] = 0  # stopped by hand, with the last task's done still on
    assert await outcome(device) == Stopped(1, "doubt")


@virtual
async def test_a_start_that_is_not_taken_is_withdrawn_before_doubt_is_given():
    plc = Tables()
    device = await started(plc)
    assert await outcome(device) == Stopped(1, "doubt")
    assert asyncio.get_running_loop().time() > 1
    await no_outcome_for(device, 10)
    assert plc.written == [(*JOB, 1), (*START, 1), (*START, 0)]


@virtual
async def test_after_a_crash_at_the_start_a_cycle_begun_by_hand_proves_nothing():
    plc = Tables()
    device = tags_device(plc, tag_map(TAGS))
    device.start(process(1))
    await poll_until(device, lambda _: "armed" in device.memory)
    memory, device = device.memory, tags_device(plc, tag_map(TAGS))
    device.memory, plc.image[BUSY] = memory, 1
    await no_outcome_for(device, 3)
    plc.image.update({BUSY: 0, DONE: 1})
    assert (await outcome(device), plc.starts) == (Stopped(1, "doubt"), 0)


@virtual
async def test_done_after_an_abort_is_doubt():
    plc = Tables()
    device = await started(plc, abort="coil 2")
    plc.image[BUSY] = 1
    device.cancel()
    await poll_until(device, lambda _: plc.image[ABORT])
    plc.image.update({BUSY: 0, DONE: 1})
    assert await outcome(device) == Stopped(1, "doubt")
    await until_ready(device)
    assert not plc.image[ABORT]


@virtual
async def test_a_fault_that_the_machine_works_through_is_an_alarm_and_no_outcome():
    plc = Tables()
    device = await started(plc)
    plc.image.update({BUSY: 1, FAULT: 12})
    assert (await no_outcome_for(device, 4)).conditions == {
        "not ready": "The machine shows fault 12."
    }
    plc.image.update({BUSY: 0, FAULT: 0, DONE: 1})
    assert await outcome(device) == Done(1)


class Forgetful(defaultdict):
    def update(self, values):
        pass


@pytest.mark.parametrize(
    ("keys", "trouble", "text"),
    [
        ({"ready": "discrete 5"}, "not ready", "`ready` (discrete 5) is off"),
        ({"heartbeat": "input 5"}, "frozen heartbeat", "has not changed"),
        ({}, "not ready", "holding 0 does not keep the 1 written to it"),
    ],
)
@virtual
async def test_a_machine_that_cannot_take_a_task_is_not_started_and_says_why(keys, trouble, text):
    plc = Tables()
    device = tags_device(plc, tag_map(TAGS | keys))
    await no_outcome_for(device, 4)
    device.start(process(1))
    plc.image = Forgetful(int)
    reading = await poll_until(device, lambda reading: reading.conditions)
    assert text in reading.conditions[trouble]
    assert plc.starts == 0


@virtual
async def test_settings_are_encoded_and_a_bit_leaves_its_neighbours_alone():
    plc = Tables()
    plc.image["holding", 9] = 0x8001
    write = [
        {"at": "40001", "type": "uint32", "value": "job"},
        {"at": "40003", "type": "float32", "word_order": "high-first", "value": {"12": 182.5}},
        {"at": "40005", "type": "int16", "scale": 0.1, "offset": 20, "value": 7.7},
        {"at": "00008", "value": 1},
    ]
    keys = {"write": write, "word_order": "low-first", "start": "40010.4"}
    device = tags_device(plc, tag_map(TAGS | keys))
    for args, cause in ((0, 1, 1, 13), "no value for recipe 13"), ((0, 1, 1, 70000), "whole"):
        with pytest.raises(BadInput, match=cause):
            device.start(Command(1, 0, "oven", 1, "process", args))
    with pytest.raises(BadInput, match="cannot tell 'setup' from"):
        device.start(Command(1, 0, "oven", 1, "setup", (0, 1, 1, 12)))
    device.start(Command(1, 0, "oven", 1, "process", (2, 3, 1, 12)))
    await outcome(device)
    assert plc.written == [
        ("holding", 0, 3, 2),
        ("holding", 2, 0x4336, 0x8000),  # 1.42578125 × 2^7
        ("holding", 4, 65536 - 123),
        ("coil", 7, 1),
        ("holding", 9, 0x8011),
        ("holding", 9, 0x8001),
    ]


STYLES = {
    "latched": {},  # done stays on until the next start
    "pulsed": {},
    "self-clearing": {},  # and the PLC switches start off
    "acknowledged": {"acknowledge": "coil 1"},
    "held": {"start_until": "done"},  # done goes off with start
}


class Trial:
    TASKS = 15

    def __init__(self, style, seed):
        self.style, self.random = style, random.Random(seed)
        self.plc = Tables(loss=0.03, seed=seed)
        self.tags = tag_map(TAGS | STYLES[style] | {"abort": "coil 2"})
        self.memory, self.started, self.outcomes = "{}", 0, {}  # the journal
        self.ran, self.ends = [], {}

    async def program(self):
        image, style, was = self.plc.image, self.style, 0
        while True:
            await asyncio.sleep(0.02)
            if image[ACK] or (style == "held" and not image[START]) or style == "pulsed":
                image[DONE] = 0
            edge, was = image[START] and not was, image[START]
            if edge:
                assert image[JOB] not in self.outcomes, (
                    "the machine moved after its outcome was given"
                )
                self.ran.append(job := image[JOB])
                image.update({BUSY: 1, DONE: 0} | ({START: 0} if style == "self-clearing" else {}))
                self.ends[job] = end = await self.work()
                image.update({BUSY: 0, DONE: int(end == "done"), FAULT: 7 * (end == "fault")})
                was &= image[START]
                asyncio.get_running_loop().call_later(0.3, image.update, {FAULT: 0})

    async def work(self):
        for _ in range(self.random.choice([0, 1, 10, 30])):
            await asyncio.sleep(0.02)
            if self.plc.image[ABORT]:
                return "cancelled"
        return self.random.choices(["done", "fault", "stopped by hand"], [8, 1, 1])[0]

    async def life(self):
        device, chance = tags_device(self.plc, self.tags, poll_s=0.03), self.random.random
        device.memory = json.loads(self.memory)
        while len(self.outcomes) < self.TASKS:
            with contextlib.suppress(LinkError):
                reading, started = await device.read(), self.started
                if device.ready and started < self.TASKS:
                    device.start(process(started := started + 1))
                if chance() < 0.01:
                    self.random.choice([device.cancel, device.resync])()
                await self.commit(device, reading, started)
            await device.pause()

    async def commit(self, device, reading, started):
        await asyncio.sleep(0.005)  # a crash here loses all of it
        self.memory, self.started = json.dumps(device.memory), started
        if reading.outcome:
            assert (
                self.outcomes.setdefault(reading.outcome.task, reading.outcome) is reading.outcome
            )
        await device.write(held=self.random.random() < 0.1)

    async def run(self):
        program = asyncio.create_task(self.program())
        while len(self.outcomes) < self.TASKS:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.random.expovariate(1 / 1.5)):
                    await self.life()
            await asyncio.sleep(self.random.choice([0.01, 0.01, 2]))
        assert not program.done(), program.exception()
        assert len(set(self.ran)) == len(self.ran), "a task ran twice"
        for number, end in self.outcomes.items():
            if end == Stopped(number, "cancelled"):
                assert number not in self.ran
            elif end == Stopped(number, "cancelled", 65534):
                assert number in self.ran  # and an operator looks at how far it got
            elif end != Stopped(number, "doubt"):
                assert self.ends.get(number) == getattr(end, "reason", "done")
        return [getattr(end, "reason", "done") for end in self.outcomes.values()]


@pytest.mark.parametrize("style", STYLES)
def test_under_crashes_and_losses_no_task_runs_twice_and_every_outcome_is_true(style):
    kinds = Counter(
        kind for seed in range(8) for kind in run_virtual(Trial(style, seed).run(), 5000)
    )
    assert set(kinds) == {"done", "fault", "cancelled", "doubt"}


@pytest.mark.parametrize("style", sorted(STYLES.keys() - {"pulsed"}))
@virtual
async def test_with_no_misfortune_nothing_is_in_doubt(style):
    trial = Trial(style, 0)
    trial.plc.loss, trial.work = 0, lambda: asyncio.sleep(0.1, "done")
    program, device = asyncio.create_task(trial.program()), tags_device(trial.plc, trial.tags)
    for number in (1, 2, 3):
        assert await run_task(device, process(number)) == Done(number)
    assert (trial.ran, program.done()) == ([1, 2, 3], False)


def test_the_trial_fails_when_writes_go_before_the_journal():
    class Hasty(Trial):
        async def commit(self, device, *news):
            await device.write(held=False)
            await asyncio.sleep(0.1)
            await super().commit(device, *news)

    with pytest.raises(AssertionError):
        [run_virtual(Hasty("latched", seed).run(), 5000) for seed in range(30)]


@virtual
async def test_the_late_done_of_a_cycle_begun_by_hand_ends_no_task():
    plc = Tables()
    plc.image[BUSY] = 1
    device = tags_device(plc, tag_map(TAGS))
    device.start(process(1))
    await no_outcome_for(device, 0.1)
    plc.image[BUSY] = 0
    await no_outcome_for(device, 0.3)
    plc.image[DONE] = 1
    assert await outcome(device) == Stopped(1, "doubt")  # this program never takes our start
    assert plc.starts == 1


@virtual
async def test_a_done_that_start_only_hides_ends_no_task():
    plc = Tables()
    plc.image[DONE] = 1
    device = await started(plc)
    plc.image[DONE] = 0
    await poll_until(device, lambda _: not plc.image[START])
    plc.image[DONE] = 1
    assert await outcome(device) == Stopped(1, "doubt")


@pytest.mark.parametrize("requests", range(4))
@virtual
async def test_a_cycle_that_fails_between_two_requests_of_a_poll_is_not_done(requests):
    plc = Tables()
    device = await started(plc, fault="coil 5", fault_code="coil 3", done="input 0")
    plc.image[BUSY] = 1
    await no_outcome_for(device, 0.1)
    read, count = plc.read, iter(range(10_000))

    async def read_while_it_fails(*request):
        if next(count) == requests:
            plc.image.update({BUSY: 0, DONE: 1, ("coil", 5): 1, ("coil", 3): 1})
        return await read(*request)

    plc.read = read_while_it_fails
    assert await outcome(device) == Stopped(1, "fault", 1)


@pytest.mark.parametrize("clears_with_start", [False, True])
@virtual
async def test_a_fault_is_given_only_once_start_is_off(clears_with_start):
    """Or whoever resets the fault at the machine would set it going, and a retry again."""
    plc = Tables()
    device = await started(plc)
    plc.image.update({FAULT: 7, DONE: 1})
    assert (await device.read()).outcome is None
    await device.write(held=False)
    assert not plc.image[START]
    if clears_with_start:
        plc.image.update({FAULT: 0, DONE: 0})
    assert await outcome(device) == Stopped(1, "fault", 7)


@pytest.mark.parametrize(("held", "code"), [(65533, 65531), (65532, 65531), (65000, 65000)])
@virtual
async def test_a_negative_fault_code_is_no_verdict_of_scrap_or_rework(held, code):
    plc = Tables()
    device = await started(plc, fault={"at": "input 1", "type": "int16"})
    plc.image[FAULT] = held
    assert await outcome(device) == Stopped(1, "fault", code)


@virtual
async def test_a_slow_scan_sees_start_go_off_between_two_tasks():
    plc, ran = Tables(), []

    async def program():
        while True:
            await asyncio.sleep(0.2)
            if plc.image[START] and not plc.image[DONE]:
                ran.append(plc.image[JOB])
            plc.image[DONE] = plc.image[START]

    scanning = asyncio.create_task(program())
    device = tags_device(plc, tag_map(TAGS | {"start_until": "done"}))
    for number in (1, 2, 3):
        assert await run_task(device, process(number)) == Done(number)
    assert (ran, scanning.done()) == ([1, 2, 3], False)
