"""Alternative machines for a step. Every expected time is worked out by hand."""

from heapq import heappop

import pytest

from controller.errors import BadInput, Deadlock
from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.step import step
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant
from models.state.updates import remove_from_heap
from shopfloor import simulate_plant
from tests.support import invariants
from tests.support.rig import Rig, virtual
from tests.support.small_plants import simulated, spans


def gears(old="", new="", control="", step=""):
    return f"""
time_unit = "s"
[stations.old]
{old}
[stations.new]
{new}
[[parts.gear.route]]
options = [{{ station = "old", time = 5, recipe = 3 }}, {{ station = "new", time = 2, recipe = 4 }}]
{step}
[control]
{control}
"""


def made(text, quantity):
    _, trace = simulated(text, {"part": "gear", "quantity": quantity})
    return sorted(spans(trace, "process", "job", "resource"))


def test_each_job_takes_the_option_on_which_it_ends_first():
    # The new machine would end at 2, 4, 6 and 8, and the old one at 5 and 10.
    assert made(gears(), 4) == [
        (1, "new.1", 0, 2), (2, "new.1", 2, 4), (3, "old.1", 0, 5), (4, "new.1", 4, 6),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("rule", "machines"),
    [
        ("shortest-time", ["new.1", "new.1", "new.1", "new.1"]),
        # Job 3 first takes the old machine, and moves when the new one is idle at time 4.
        ("shortest-queue", ["old.1", "new.1", "new.1", "new.1"]),
        ("first-free", ["old.1", "new.1", "new.1", "new.1"]),  # waits of 5 against 0, 2 and 4
        ("highest time", ["old.1", "old.1", "old.1", "old.1"]),
    ],
)
def test_the_rule_chooses(rule, machines):
    for text in gears(control=f'option = "{rule}"'), gears(step=f'choose = "{rule}"'):
        assert [row[1] for row in made(text, 4)] == machines


def test_a_custom_rule_sees_each_option_and_the_job():
    code = "def odd_on_old(option, job):\n    return (option.station == 'old') != job.number % 2"
    text = gears(control='option = "own.py:odd_on_old"') + f'[code]\n"own.py" = """{code}"""'
    notes = []
    model = build_model(parse_plant(text, trusted=True))
    simulate_floor(model, [{"id": "a", "part": "gear", "quantity": 3}], notes=notes)
    rows = sorted((n.data["job"], n.data["resource"]) for n in notes if n.kind == "trace")
    assert rows == [(1, "old.1"), (2, "new.1"), (3, "old.1")]


def test_the_keys_of_a_step_are_the_defaults_of_its_options():
    _, trace = simulated(gears(step="setup = 7\ntime = 100"), "gear")
    assert spans(trace, "setup", "resource") == [("new.1", 0, 7)]
    assert spans(trace, "process", "resource") == [("new.1", 7, 9)]


def test_a_long_setup_makes_the_slower_machine_the_better_one():
    assert made(gears(old='set_up_for = "gear"', step="setup = 7"), 1) == [(1, "old.1", 0, 5)]


@pytest.mark.parametrize("room", ["", "room = 0"])
def test_a_waiting_job_moves_when_its_machine_breaks_down_and_another_is_idle(room):
    # Job 2 waits for the new machine, which fails at 1 for 100. The old one is idle from 5.
    failing = room + "\nfailures = { uptime = 1, repair = 100 }"
    assert made(gears(room, failing), 3)[1:] == [(2, "old.1", 5, 10), (3, "old.1", 0, 5)]


CROSSING = """
[stations.a]
room = 0
[stations.b]
room = 0
[stations.c]
room = 0
[parts.x]
route = [
  { station = "a", time = 1 },
  { options = [{ station = "c", time = 9 }, { station = "b", time = 1 }] },
]
[parts.y]
route = [{ station = "b", time = 1 }, { station = "a", time = 1 }]
[control]
option = "shortest-time"
"""


