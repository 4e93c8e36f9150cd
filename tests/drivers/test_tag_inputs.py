"""The tags handshake with inputs that are no numbers, or that change during a read."""

import pytest

from controller.kernel.messages import Stopped
from emulator.cell import Cell
from emulator.plcs.tags import TagPlc
from models.build import build_model
from models.plant.reader import parse_plant
from shopfloor.daemon.devices.layout import layout_of
from tests.support import benches
from tests.support.polling import outcome
from tests.support.quirky_plc import (
    DONE,
    START,
    QuirkyUnit,
)
from tests.support.quirky_tags import device_of, send_start, wait
from tests.support.rig import virtual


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


@pytest.mark.parametrize(
    ("part", "write"),
    [
        ('lot = 2\nroute = [{ station = "mill", time = 2 }]', benches.CARRY),
        ('route = [{ options = [{ station = "saw" }, { station = "mill" }], time = 2 }]', []),
    ],
)
def test_the_emulator_does_not_judge_a_task_by_what_its_tags_leave_out(part, write):
    """Without the count of the pieces, or without the job, two tasks look the same."""
    plant = f'time_unit = "s"\n[stations.saw]\n[stations.mill]\n[parts.gear]\n{part}'
    now = [0.0]
    cell = Cell(layout_of(build_model(parse_plant(plant))), lambda: now[0])
    tags, image = benches.tag_map(benches.WORDS | {"write": write}), {}
    program = TagPlc(cell.plc("mill"), cell.layout, tags, image)
    for _ in range(2):
        for setting in tags.write:
            setting.tag.put(image, setting.value(1, (0, 1, 1, 0, 1)))
        tags.start.tag.put(image, tags.start.on)
        program.scan()
        now[0] += 2
        program.scan()
        assert tags.done.holds(image)
        tags.start.tag.put(image, tags.start.off)
        program.scan()
    assert [task.end - task.start for task in cell.tasks] == [2, 2]
    assert not cell.violations
