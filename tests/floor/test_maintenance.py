"""Planned maintenance in a simulation. All cases are worked out by hand."""

import pytest

from controller.errors import BadInput, Deadlock
from models.floor.measures import measures
from models.plant.reader import parse_plant
from tests.support.small_plants import maintained_mill, simulated, spans


def stops(text, *orders, **options):
    return spans(simulated(text, *orders, **options)[1], "maintenance")


@pytest.mark.parametrize(
    ("due", "expected"),
    [
        ('every = 2, clock = "pieces"', [(20, 25), (45, 50)]),
        ("every = 20", [(20, 25), (45, 50)]),
        ("every = 21", [(30, 35)]),  # the third step is finished first
        ('every = 12, clock = "calendar"', [(20, 25), (45, 50), (62, 67)]),
        ('at = ["2027-03-01T00:00:15", 2027-03-01T00:01:05]', [(20, 25), (65, 70)]),
        ('at = ["2027-03-01", "2027-02-28"]', [(0, 5)]),  # the second is before time 0
        ('at = ["2027-03-01T00:00:11", "2027-03-01T00:00:22"]', [(20, 25)]),  # one covers both
    ],
)
def test_a_maintenance_begins_when_it_is_due_and_the_step_has_ended(due, expected):
    assert stops(maintained_mill(f"{{ {due}, time = 5 }}"), *"ppppp", until=75) == expected


def test_a_date_follows_the_change_of_the_clocks():
    text = maintained_mill('{ at = ["2027-03-29T00:00"], time = 5 }')
    start = (28 * 24 - 1) * 3600  # Berlin loses an hour on 28 March
    assert stops(text, "p", until=3e6) == [(start, start + 5)]


def test_dates_without_a_date_of_time_0_are_refused():
    text = maintained_mill('{ at = ["2027-03-29"], time = 5 }').replace("start =", "# ")
    with pytest.raises(BadInput, match=r"maintenance\[1\]\.at: .*--start"):
        simulated(text, "p")


def test_it_counts_as_down_and_as_load_and_the_trace_has_its_name():
    run, trace = simulated(maintained_mill('{ name = "oil", every = 20, time = 5 }'), *"ppp")
    assert spans(trace, "maintenance", "resource", "to") == [("mill.1", "oil", 20, 25)]
    mill = measures(run)["by_station"]["mill"]
    assert (mill["down"], mill["load"], mill["utilization"]) == pytest.approx((5 / 35, 1, 30 / 35))


def test_neither_setups_nor_repairs_count_as_busy_time_and_the_setup_is_kept():
    # Setup 0-8. The first step ends at 21, after a repair from 15 to 18.
    failures = "failures = { uptime = 7, repair = 3 }"
    _, trace = simulated(maintained_mill("{ every = 11, time = 5 }", failures, "setup = 8"), *"ppp")
    assert spans(trace, "maintenance") == [(34, 39)]
    assert spans(trace, "setup") == [(0, 8)]


def test_a_job_that_is_in_its_setup_is_finished_first():
    text = maintained_mill('{ every = 3, clock = "calendar", time = 5 }', step="setup = 8")
    assert stops(text, "p", until=24) == [(18, 23)]


def test_two_maintenances_that_are_due_together_follow_each_other():
    both = '{ every = 10, time = 5 }, { every = 2, clock = "pieces", time = 1 }'
    assert stops(maintained_mill(both), *"ppp") == [(10, 15), (25, 30), (30, 31)]


def test_one_fitter_maintains_two_machines_in_turn():
    text = maintained_mill("{ every = 10, time = 5, uses = { fitter = 1 } }", "machines = 2")
    _, trace = simulated(text, *"pppp")
    assert spans(trace, "use", "to")[:2] == [("mill.1", 10, 15), ("mill.2", 15, 20)]
    assert spans(trace, "maintenance")[:2] == [(10, 15), (10, 20)]


def test_a_lot_stops_between_two_pieces_and_lends_its_fitter():
    entry = '{ every = 2, clock = "pieces", time = 5, uses = { fitter = 1 } }'
    text = maintained_mill(entry, step="uses = { fitter = 1 }", part="lot = 5")
    run, trace = simulated(text, {"part": "p", "quantity": 5})
    assert spans(trace, "process") == [(0, 20), (25, 45), (50, 60)]
    assert spans(trace, "use", "job")[:3] == [(1, 0, 20), (None, 20, 25), (1, 25, 45)]
    assert measures(run)["completed"] == 5


