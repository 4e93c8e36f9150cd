"""What the emulator does with batches, verdicts and vehicles with several jobs."""

import pytest

from controller.kernel.distributions import Constant
from drivers.handshakes.wire import DONE, REWORK, SCRAP
from emulator.equipment.layout import Layout, Station, Step, TimeTable
from emulator.plcs.mailbox import VIOLATION
from tests.support.hand_cell import HandCell

STATIONS = Station("oven", 1, 1, batch=2), Station("gauge", 1, 2)
TRIPS = TimeTable(1, 1, {(1, 2): Constant(6)}, return_home=False, capacity=2)


def cell(transport=None, **verdicts):
    steps = {(1, 1): Step("oven", Constant(9)), (1, 2): Step("gauge", Constant(1), **verdicts)}
    return HandCell(Layout(STATIONS, steps, transport=transport))


def bake(job, others=0):
    return "oven", "process", 0, job, 1, 0, 1, others


def add(job):
    return "oven", "add", 0, job, 1, 0, 1


def gauge(job):
    return "gauge", "process", 0, job, 2, 0, 1


def handle(op, job, station):
    return "vehicle", op, 0, job, station


DRIVE = "vehicle", "drive", 0, 0, 1, 2
LOADED = [bake(1), bake(2), bake(3), handle("load", 1, 1), handle("load", 2, 1)]


@pytest.mark.parametrize(
    ("transport", "legal", "illegal", "cause"),
    [
        (None, [add(2), bake(1, 1), gauge(2)], bake(2), "made twice"),
        (None, [add(2), bake(1)], gauge(2), "has not had step 1"),
        (None, [], bake(1, 1), "have not been added"),
        (None, [add(2), add(3)], bake(1, 2), "takes 2 at once"),
        (TRIPS, LOADED, handle("load", 3, 1), "2 jobs on board already"),
        (TRIPS, LOADED, handle("unload", 1, 2), "not at station 2"),
        (TRIPS, [*LOADED, DRIVE], handle("unload", 3, 2), "not at vehicle.1"),
        (TRIPS, [*LOADED, DRIVE, handle("unload", 1, 2), gauge(1)], gauge(2), "is at vehicle.1"),
    ],
)
def test_a_violation_after_its_legal_neighbours(transport, legal, illegal, cause):
    floor = cell(transport)
    assert [floor.do(*command) for command in legal] == [DONE] * len(legal)
    assert floor.do(*illegal) == VIOLATION
    assert cause in floor.violations[0]


def test_rework_undoes_the_steps_that_must_be_made_again():
    floor = cell(rework=1, rework_from=1)
    results = [floor.do(*command) for command in (bake(1), gauge(1), gauge(1), bake(1))]
    assert results == [DONE, REWORK, VIOLATION, DONE]


def test_scrap_leaves_the_floor():
    floor = cell(scrap=1)
    assert [floor.do(*command) for command in (bake(1), gauge(1))] == [DONE, SCRAP]
    assert floor.left == [1]
