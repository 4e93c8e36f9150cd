"""The tags handshake with outputs that cannot be trusted, refusals and stopped CPUs."""

import asyncio
import json

import pytest

from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import LinkError, NotCarriedOut
from emulator.cell import Cell
from emulator.plcs.tags import TagPlc
from tests.support import benches
from tests.support.benches import tags_device
from tests.support.polling import outcome, poll_until, run_task, until_ready
from tests.support.quirky_plc import (
    ABORT,
    ACK,
    BUSY,
    DONE,
    FAULT,
    JOB,
    RECIPE,
    START,
    Program,
    QuirkyUnit,
    now,
)
from tests.support.rig import virtual

SETTINGS = [{"at": "holding 0", "value": "arg2"}, {"at": "holding 1", "value": "recipe"}]
TAGS = {"start": "coil 0", "busy": "discrete 0", "done": "input 0", "fault": "input 1"}
TAGS |= {"write": SETTINGS, "settle_ms": 1000}
BEATING = {"heartbeat": "input 5"}
OFF = START, 0


def task(number, recipe=12):
    return Command(number, 0.0, "mill", 1, "process", (0, number, 1, recipe))


def device_of(unit, memory=None, **keys):
    device = tags_device(unit, benches.tag_map(TAGS | keys))
    device.memory = json.loads(json.dumps(memory or {}))
    return device


def machine(style="latched", level=False, beat_s=0.2, **keys):
    unit = QuirkyUnit()
    return unit, Program(unit, style, level, beat_s), device_of(unit, **keys)


async def wait(device, seconds, held=False):
    """Poll with no outcome, and return the last reading."""
    until = now() + seconds
    while True:
        step = min(until, now() + 20)
        reading = await poll_until(device, lambda seen, end=step: seen.outcome or now() > end, held)
        assert reading.outcome is None
        if now() > until:
            return reading


async def send_start(unit, device, number=1):
    """Return as the start is written, before the controller reads again."""
    device.start(task(number))
    await poll_until(device, lambda _: "armed" in device.memory)
    assert "start" in device.memory["switched"]
    await device.write(held=False)
    assert unit.written[-1][1]


def count(writes, place):
    return sum(written[0] == place for written in writes)


# Outputs that cannot be read back


@pytest.mark.parametrize("quirk", ["write_only", "reads_zero"])
@pytest.mark.parametrize("level", [False, True])
@virtual
async def test_signals_go_off_because_we_switched_them_on(quirk, level):
    unit, program, device = machine("acknowledged", level, acknowledge="coil 1", abort="coil 2")
    getattr(unit, quirk).update([START, ACK, ABORT])
    assert await run_task(device, task(1)) == Done(1)
    await until_ready(device)
    device.start(task(2, 13))
    await poll_until(device, lambda reading: reading.running)
    device.cancel()
    assert await outcome(device) == Stopped(2, "cancelled", 65534)
    assert not (await wait(device, 10)).conditions
    assert program.cycles == [(1, 12), (2, 13)]
    signals = [(place[1], value) for place, value in unit.written if place[0] == "coil"]
    assert signals == [(0, 1), (0, 0), (1, 1), (1, 0), (0, 1), (0, 0), (2, 1), (2, 0)]
    assert device.memory == {}


@virtual
async def test_write_only_outputs_may_share_a_read_with_inputs():
    unit = QuirkyUnit()
    places = [("holding", index) for index in range(5)]
    unit.write_only.update([places[1], places[3]])
    write = [{"at": "holding 3", "value": 7}, {"at": "holding 4", "value": 8}]
    device = device_of(unit, busy="holding 0", start="holding 1", done="holding 2", write=write)
    unit.limits[places[4]] = 5
    device.start(task(1))
    assert "reads back as 5" in (await wait(device, 4)).conditions["not ready"]
    unit.limits.clear()
    await poll_until(device, lambda _: unit.image[places[1]])
    assert (unit.image[places[3]], unit.image[places[4]]) == (7, 8)
    unit.image[places[2]] = 1
    assert await outcome(device) == Done(1)


