"""Setup families, and delays after a step. Every expected time is worked out by hand."""

import pytest

from controller.errors import BadInput
from models.plant.checks import plant_warnings
from models.plant.reader import load_plant, parse_plant
from tests.support import invariants
from tests.support.rig import Rig, virtual
from tests.support.small_plants import simulated, spans


def mill(station="", setup=20):
    return f"""
time_unit = "s"
[stations.mill]
setups = {{ steel = {{ brass = 30 }}, brass = {{ steel = 5 }} }}
{station}
[parts.gear]
route = [{{ station = "mill", time = 1, setup = {setup}, family = "steel" }}]
[parts.shaft]
route = [{{ station = "mill", time = 1, setup = {setup}, family = "steel" }}]
[parts.bush]
route = [{{ station = "mill", time = 1, setup = {setup}, family = "brass" }}]
[parts.cap]
route = [{{ station = "mill", time = 1, setup = 9 }}]
"""


def test_a_change_of_family_costs_the_entry_of_the_table_or_else_the_steps_setup():
    _, trace = simulated(mill(), "gear", "shaft", "bush", "gear", "cap", "bush")
    assert spans(trace, "setup", "part") == [
        ("gear", 0, 20), ("bush", 22, 52), ("gear", 53, 58), ("cap", 59, 68), ("bush", 69, 89),
    ]  # fmt: skip


def test_a_run_can_start_with_a_machine_that_is_set_up():
    _, trace = simulated(mill('set_up_for = "brass"'), "bush", "gear")
    assert spans(trace, "setup", "part") == [("gear", 1, 6)]


def test_a_job_takes_the_free_machine_with_the_shortest_setup():
    # Both are free at 100. The change from "cap" takes 20, and from "brass" 5.
    _, trace = simulated(mill("machines = 2"), "cap", "bush", {"part": "gear", "release": 100})
    assert spans(trace, "setup", "resource")[-1] == ("mill.2", 100, 105)


@pytest.mark.parametrize(
    "text", [mill().replace("brass = 30", "bras = 30"), mill('set_up_for = "bras"')]
)
def test_a_family_that_no_step_has_causes_a_warning_in_each_command(tmp_path, text):
    (tmp_path / "plant.toml").write_text(text)
    with pytest.warns(UserWarning, match="stations.mill: .* Did you mean 'brass'"):
        load_plant(tmp_path / "plant.toml")


TWICE = """
[stations.mill]
[parts.p]
route = [
  {{ station = "mill", time = 10, setup = 30{} }},
  {{ station = "mill", time = 10, setup = 45{} }},
]
"""


def test_two_steps_at_one_station_need_their_own_families():
    (warning,) = plant_warnings(parse_plant(TWICE.format("", "")))
    assert warning.startswith("parts.p.route[2].setup: Step 1 of this part is at mill too")
    text = TWICE.format(', family = "front"', ', family = "back"')
    assert plant_warnings(parse_plant(text)) == []
    assert spans(simulated(text, "p")[1], "setup") == [(0, 30), (40, 85)]


@virtual
async def test_an_aborted_setup_is_made_again_even_for_the_family_before(tmp_path):
    rig = await Rig(tmp_path, mill(setup=0)).started()
    rig.executive.history.listeners.append(rig.operator)
    await rig.order(("A", "gear"), ("B", "bush"), ("C", "shaft"))
    await rig.until(lambda: len(rig.cell.tasks) == 2)
    await rig.act("cancel", order="B")
    await rig.act("abort", task=2)
    await rig.until(rig.stopped_tasks)
    await rig.act("resolve", task=2, how="scrap")
    await rig.kill()
    await (await rig.started()).finish()
    assert [(task.opcode, task.args[1]) for task in rig.cell.tasks] == [
        (1, 1),
        (2, 2),
        (2, 3),
        (1, 3),
    ]


@virtual
async def test_the_emulator_takes_the_time_of_the_table(tmp_path):
    rig = await Rig(tmp_path, mill()).started()
    await rig.order(("A", "gear"), ("B", "bush"), ("C", "shaft"))
    await rig.finish()
    setups = [task.end - task.start for task in rig.cell.tasks if task.opcode == 2]
    assert setups == pytest.approx([20, 30, 5])


def cooling(oven="", delay=10, last=0):
    return f"""
time_unit = "s"
[stations.oven]
{oven}
[stations.bench]
[parts.p]
route = [
  {{ station = "oven", time = 2, delay = {delay} }},
  {{ station = "bench", time = 1, delay = {last} }},
]
"""


@pytest.mark.parametrize("oven", ["", "room = 0"])
def test_a_delay_holds_no_machine_and_no_place(oven):
    _, trace = simulated(cooling(oven), {"part": "p", "quantity": 2})
    assert spans(trace, "delay", "job") == [(1, 2, 12), (2, 4, 14)]
    assert spans(trace, "process") == [(0, 2), (2, 4), (12, 13), (14, 15)]


def test_an_output_queue_limits_the_jobs_that_are_in_their_delay():
    # Job 2 cools in the oven, because job 1 fills the rack until 12.
    _, trace = simulated(cooling("output = { capacity = 1 }"), {"part": "p", "quantity": 3})
    assert [row[1:] for row in spans(trace, "process", "step") if row[0] == 1] == [
        (0, 2), (2, 4), (12, 14),
    ]  # fmt: skip


@virtual
async def test_a_delay_survives_a_kill_and_its_job_can_be_scrapped(tmp_path):
    rig = await Rig(tmp_path, cooling(delay=100)).started()
    await rig.order(("A", "p", 2))
    await rig.until(lambda: len(rig.run.waiting("delay after a step")) == 2)
    assert rig.status["floor"]["jobs"][0]["needs"].startswith(
        "the delay after its step, until time"
    )
    await rig.act("scrap", job=2)
    await rig.kill()
    await (await rig.started()).finish()
    assert rig.ran("bench") == [("bench.1", 1), ("bench.1", 3)]
    first, *_, bench, _ = rig.cell.tasks
    assert bench.start - first.end == pytest.approx(100, abs=0.5)
    invariants.check_nothing_leaked(rig.run)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mill().replace("brass = 30", "steel = 30"), "no setup within one family"),
        (cooling(last=1), r"route\[2\].delay: .* key travel"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(BadInput, match=message):
        parse_plant(text)
