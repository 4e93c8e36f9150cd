"""Orders that were begun before: `quantity_done`, `start_step` and `step_done`, and `late_cost`."""

import hashlib
from datetime import datetime

import pytest

from controller.errors import BadInput
from models.plant.order_files import orders_from_json, read_orders
from models.plant.orders import Order
from models.plant.reader import parse_plant
from shopfloor import simulate_plant

TEXT = """
stations.mill = {}
parts.gear.route = [{ station = "mill", time = 1 }, { station = "mill", time = 2 }]
"""
PLANT = parse_plant(TEXT)
PLAIN = {"id": "A", "part": "gear", "quantity": 10, "release": None, "due": None, "priority": 0}


def read(plant=PLANT, **fields):
    return orders_from_json([PLAIN | fields], plant)


@pytest.mark.parametrize(
    ("given", "on_the_floor"),
    [
        ({"late_cost": 1, "start_step": 1, "step_done": 0, "quantity_done": 0}, {}),
        ({"late_cost": "2.5"}, {"late_cost": 2.5}),
        ({"late_cost": 0}, {"late_cost": 0}),
        ({"quantity_done": 3}, {"quantity": 7}),
        ({"quantity_done": 3, "step_done": 7}, {"quantity": 7, "step_done": 7}),
        ({"start_step": 2}, {"start_step": 2}),
        ({"start_step": 2, "step_done": 4, "quantity_done": 1}, {"quantity": 5, "start_step": 2}),
    ],
)
def test_the_floor_gets_the_open_pieces_and_no_default(given, on_the_floor):
    [order] = read(**given)
    assert order.in_plant_time(datetime.min, 60) == PLAIN | on_the_floor
    assert orders_from_json([order.to_json()], PLANT) == [order]


def test_only_the_open_steps_take_time():
    """Of 10 gears, 1 is finished, 6 need step 2 (2 min), and 3 need both steps (3 min)."""
    result = simulate_plant(PLANT, orders=[PLAIN | {"quantity_done": 1, "step_done": 6}])
    assert (result["completed"]["mean"], result["makespan"]["mean"]) == (9, 6 * 2 + 3 * 3)


def test_a_file_has_the_same_columns():
    text = b"id;part;Qty;Late cost;Quantity done;Start step;Step done\nA;gear;10;0,5;3;1;2"
    assert read_orders(text, PLANT) == [Order("A", "gear", 7, None, None, 0, 0.5, 1, 2, 3)]


@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize(
    "given", [{"quantity_done": 10}, {"quantity_done": 11}, {"start_step": 2, "step_done": 10}]
)
def test_an_order_with_nothing_open_is_no_work(given):
    assert read(**given) == []


def test_progress_leaves_the_fingerprint_as_it_was_released():
    released = hashlib.sha256(b'["A", "gear", 10, null, null, 0]').hexdigest()[:32]
    for given in ({}, {"quantity_done": 3}, {"start_step": 2, "step_done": 4}, {"late_cost": 1}):
        assert read(**given)[0].fingerprint() == released
    assert read(late_cost=2)[0].fingerprint() != released


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"late_cost": -1}, "late_cost: .* from 0 to 1,000,000,000"),
        ({"late_cost": "high"}, "late_cost: The value 'high' is not valid"),
        ({"quantity_done": -1}, "quantity_done: .* from 0 to 1,000,000"),
        ({"start_step": 0}, "start_step: .* from 1 to 65,535"),
        ({"start_step": 10}, "start_step: The route of 'gear' has no step 10. .* from 1 to 2"),
        ({"step_done": 8, "quantity_done": 3}, "step_done: .* the open quantity, which is 7"),
    ],
)
def test_progress_that_cannot_be(given, message):
    with pytest.raises(BadInput, match=f"^orders: order 1: {message}"):
        read(**given)


@pytest.mark.parametrize("column", ["start_step", "step_done"])
def test_only_push_takes_an_order_within_its_route(column):
    kanban = parse_plant(TEXT + 'control = { policy = "kanban", cards = { gear = 2 } }')
    with pytest.raises(BadInput, match=f"{column}: .* only under the policy 'push'"):
        read(kanban, **{column: 2})
    assert read(kanban, quantity_done=4)[0].quantity == 6


@pytest.mark.parametrize("heading", ["strat_step", "quantity_don", "steps done"])
def test_a_misspelt_heading_of_progress_is_refused(heading):
    with pytest.raises(BadInput, match=f"'{heading}' is not known. Did you mean"):
        read_orders(f"id,part,qty,{heading}\nA,gear,5,2".encode(), PLANT)