@virtual
async def test_a_device_that_refuses_reads_for_a_while_keeps_its_settings_verified():
    unit, program, device = machine()
    unit.write_only.update([START, JOB, RECIPE, BUSY])
    device.start(task(1))
    with pytest.raises(NotCarriedOut, match="function 2 at address 0"):
        await device.read()
    unit.write_only.remove(BUSY)
    assert await outcome(device) == Done(1)
    unit.write_only.clear()
    unit.limits[RECIPE] = 5
    await until_ready(device)
    device.start(task(2, 13))
    await wait(device, 2)
    unit.write_only.add(RECIPE)
    with pytest.raises(NotCarriedOut, match="function 3 at address 1"):
        await device.read()
    assert len(program.cycles) == 1


@virtual
async def test_an_output_that_gets_no_answer_names_the_key_that_helps():
    unit = QuirkyUnit()
    read = unit.read

    async def read_no_coils(function, *rest):
        if function == 1:
            raise LinkError("no answer.")
        return await read(function, *rest)

    unit.read = read_no_coils
    with pytest.raises(LinkError, match=r"no answer\. If coil 0 is write-only.*`verify = false`"):
        await device_of(unit).read()
    await until_ready(device_of(unit, start={"at": "coil 0", "verify": False}))


@pytest.mark.parametrize("killed", [False, True])
@virtual
async def test_the_bits_of_a_write_only_word_keep_each_other(killed):
    unit, word = QuirkyUnit(), ("holding", 9)
    unit.write_only.add(word)
    write = [
        {"at": "holding 9.3", "value": 1},
        {"at": "holding 9", "type": "uint8h", "value": "recipe"},
    ]
    keys = {"start": "holding 9.0", "abort": "holding 9.1", "write": write}
    device = device_of(unit, **keys)
    await send_start(unit, device)
    device = device_of(unit, device.memory, **keys) if killed else device
    unit.image[BUSY] = 1
    await wait(device, 0.1)
    device.cancel()
    await wait(device, 0.1)
    assert [value for _, value in unit.written] == [0x0008, 0x0C08, 0x0C09, 0x0C08, 0x0C0A]


@pytest.mark.parametrize("ending", ["killed", "forgotten", "forgotten after a kill", "0.1.0"])
@virtual
async def test_the_duty_to_switch_off_outlives_the_process_and_the_task(ending):
    unit, program, device = machine(level=True)
    unit.reads_zero.add(START)
    await send_start(unit, device)
    if ending == "0.1.0":
        device.memory = {name: device.memory[name] for name in ("command", "armed", "fresh")}
    if ending != "forgotten":
        device = device_of(unit, device.memory)
    if "forgotten" in ending:
        device.forget_task()
        assert (device.task, device.memory) == (None, {"switched": ["start"]})
        await asyncio.sleep(0.1)
        device = device_of(unit, device.memory)
    else:
        assert await outcome(device) == Stopped(1, "doubt")
    await wait(device, 10)
    assert (program.cycles, unit.image[START], device.memory) == ([(1, 12)], 0, {})


@virtual
async def test_a_forgotten_task_never_starts_and_its_cycle_ends_no_other_task():
    unit, program, device = machine()
    device.start(task(1))
    await poll_until(device, lambda _: "armed" in device.memory)
    device.forget_task()
    await device.write(held=False)
    await wait(device, 3)
    assert count(unit.written, START) == 0
    program.reaction_s = 0.8
    await send_start(unit, device, 2)
    await asyncio.sleep(0.05)
    device.forget_task()
    assert await run_task(device, task(3)) == Done(3)
    assert list(program.ends) == [2, 3]


@pytest.mark.parametrize("until", ["busy", "done"])
@pytest.mark.parametrize("after_s", [0, 0.1, 0.5])
@virtual
async def test_a_clean_stop_leaves_no_start_that_could_repeat_the_job(until, after_s):
    style = "held" if until == "done" else "latched"
    unit, program, device = machine(style, level=True, start_until=until)
    unit.reads_zero.add(START)
    await send_start(unit, device)
    await asyncio.sleep(after_s)
    await device.finish()
    assert unit.image[START] == (until == "done" and after_s < 0.3)
    await asyncio.sleep(10)
    assert await outcome(device_of(unit, device.memory, start_until=until)) == Done(1)
    assert program.cycles == [(1, 12)]


