"""Tardiness, weighted tardiness and the share on time, in a simulation and in the journal."""

import sqlite3
from contextlib import closing

import pytest

from controller.journal import reading, schema
from models.floor.measures import measures
from models.plant.lateness import MEASURES, time_late
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE, simulated

PLANT = """
[stations.mill]
[parts.gear]
route = [{ station = "mill", time = 10 }]
[parts.shaft]
route = [{ station = "mill", time = 10 }]
[parts.pin]
route = [{ station = "mill", time = 10 }]
"""
ORDERS = (
    {"part": "gear", "due": 10},  # ends at 10
    {"part": "shaft", "due": 24, "quantity": 2, "late_cost": 3},  # ends at 30
    {"part": "gear", "due": 15, "late_cost": 0.5},  # ends at 40
    {"part": "pin"},  # ends at 50
    {"part": "shaft", "due": 100},  # ends at 60
)


def lateness(found):
    return tuple(found[name] for name in MEASURES)


def test_the_measures_are_given_for_the_plant_and_for_each_part():
    found = measures(simulated(PLANT, *ORDERS)[0])
    assert lateness(found) == (6 + 25, 3 * 6 + 0.5 * 25, 2 / 4)
    assert {name: lateness(part) for name, part in found["by_part"].items()} == {
        "gear": (25, 12.5, 1 / 2),
        "shaft": (6, 18, 1 / 2),
        "pin": (None, None, None),
    }


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ({"until": 5}, (0, 0, None)),  # no order is done or overdue
        ({"until": 28}, (4 + 13, 3 * 4 + 0.5 * 13, 1 / 3)),  # two open orders are overdue
        ({"until": 70, "warmup": 35}, (25, 12.5, 1 / 2)),  # two orders ended in the warm-up
    ],
)
def test_an_open_order_counts_once_it_is_overdue(period, expected):
    assert lateness(measures(simulated(PLANT, *ORDERS, **period)[0])) == expected


def test_a_rounding_error_does_not_make_an_order_late():
    assert time_late(0.3, 0.1 + 0.2, 1) == 0
    assert time_late(0.3, 0.3001, 1) == pytest.approx(0.0001)


@virtual
async def test_an_old_journal_gets_the_late_cost_which_survives_a_kill(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.order({"id": "old", "part": "housing"})
    await rig.stop()
    with closing(sqlite3.connect(tmp_path / schema.FILE)) as database:
        database.execute("ALTER TABLE orders DROP COLUMN late_cost")
    with reading.reading(tmp_path) as database:
        cost = schema.column_sql(database, "orders", "late_cost")
        costs = database.execute(f"SELECT {cost} FROM orders")
        assert costs.fetchall() == [(1,)]

    await rig.started()
    await rig.order(
        {"id": "new", "part": "housing", "due": 1.0, "late_cost": 2.5},
        {"id": "cancelled", "part": "housing", "due": 0.0},
    )
    await rig.act("cancel", order="cancelled")
    await rig.kill()
    await rig.started()
    await rig.finish()
    costs = query(tmp_path, "SELECT id, late_cost FROM orders")
    assert costs == [("old", 1), ("new", 2.5), ("cancelled", 1)]
    [(late,)] = query(tmp_path, "SELECT ended - due FROM orders WHERE id = 'new'")
    assert lateness(measures(rig.run)) == pytest.approx((late, 2.5 * late, 0))
