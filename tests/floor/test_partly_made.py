"""Orders that start at a later step. Every expected time is worked out by hand."""

import pytest

from controller.errors import Refused
from tests.support import invariants
from tests.support.rig import Rig, virtual
from tests.support.small_plants import loop_cell, simulated, spans


def line(part="", more=""):
    return f"""
time_unit = "s"
[stations.saw]
[stations.mill]
[stations.bench]
[parts.blank]
[supply.blank]
stock = 0
[parts.gear]
{part}
needs = {{ blank = 1 }}
route = [
  {{ station = "saw", time = 1 }},
  {{ station = "mill", time = 5 }},
  {{ station = "bench", time = 2 }},
]
{more}
"""


ORDER = {"part": "gear", "quantity": 3, "start_step": 2, "step_done": 1}
VEHICLE = """
[transport]
home = "saw"
[transport.times]
saw = { mill = 3, bench = 1 }
mill = { saw = 3, bench = 4 }
bench = { saw = 1, mill = 4 }
"""


def test_the_jobs_start_at_their_steps_and_need_no_material():
    _, trace = simulated(line(), ORDER)
    assert sorted(spans(trace, "process", "job", "step")) == [
        (1, 3, 0, 2), (2, 2, 0, 5), (2, 3, 5, 7), (3, 2, 5, 10), (3, 3, 10, 12),
    ]  # fmt: skip


def test_a_lot_makes_only_the_rest_of_its_step():
    _, trace = simulated(line("lot = 9"), ORDER)
    assert spans(trace, "process", "step") == [(2, 0, 10), (3, 10, 16)]


def test_a_vehicle_fetches_the_job_from_the_station_of_the_step_before():
    _, trace = simulated(line(more=VEHICLE), {"part": "gear", "start_step": 3})
    assert spans(trace, "process", "step") == [(3, 3 + 4, 9)]


@pytest.mark.parametrize("progress", [{"start_step": 4}, {"start_step": 3, "step_done": 1}])
def test_progress_beyond_the_route_is_refused(progress):
    with pytest.raises(Refused, match="has only 3 steps"):
        simulated(line(), {"part": "gear", "quantity": 2, **progress})


TRACK = (
    loop_cell()
    .replace("housing", "gear")
    .replace(
        '[{ station = "mill", time = 10 }]',
        '[{ station = "home", time = 1 }, { station = "mill", time = 5 },'
        ' { station = "home", time = 2 }]',
    )
)


@pytest.mark.parametrize(
    "text", [line(), line(more=VEHICLE), TRACK], ids=["plain", "table", "track"]
)
@virtual
async def test_a_controller_makes_only_the_open_steps_through_a_kill(tmp_path, text):
    rig = await Rig(tmp_path, text).started()
    await rig.order({"id": "A", **ORDER})
    await rig.kill()
    await (await rig.started()).finish()
    made = sorted(task.args[1:3] for task in rig.cell.tasks if task.opcode == 1)
    assert made == [(1, 3), (2, 2), (2, 3), (3, 2), (3, 3)]
    assert not rig.cell.violations
    invariants.check_nothing_leaked(rig.run)


@virtual
async def test_a_cancelled_order_finishes_its_partly_made_pieces_for_stock(tmp_path):
    rig = await Rig(tmp_path, line()).started()
    await rig.order({"id": "A", **ORDER})
    await rig.act("cancel", order="A")
    await rig.finish()
    stores = rig.run.state.stores
    assert (stores["gear"].stock.value, stores["blank"].stock.value) == (3, 0)