@pytest.mark.parametrize("down", [False, True])
@virtual
async def test_a_clean_stop_waits_only_briefly_for_a_start_to_be_taken(down):
    unit = QuirkyUnit()
    device = device_of(unit)
    await send_start(unit, device)
    unit.down, began = down, now()
    await device.finish()
    assert now() - began < 1.1
    assert (unit.image[START], device.memory["switched"]) == (down, ["start"] * down)


@virtual
async def test_a_machine_that_was_never_started_gets_no_off():
    unit, _, device = machine(start={"at": "holding 7", "on": 1, "off": 5})
    unit.write_only.add(("holding", 7))
    device.start(task(1))
    await poll_until(device, lambda _: "armed" in device.memory)
    await device.finish()
    device = device_of(unit, device.memory, start={"at": "holding 7", "on": 1, "off": 5})
    await wait(device, 3, held=True)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    await wait(device, 3)
    await device.finish()
    assert count(unit.tries, ("holding", 7)) == 0


@virtual
async def test_held_writes_only_abort_and_switch_off():
    unit, _, device = machine("acknowledged", acknowledge="coil 1", abort="coil 2")
    device.start(task(1))
    await wait(device, 1, held=True)
    assert unit.tries == []
    await poll_until(device, lambda _: "armed" in device.memory)
    await wait(device, 1, held=True)
    assert count(unit.tries, START) == 0
    await poll_until(device, lambda reading: reading.running)
    del unit.tries[:]
    device.cancel()
    await outcome(device, held=True)
    unit.image[DONE] = 1
    await wait(device, 1, held=True)
    assert unit.tries == [OFF, (ABORT, 1), (ABORT, 0)]


# Writes that show late


@virtual
async def test_the_late_on_of_the_last_start_is_no_proof_of_this_one():
    unit, program, device = machine()
    unit.shown_late[START] = 0.8
    assert await run_task(device, task(1)) == Done(1)
    await until_ready(device)
    device.start(task(2))
    await poll_until(device, lambda _: "armed" in device.memory)
    device = device_of(unit, device.memory)  # killed before the start
    program.task.cancel()
    unit.image.update({BUSY: 1, DONE: 0})  # somebody runs a cycle by hand
    await wait(device, 1)
    unit.image.update({BUSY: 0, DONE: 1})
    assert await outcome(device) == Stopped(2, "doubt")


@pytest.mark.parametrize("killed", [False, True])
@virtual
async def test_a_stale_setting_is_no_proof_while_another_value_is_on_its_way(killed):
    unit, _, device = machine(write=SETTINGS[1:])
    unit.image[RECIPE], unit.applied_late[RECIPE] = 13, 0.5
    device.start(task(1, 12))
    await device.read()
    memory = device.memory
    await device.write(held=False)
    await asyncio.sleep(0.3)
    device = device_of(unit, memory, write=SETTINGS[1:]) if killed else device
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    await until_ready(device)
    device.start(task(2, 13))
    await poll_until(device, lambda reading: reading.running)
    while unit.image[BUSY]:
        assert unit.image[RECIPE] == 13
        await asyncio.sleep(0.01)


@virtual
async def test_a_fault_is_not_given_while_our_start_may_still_arrive():
    unit = QuirkyUnit()
    unit.applied_late[START] = 0.8
    device = device_of(unit)
    await send_start(unit, device)
    unit.image[FAULT] = 7
    assert await outcome(device) == Stopped(1, "fault", 7)
    for _ in range(100):
        assert not unit.image[START]
        await asyncio.sleep(0.01)


# Settings that do not stick


