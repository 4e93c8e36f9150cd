import json
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import BadInput, Deadlock
from controller.kernel.forking import fork
from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.build import build_model
from models.plant.reader import parse_plant
from models.plant.transport.track import TrackMap
from tests.support.invariants import check_nothing_leaked, simulated_commands
from tests.support.random_cells import KINDS, random_plant
from tests.support.small_plants import EXAMPLE, loop_cell, simulated, spans


def test_every_command_of_one_job_worked_out_by_hand():
    model = build_model(parse_plant(loop_cell()))
    commands = simulated_commands(model, [{"id": "A", "part": "housing"}])
    assert [(each.time, each.device, each.op, each.args) for each in commands] == [
        (0, "home-carousel", "take", (0, 1, 2, 2, 0)),  # slot 2 faces the gate already
        (2, "vehicle", "move", (1, 2)),
        (3, "home-carousel", "turn", (2, 1)),
        (4, "home-carousel", "give", (0, 1, 2, 1, 1)),
        (6, "vehicle", "move", (2, 3, 4, 5)),
        (9, "mill-carousel", "take", (0, 1, 1, 1, 1)),
        (11, "mill-carousel", "turn", (1, 11)),
        (13, "mill-carousel", "give", (0, 1, 1, 11, 0)),
        (15, "mill", "process", (0, 1, 1, 0, 1)),
        (25, "mill-carousel", "take", (0, 1, 1, 11, 0)),
        (27, "mill-carousel", "turn", (1, 1)),
        (29, "mill-carousel", "give", (0, 1, 1, 1, 1)),
        (31, "vehicle", "move", (5, 6, 1, 2)),
        (34, "home-carousel", "take", (0, 1, 2, 1, 1)),
        (36, "home-carousel", "turn", (2, 2)),
        (37, "home-carousel", "give", (0, 1, 2, 2, 0)),
    ]


def test_the_example_is_the_cell_of_the_paper():
    model = build_model(parse_plant(EXAMPLE))
    slots = {name: plan.slots for name, plan in model.components.fleet.carousels.items()}
    assert slots == {"fixturing-carousel": 16, "fixturing-in": 2, "fixturing-out": 2} | {
        f"pc{number}-carousel": 6 for number in (1, 2, 3, 4)
    }
    assert (model.devices["fixturing"], model.devices["vehicle"]) == (2, 3)
    assert len(TrackMap(model.plant.transport.track).times) > 40


def test_the_example_finishes_with_far_more_jobs_than_slots():
    parts = ("housing", "shaft", "gear", "cover")
    run, _ = simulated(EXAMPLE, *({"part": part, "quantity": 25} for part in parts))
    check_nothing_leaked(run)


def test_a_parked_vehicle_is_sent_out_of_the_way():
    run, trace = simulated(loop_cell(2, "[2, 5]"), "housing")
    assert spans(trace, "empty", "resource", "from", "to")[0][:3] == ("vehicle.2", 5, 6)
    check_nothing_leaked(run)


def test_a_loop_with_a_single_free_segment_still_turns():
    run, _ = simulated(loop_cell(5, "[1, 2, 3, 4, 5]"), {"part": "housing", "quantity": 8})
    check_nothing_leaked(run)


def test_full_carousels_deadlock_only_without_the_admission_rule():
    orders = {"part": "housing", "quantity": 7}  # one more than there are slots
    check_nothing_leaked(simulated(loop_cell(), orders)[0])
    slow = loop_cell(more='[control]\nadmission = "free"').replace("time = 10", "time = 100")
    with pytest.raises(Deadlock, match="a place at home, which holds"):
        simulated(slow, orders)


@given(st.integers(0, 10**6))
def test_no_two_vehicles_ever_hold_one_segment(seed):
    text, orders = random_plant(seed)
    run = Run(build_model(parse_plant(text)))
    step(run, 0, [Action("orders", {"orders": orders})])
    while run.upcoming():
        step(run, run.next_time())
        for one, other in combinations(run.state.vehicles, 2):
            assert not set(one.path) & set(other.path)
    check_nothing_leaked(run)


@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.floats(0, 120))
def test_a_saved_or_forked_floor_goes_on_identically(seed, kind, moment):
    text, orders = random_plant(seed, kind)
    run = Run(build_model(parse_plant(text)))
    step(run, 0, [Action("orders", {"orders": orders})])
    step(run, moment)
    restored = restore(build_model(parse_plant(text)), json.loads(json.dumps(save(run))))
    forked = fork(run)
    rest = step(run, 1e9).commands
    assert step(restored, 1e9).commands == step(forked, 1e9).commands == rest


@pytest.mark.parametrize(
    ("layout", "reason"),
    [
        ((6, "[1, 2, 3, 4, 5, 6]"), "6 vehicles could fill the loop 1 > 2 > 3 > 4 > 5 > 6 > 1"),
        ((2, "[1, 2]", "[[1, 2, 3, 4, 5, 6, 1], [3, 7, 3]]"), "fill the loop 3 > 7 > 3"),
        ((1, "[1]", "[[1, 2, 3, 4, 5, 6, 1], [3, 7]]"), "No route leads from segment 7 to 1"),
        ((1, "[1]", "[[1, 2, 3, 4, 5, 6, 1], [7, 3]]"), "No route leads from segment 1 to 7"),
        ((1, "[1]", "[[1, 2, 2, 5, 1]]"), "Segment 2 follows itself"),
        ((1, "[1]", "[[1, 2, 3, 1]]"), "The dock of mill-carousel is segment 5, but no lane has"),
        ((2, "[3, 3]"), "2 vehicles start on segment 3"),
        ((2, "[3]"), "transport.vehicles is 2. Give one segment for each"),
        ((1, "[9]"), "No lane has segment 9"),
    ],
)
def test_a_layout_that_the_argument_does_not_cover_is_refused(layout, reason):
    with pytest.raises(BadInput, match=reason):
        parse_plant(loop_cell(*layout))


def test_a_single_vehicle_may_have_two_way_track():
    run, _ = simulated(loop_cell(lanes="[[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]]"), "housing")
    assert run.state.makespan == 39
