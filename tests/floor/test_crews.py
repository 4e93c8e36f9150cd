"""Repair crews, which machines share with each other and with the steps of jobs."""

import math

import pytest

from controller.errors import BadInput
from models.floor.measures import measures
from models.plant.reader import parse_plant
from tests.support.small_plants import simulated, spans


def breaks(uptime, repair, crew, clock="busy"):
    times = f'uptime = {uptime}, repair = {repair}, clock = "{clock}"'
    return f"failures = {{ {times}, uses = {{ {crew} }} }}"


def two_stations(mill, saw="", mill_uses="", saw_uses="", fitters=1, saw_time=10, more=""):
    """The part m takes 10 s on the mill, and the part s is made on the saw."""
    return f"""
time_unit = "s"
[resources.fitter]
count = {fitters}
{more}
[resources.electrician]
[stations.mill]
{mill}
[stations.saw]
{saw}
[parts.m]
route = [{{ station = "mill", time = 10, uses = {{ {mill_uses} }} }}]
[parts.s]
route = [{{ station = "saw", time = {saw_time}, uses = {{ {saw_uses} }} }}]
"""


def test_two_machines_wait_in_turn_for_one_fitter():
    run, trace = simulated(
        two_stations(breaks(6, 5, "fitter = 1"), breaks(7, 5, "fitter = 1")), *"ms"
    )
    assert spans(trace, "repair", "resource") == [("mill.1", 6, 11), ("saw.1", 7, 16)]
    assert spans(trace, "use", "to") == [("mill.1", 6, 11), ("saw.1", 11, 16)]
    assert spans(trace, "process", "resource") == [("mill.1", 0, 15), ("saw.1", 0, 19)]
    found = measures(run)
    assert found["by_resource"]["fitter"]["utilization"] == pytest.approx(10 / 19)
    assert found["by_machine"]["saw.1"]["down"] == pytest.approx(9 / 19)


def test_a_repair_waits_for_a_running_step_and_goes_before_the_next_step():
    _, trace = simulated(two_stations(breaks(6, 5, "fitter = 1"), saw_uses="fitter = 1"), *"mss")
    assert spans(trace, "use", "job", "to") == [
        (2, None, 0, 10),
        (None, "mill.1", 10, 15),
        (3, None, 15, 25),
    ]


def test_the_interrupted_job_lends_the_only_fitter_and_is_served_first_afterwards():
    text = two_stations(breaks(6, 5, "fitter = 1"), "", "fitter = 1", "fitter = 1")
    _, trace = simulated(text, *"ms")
    assert spans(trace, "use", "job") == [(1, 0, 6), (None, 6, 11), (1, 11, 15), (2, 15, 25)]


def test_two_broken_machines_whose_jobs_hold_each_others_crew_are_both_repaired():
    mill, saw = breaks(6, 5, "electrician = 1"), breaks(7, 2, "fitter = 1")
    _, trace = simulated(two_stations(mill, saw, "fitter = 1", "electrician = 1"), *"ms")
    # Both repairs begin at 7. The saw is repaired at 9, but its electrician is away until 12.
    assert sorted(spans(trace, "repair", "resource")) == [("mill.1", 6, 12), ("saw.1", 7, 12)]
    assert spans(trace, "process", "resource") == [("saw.1", 0, 15), ("mill.1", 0, 16)]


def test_steps_that_overlap_cannot_keep_a_crew_of_two_from_a_repair():
    text = two_stations(
        breaks(6, 5, "fitter = 2"), "machines = 2", saw_uses="fitter = 1", fitters=2
    )
    _, trace = simulated(text, "m", "s", *[{"part": "s", "release": 5}] * 6)
    assert spans(trace, "repair") == [(6, 20)]  # the steps end at 10 and 15


def test_a_repair_waits_for_the_shift_of_its_crew_and_reserves_nobody_until_then():
    shift = 'calendar = "day"\n[calendars.day]\nopen = ["mon 00:01-00:02"]'
    mill = breaks(6, 70, "fitter = 1, electrician = 1")
    text = two_stations(mill, saw_uses="electrician = 1", more=shift)
    _, trace = simulated(text, *"mss")
    assert spans(trace, "process", "resource")[:2] == [("saw.1", 0, 10), ("saw.1", 10, 20)]
    assert spans(trace, "repair") == [(6, 130)]  # the crew stays beyond the close at 120


def test_a_crew_that_has_no_more_shifts_is_named():
    shift = 'calendar = "visit"\n[calendars.visit]\nopen = ["2027-03-01 00:00-00:01"]'
    text = 'start = "2027-03-01"' + two_stations(breaks(65, 5, "fitter = 1"), more=shift)
    with pytest.raises(BadInput, match=r"mill\.1 waits for a crew that has no more shifts"):
        simulated(text, *"m" * 7)


@pytest.mark.parametrize("fitters", [1, 2])
def test_it_agrees_with_the_machine_repairman_model(fitters):
    machines, ratio = 5, 2 / 10  # the mean repair, divided by the mean uptime
    weights = [
        math.perm(machines, down)
        * ratio**down
        / math.prod(min(n, fitters) for n in range(1, down + 1))
        for down in range(machines + 1)
    ]
    down = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    busy = sum(min(n, fitters) * weight for n, weight in enumerate(weights)) / sum(weights)
    mill = breaks('"exponential(10)"', '"exponential(2)"', "fitter = 1", "calendar")
    run, _ = simulated(two_stations(f"machines = 5\n{mill}", fitters=fitters), until=20_000)
    found = measures(run)
    assert found["by_station"]["mill"]["down"] == pytest.approx(down / machines, rel=0.04)
    assert found["by_resource"]["fitter"]["utilization"] == pytest.approx(busy / fitters, rel=0.03)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (two_stations(breaks(6, 5, "fiter = 1")), r"failures\.uses\.fiter: .*'fitter'"),
        (two_stations(breaks(6, 5, "fitter = 2")), r"A crew needs 2, but the plant has only 1"),
        (
            two_stations(breaks(6, 5, "fitter = 1")) + "holds = { fitter = 1 }",
            r"failures\.uses\.fitter: Jobs hold this resource",
        ),
        (
            two_stations(
                breaks(6, 5, "fitter = 1, electrician = 1"), more='calendar = "a"'
            ).replace(
                "[stations.mill]",
                'calendar = "b"\n[calendars]\na.open = ["mon"]\nb.open = ["tue"]\n[stations.mill]',
            ),
            r"failures\.uses: This crew needs the calendars 'a' and 'b'",
        ),
    ],
)
def test_a_crew_that_could_never_come_is_refused(text, problem):
    with pytest.raises(BadInput, match=problem):
        parse_plant(text)