@virtual
async def test_a_limited_setting_is_written_seldom_and_again_after_a_resume():
    unit, program, device = machine()
    device.poll_s, unit.limits[RECIPE] = 0.2, 100
    device.start(task(1, 108))
    text = (await wait(device, 12)).conditions["not ready"]
    assert "holding 1 does not keep the 108 written to it: it reads back as 100" in text
    assert "`value` in `write[2]`" in text
    assert count(unit.written, RECIPE) == 4  # after 0, 1, 3 and 7 s
    device.poll_s = 2
    await wait(device, 600)
    assert (count(unit.written, RECIPE), program.cycles) == (10, [])
    unit.limits.clear()
    device.poll_s = 0.05
    await wait(device, 1, held=True)
    assert await outcome(device) == Done(1)
    assert program.cycles == [(1, 108)]


@virtual
async def test_a_setting_that_reads_as_zero_needs_verify_false():
    unit, program, device = machine()
    unit.reads_zero.add(RECIPE)
    device.start(task(1))
    assert "`verify = false`" in (await wait(device, 4)).conditions["not ready"]
    device.cancel()
    await outcome(device)
    device = device_of(unit)  # the 12 is still there, so a recipe of 0 must be written too
    assert await run_task(device, task(2, 0)) == Done(2)
    device = device_of(unit, write=[SETTINGS[0], SETTINGS[1] | {"verify": False}])
    assert await run_task(device, task(3, 13)) == Done(3)
    unit.image[RECIPE] = 99
    assert await run_task(device, task(4, 13)) == Done(4)
    assert program.cycles == [(2, 0), (3, 13), (4, 13)]


@pytest.mark.parametrize("delay", ["hold", "outage", "cycle by hand"])
@virtual
async def test_a_write_only_setting_is_written_again_after_a_delay(delay):
    unit, program, device = machine()
    unit.write_only.add(RECIPE)
    device.start(task(1))
    await device.read()
    await device.write(held=False)
    assert unit.image[RECIPE] == 12
    unit.image.update({RECIPE: 99, BUSY: delay == "cycle by hand"})
    unit.down = delay == "outage"
    asyncio.get_running_loop().call_later(1, unit.image.update, {BUSY: 0})
    asyncio.get_running_loop().call_later(1, setattr, unit, "down", False)
    await wait(device, 0.9, held=delay == "hold")
    assert await outcome(device) == Done(1)
    assert program.cycles == [(1, 12)]


@virtual
async def test_a_signal_that_something_else_keeps_on_is_written_seldom():
    unit = QuirkyUnit()
    unit.image[ABORT], unit.applied_late[ABORT] = 1, 1000
    reading = await wait(device_of(unit, abort="coil 2"), 12)
    assert "`abort` (coil 2) stays on" in reading.conditions["not ready"]
    assert unit.written == [(ABORT, 0)] * 4


# Refusals


@pytest.mark.parametrize("write", [(START, 1), (RECIPE, 12), OFF])
@pytest.mark.parametrize(("code", "alarm_after_s"), [(6, 4), (2, 0.5)])
@virtual
async def test_a_refused_write_is_an_alarm_and_is_tried_again(write, code, alarm_after_s):
    unit, program, device = machine()
    program.plan = lambda _: (15, "done")
    unit.refuse = lambda *tried: code * (tried == write)
    device.start(task(1))
    assert bool((await wait(device, 0.4)).conditions) == (code == 2)
    text = (await wait(device, alarm_after_s)).conditions["request refused"]
    assert f"exception {code} to function {6 if write[0] == RECIPE else 5}" in text
    assert f"at address {write[0][1]}" in text
    await wait(device, 8)
    assert unit.tries.count(write) <= 8
    unit.refuse = lambda *_: None
    assert await outcome(device) == Done(1)
    assert not (await wait(device, 1)).conditions
    assert (program.cycles, unit.image[START]) == ([(1, 12)], 0)


@virtual
async def test_a_refused_start_is_not_in_doubt_after_a_kill_and_needs_no_off():
    unit, program, device = machine()
    unit.refuse = lambda place, _: 3 * (place == START)
    device.start(task(1))
    await wait(device, 0.5)
    device = device_of(unit, device.memory)
    await wait(device, 0.5)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled")
    assert not (await wait(device, 1)).conditions
    assert (program.cycles, OFF in unit.tries) == ([], False)


