"""SAP's columns with the time of day, and orders that have no time between release and due."""

import random
from datetime import date, datetime, time, timedelta

import pytest

from controller.errors import BadInput
from models.plant.reader import parse_plant
from tests.plant.test_order_exports import PLANT_TEXT, read
from tests.support.saved import workbook

PLANT = parse_plant(f'time_zone = "Europe/Berlin"\n{PLANT_TEXT}')
HEADER = (
    "Order,Material,Target qty,System Status,Basic start date,Basic start time,Basic finish date,"
    "Basic finish time"
)


def export(clock, header=HEADER):
    """Return an order on the day on which the clocks go forward."""
    return f"{header}\n1,4711,1,REL,28.03.2027,01:00:00,28.03.2027,{clock}\n"


def dates(data, heard=None):
    (order,) = read(data, plant=PLANT, heard=heard).orders
    return order.release.isoformat(), order.due.isoformat()


@pytest.mark.parametrize(
    ("clock", "cell", "due"),
    [
        ("22:00:00", time(22), "2027-03-28T22:00:00+02:00"),
        ("10:30 PM", time(22, 30), "2027-03-28T22:30:00+02:00"),
        ("063015", "06:30:15", "2027-03-28T06:30:15+02:00"),
        ("24:00:00", timedelta(days=1), "2027-03-29T00:00:00+02:00"),
        ("240000", datetime(1900, 1, 1), "2027-03-29T00:00:00+02:00"),
    ],
)
def test_the_time_of_day_is_added_to_its_date(clock, cell, due):
    heard, day = [], date(2027, 3, 28)
    book = workbook([HEADER.split(","), [1, 4711, 1, "REL", day, time(1), day, cell]])
    assert dates(export(clock), heard) == dates(book, heard) == ("2027-03-28T01:00:00+01:00", due)
    assert heard == []


def test_a_scheduled_time_is_not_added_to_a_basic_date():
    header = HEADER.replace("Basic finish time", "Scheduled finish time")
    assert dates(export("22:00:00", header))[1] == "2027-03-28T00:00:00+01:00"


@pytest.mark.parametrize("clock", ["24:00:01", "12:60", "13:00 PM", "late", "0.5", "02:30:00"])
def test_a_time_that_the_day_does_not_have_is_refused(clock):
    with pytest.raises(BadInput, match=r"^f: row 2: due: [^\n]*$"):
        dates(export(clock))


def test_a_damaged_time_is_refused_or_stays_within_its_day():
    rng = random.Random(1)
    for _ in range(100):
        clock = list("22:10:05")
        clock[rng.randrange(8)] = rng.choice(["", *"049:. -p٣"])
        try:
            due = dates(export("".join(clock)))[1]
        except BadInput:
            continue
        assert "2027-03-28" < due <= "2027-03-29T00:00:00+02:00"


def test_orders_that_are_due_at_their_release_give_one_warning():
    heard = []
    rows = "A,4711,5,6", "B,4711,2027-03-24,2027-03-24", "C,4711,9,8", "D,4711,9,2027-03-24"
    read("\n".join(["id,part,release,due", *rows]), heard=heard)
    (warning,) = heard
    assert "2 orders, such as 'B', are due no later than their release" in warning
    assert "Basic finish time" in warning