def test_a_machine_stays_kept_for_its_lot_through_a_maintenance():
    entry = '{ every = 2, clock = "pieces", time = 5 }'
    text = maintained_mill(entry, part="lot = 4\ntransfer = 2")
    urgent = {"part": "p", "release": 22, "priority": 1}
    _, trace = simulated(text, {"part": "p", "quantity": 4}, urgent)
    assert spans(trace, "process") == [(0, 20), (25, 45), (50, 60)]


def test_a_batch_counts_all_its_pieces():
    text = maintained_mill(
        '{ every = 4, clock = "pieces", time = 5 }', "batch = { size = 2 }", part="lot = 2"
    )
    assert stops(text, {"part": "p", "quantity": 6}) == [(10, 15)]


@pytest.mark.parametrize(
    ("clock", "renews", "failure"),
    [
        ("busy", "false", 30),
        ("calendar", "false", 30),
        ("busy", "true", None),
        ("calendar", "true", None),
    ],
)
def test_the_uptime_stands_still_or_begins_again(clock, renews, failure):
    failures = f'failures = {{ uptime = 25, repair = 1, clock = "{clock}" }}'
    text = maintained_mill(f"{{ every = 20, time = 5, renews = {renews} }}", failures)
    _, trace = simulated(text, *"pppp")
    assert spans(trace, "repair") == ([(failure, failure + 1)] if failure else [])


def test_a_maintenance_waits_for_the_end_of_a_repair():
    failures = 'failures = { uptime = 11, repair = 6, clock = "calendar" }'
    text = maintained_mill('{ every = 12, clock = "calendar", time = 5 }', failures)
    assert stops(text, "p", until=23) == [(17, 22)]


def test_overtime_counts_as_use_and_a_closed_machine_is_maintained():
    shift = 'calendar = "short"\n[calendars.short]\nopen = ["mon 00:00-00:01"]'
    run, trace = simulated(
        maintained_mill("{ every = 60, time = 5 }", shift, "setup = 1"), *"p" * 6, until=100
    )
    assert spans(trace, "maintenance") == [(61, 66)]
    assert measures(run)["by_machine"]["mill.1"]["down"] == 0


def test_a_lot_that_waits_for_the_next_shift_does_not_delay_a_maintenance():
    shift = 'calendar = "short"\nat_close = "pause"\n[calendars.short]\nopen = ["00:00-00:01"]'
    text = maintained_mill('{ at = ["2027-03-01T06:00"], time = 5 }', shift, part="lot = 7")
    _, trace = simulated(text, {"part": "p", "quantity": 7})
    assert spans(trace, "maintenance") == [(21_600, 21_605)]
    assert spans(trace, "process") == [(0, 60), (86_400, 86_410)]


def test_a_job_takes_another_option_than_a_machine_in_maintenance():
    options = '{ options = [{ station = "mill", time = 10 }, { station = "old", time = 30 }] }'
    text = maintained_mill('{ at = ["2027-03-01"], time = 500 }', "[stations.old]")
    text += f"[parts.q]\nroute = [{options}]"
    assert spans(simulated(text, {"part": "q", "release": 1})[1], "process", "resource") == [
        ("old.1", 1, 31)
    ]


def test_a_real_deadlock_is_found_although_maintenance_goes_on():
    text = maintained_mill(
        '{ every = 7, clock = "calendar", time = 5 }', "batch = { size = 2, least = 2 }"
    )
    with pytest.raises(Deadlock):
        simulated(text, "p")


@pytest.mark.parametrize(
    ("entry", "problem"),
    [
        ("{ time = 5 }", r"maintenance\[1\]: .*either `every` or `at`"),
        ('{ every = 3, at = ["2027-03-04"], time = 5 }', "either `every` or `at`"),
        ('{ at = ["2027-03-04"], clock = "pieces", time = 5 }', r"\.clock: "),
        ('{ every = 2.5, clock = "pieces", time = 5 }', r"\.every: .*whole"),
        ("{ every = 0, time = 5 }", r"\.every: "),
        ('{ at = ["4.3.2027"], time = 5 }', r"\.at\[1\]: .*not a date"),
        ('{ at = ["2027-03-28T02:30"], time = 5 }', r"\.at\[1\]: .*clocks change"),
        ("{ every = 3, time = 5, uses = { smith = 1 } }", r"\.uses\.smith: "),
        (", ".join(['{ name = "a", every = 3, time = 5 }'] * 2), r"maintenance\[2\]\.name: "),
    ],
)
def test_an_unclear_entry_is_refused(entry, problem):
    with pytest.raises(BadInput, match=problem):
        parse_plant(maintained_mill(entry))