@virtual
async def test_a_refused_off_holds_back_neither_the_abort_nor_itself_once_the_machine_stands():
    unit, program, device = machine(level=True, abort="coil 2")
    program.plan = lambda _: (100, "done")
    unit.refuse = lambda *tried: 6 * (tried == OFF and unit.image[BUSY])
    device.start(task(1))
    await wait(device, 27)
    device.cancel()
    assert await outcome(device) == Stopped(1, "cancelled", 65534)
    await wait(device, 10)
    assert len(program.cycles) == 1


@virtual
async def test_a_refused_abort_is_an_alarm_and_leaves_the_task_its_true_outcome():
    unit, program, device = machine(abort="coil 2")
    program.plan = lambda _: (3, "fault")
    unit.refuse = lambda place, _: 2 * (place == ABORT)
    device.start(task(1))
    await wait(device, 1)
    device.cancel()
    assert "`abort` (coil 2) could not be" in (await wait(device, 1)).conditions["request refused"]
    assert await outcome(device) == Stopped(1, "fault", 7)
    assert (ABORT, 0) not in unit.tries


@pytest.mark.parametrize("seen_on", [True, False])
@virtual
async def test_a_trigger_that_the_plc_clears_may_refuse_every_other_value(seen_on):
    start = {"at": "coil 0", "self_clearing": not seen_on}
    unit, program, device = machine("self-clearing", start=start)
    program.reaction_s = 0.1
    unit.reads_zero.update([] if seen_on else [START])
    unit.refuse = lambda *tried: 3 * (tried == OFF)
    for number in 1, 2:
        assert await run_task(device, task(number)) == Done(number)
    assert not (await wait(device, 1)).conditions


@virtual
async def test_a_device_may_answer_every_write_with_exception_5():
    unit, program, device = machine()
    unit.write_only.update([START, RECIPE])
    unit.refuse = lambda *_: 5
    for number in 1, 2:
        assert await run_task(device, task(number)) == Done(number)
    assert (program.cycles, len(unit.tries)) == ([(1, 12), (2, 12)], 8)


@virtual
async def test_doubt_after_an_exception_shows_that_exception():
    unit = QuirkyUnit()
    unit.refuse = lambda *tried: 4 * (tried == (START, 1))
    device = device_of(unit)
    device.start(task(1))
    assert await outcome(device) == Stopped(1, "doubt")
    text = (await wait(device, 10)).conditions["request refused"]
    assert "exception 4 to function 5 at address 0" in text
    assert unit.tries[2:] == [(START, 1), OFF]
    device.start(task(2))
    assert not (await device.read()).conditions


# A stopped CPU


@pytest.mark.parametrize(
    "when", ["from the first", "as a task ends", "a second ago", "in an outage"]
)
@virtual
async def test_no_start_is_sent_before_the_heartbeat_has_moved(when):
    unit, program, device = machine(**BEATING)
    if when != "from the first":
        await wait(device, 1)
        assert await run_task(device, task(1)) == Done(1)
    if when == "in an outage":
        unit.down = True
        with pytest.raises(LinkError):
            await device.read()
        await asyncio.sleep(4 * program.beat_s + 0.1)
        unit.image["input", 5], unit.down = 2, False
    program.running = False
    await wait(device, 1 if when == "a second ago" else 0)
    del unit.tries[:]
    device.start(task(2))
    assert "frozen heartbeat" in (await wait(device, 7)).conditions
    assert count(unit.tries, START) == 0
    program.running = True
    assert await outcome(device) == Done(2)


@pytest.mark.parametrize("beat_s", [0.02, 0.2, 1])
@virtual
async def test_the_heartbeat_delays_a_healthy_machine_only_a_little(beat_s):
    _, _, device = machine(beat_s=beat_s, **BEATING)
    await wait(device, 5)
    for number in range(1, 11):
        began = now()
        assert await run_task(device, task(number)) == Done(number)
        assert now() - began < 0.3 + 0.3 + 0.2  # the cycle, the longest wait, and the polls