def test_deadlock_avoidance_counts_on_no_particular_option():
    # If y entered b beside x, each would wait for the other's place.
    _, trace = simulated(CROSSING, "x", "y")
    assert spans(trace, "process", "part", "resource") == [
        ("x", "a.1", 0, 1), ("x", "b.1", 1, 2), ("y", "b.1", 2, 3), ("y", "a.1", 3, 4),
    ]  # fmt: skip


@pytest.mark.parametrize("engine", ["blocks", "compiled"])
def test_a_circle_through_all_options_is_a_deadlock_although_demand_goes_on(engine):
    # At 11, x has a and waits for b or c. These hold y and z, which wait for a.
    third = '[parts.z]\nroute = [{ station = "c", time = 1 }, { station = "a", time = 1 }]\n'
    demand = "".join(f"[demand.{part}]\nevery = 10\n" for part in "xyz")
    plant = parse_plant(f'{CROSSING}admission = "free"\n{third}{demand}')
    with pytest.raises(Deadlock, match="at time 11:"):
        simulate_plant(plant, until=1000, engine=engine)


@virtual
async def test_each_machine_gets_its_own_recipe_once_through_a_kill(tmp_path):
    rig = await Rig(tmp_path, gears()).started()
    await rig.order(("A", "gear", 4))
    await rig.until(lambda: len(rig.cell.tasks) == 3)
    await rig.kill()
    await (await rig.started()).finish()
    ran = sorted((task.args[1], task.device, task.args[3]) for task in rig.cell.tasks)
    assert ran == [(1, "new", 4), (2, "new", 4), (3, "old", 3), (4, "new", 4)]
    assert not rig.cell.violations
    invariants.check_replay(tmp_path)


@virtual
async def test_the_queue_of_a_machine_that_goes_out_of_service_moves_to_the_other_option(tmp_path):
    rig = await Rig(tmp_path, gears(control='option = "shortest-time"')).started()
    await rig.order(("A", "gear", 6))
    await rig.until(lambda: rig.cell.tasks)
    await rig.act("service", resource="new.1", on=False)
    await rig.finish()
    assert rig.ran() == [("new.1", 1), *(("old.1", job) for job in range(2, 7))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gears().replace('"new", time', '"nwe", time'), r"options\[2\].station: .*'new'"),
        (gears().replace("time = 5, ", ""), r"options\[1\].time: This key is missing"),
        (gears(step="uses = { fitter = 1 }"), r"options\[1\].uses.fitter: There is no resource"),
        (gears(step='choose = "quickest"'), r"route\[1\].choose: There is no option rule"),
        (gears(old="batch = { size = 3, least = 2 }"), "full batch for ever. Give its batch"),
        (gears(step="tiem = 1"), r"route\[1\].tiem: .*'time'"),
        (gears(control='look_ahead = { objective = "makespan" }'), "options: Look-ahead cannot"),
        ("[stations.a]\n[parts.p]\nroute = [{ options = [] }]", "options: .* too short"),
        ('[stations.a]\n[parts.p]\nroute = [{ station = "a" }]', "time: This key is missing"),
        (
            '[stations.a]\n[parts.p]\nroute = [{ station = "a", time = 1, choose = "random" }]',
            "choose: The step has no options",
        ),
        (
            gears() + '[transport]\nhome = "old"\ntimes = { new = { old = 1 } }',
            "transport.times.*old.*new",
        ),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(BadInput, match=message):
        parse_plant(text)


@pytest.mark.parametrize("number", [2, 9, 17, 30])
def test_the_queue_keeps_its_order_when_a_job_with_options_leaves_its_middle(number):
    run = Run(build_model(parse_plant(gears(control='option = "shortest-time"'))))
    orders = [{"id": str(n), "part": "gear", "priority": n * 7 % 11} for n in range(30)]
    step(run, 0, [Action("orders", {"orders": orders})])
    queue = run.state.stations["new"].queue
    expected = [rank for rank in sorted(queue) if rank[2] != number]
    remove_from_heap(queue, run.state.jobs[number])
    assert len(expected) > 20
    assert [heappop(queue) for _ in range(len(queue))] == expected
