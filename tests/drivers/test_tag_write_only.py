"""The tags handshake with outputs that cannot be read back."""

import asyncio

import pytest

from controller.kernel.messages import Done, Stopped
from controller.live.device import LinkError, NotCarriedOut
from tests.support.polling import outcome, poll_until, run_task, until_ready
from tests.support.quirky_plc import (
    ABORT,
    ACK,
    BUSY,
    DONE,
    JOB,
    RECIPE,
    START,
    QuirkyUnit,
    now,
)
from tests.support.quirky_tags import (
    OFF,
    count,
    device_of,
    machine,
    send_start,
    task,
    wait,
)
from tests.support.rig import virtual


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
        after_kill = {"unshown": ["unanswered"], "late": [["start", 1]]} if "kill" in ending else {}
        kept = {"switched": ["start"], "unended": True}
        assert (device.task, device.memory) == (None, kept | after_kill)
        await asyncio.sleep(0.1)
        device = device_of(unit, device.memory)
    else:
        assert await outcome(device) == Stopped(1, "doubt")
    await wait(device, 10)
    assert (program.cycles, unit.image[START]) == ([(1, 12)], 0)
    assert device.memory == {"late": [["start", 1]]}  # the kill may have left the write on its way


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