@virtual
async def test_doubt_waits_for_a_cpu_that_stopped_with_our_start_in_its_hands():
    unit, program, device = machine(**BEATING)
    program.reaction_s = 0.5
    await send_start(unit, device)
    await asyncio.sleep(0.1)
    program.running = False
    await wait(device, 20)
    assert not unit.image[START]
    program.running = True
    assert await outcome(device) == Done(1)


@pytest.mark.parametrize("action", ["resync", "forget_task"])
@virtual
async def test_a_start_that_waits_in_a_stopped_cpu_runs_before_any_doubt_or_next_task(action):
    unit, program, device = machine(**BEATING)
    program.reaction_s = 0.8
    await send_start(unit, device)
    await asyncio.sleep(0.1)
    program.running = False
    getattr(device, action)()
    await wait(device, 5)
    program.running = True
    if action == "resync":
        assert await outcome(device) == Stopped(1, "doubt")
        assert program.ends == {1: "done"}
    assert await run_task(device, task(2)) == Done(2)
    assert list(program.ends) == [1, 2]


@virtual
async def test_a_self_clearing_start_is_withdrawn_from_a_stopped_cpu():
    start = {"at": "coil 0", "self_clearing": True, "verify": False}
    _, program, device = machine("self-clearing", start=start)
    program.running = False
    assert await run_task(device, task(1)) == Stopped(1, "doubt")
    program.running = True
    await wait(device, 1)
    assert program.cycles == []


# Inputs


@pytest.mark.parametrize(("kind", "word"), [("bcd16", 0x001A), ("float16", 0x7E00)])
@virtual
async def test_a_done_that_is_no_number_ends_no_task(kind, word):
    unit = QuirkyUnit()
    device = device_of(unit, done={"at": "input 0", "type": kind})
    await send_start(unit, device)
    unit.image[DONE] = word
    text = (await wait(device, 4)).conditions["not ready"]
    assert f"`done` (input 0) holds 0x{word:04X}, which is no valid {kind}" in text
    assert not unit.image[START]


@virtual
async def test_a_heartbeat_that_is_no_number_does_not_pass_for_a_moving_one():
    unit = QuirkyUnit()
    unit.image["input", 5] = 0x7E00
    device = device_of(unit, heartbeat={"at": "input 5", "type": "float16"})
    assert "frozen heartbeat" in (await wait(device, 4)).conditions


@pytest.mark.parametrize("requests", range(6))
@virtual
async def test_a_fault_is_not_missed_when_the_link_splits_a_read(requests):
    unit = QuirkyUnit()
    keys = {"fault_code": "input 0", "fault": "input 1", "busy": "input 2", "done": "input 3"}
    device, read, asked = device_of(unit, **keys), unit.read, iter(range(10_000))
    await send_start(unit, device)
    unit.image["input", 2] = 1
    await wait(device, 0.1)

    async def one_at_a_time(function, address, size):
        words = []
        for index in range(address, address + size):
            if next(asked) == requests:
                unit.image.update({("input", at): word for at, word in enumerate([77, 1, 0, 1])})
            words += await read(function, index, 1)
        return words

    unit.read = one_at_a_time
    assert await outcome(device) == Stopped(1, "fault", 77)


@pytest.mark.parametrize("ticks", range(1, 12))
def test_the_emulator_gives_a_task_its_own_result_whenever_it_ends(ticks):
    """Its clock runs on within a scan, and it once took the last task's fault for this one's."""
    clock = iter(range(10**6))
    cell = Cell(benches.LAYOUT, lambda: next(clock) * 0.005 / ticks)
    tags, image = benches.tag_map(benches.WORDS), {}
    program = TagPlc(cell.plc("mill"), cell.layout, tags, image)
    cell.plc("mill").jam(77)
    for number, shows in (1, tags.fault), (2, tags.done):
        for setting in tags.write:
            setting.tag.put(image, setting.value(1, benches.task(number).args))
        tags.start.tag.put(image, tags.start.on)
        program.scan()
        while tags.busy.holds(image):
            program.scan()
        assert shows.holds(image)
        tags.start.tag.put(image, tags.start.off)
        while tags.fault.holds(image):
            program.scan()
