import pytest

from controller.errors import Deadlock, ModelError
from models.floor.measures import measures
from tests.support.small_plants import LINE, simulated, spans

THREE_PARTS = """
time_unit = "s"
stations = { mill = {}, bench = {} }
parts.long.route = [{ station = "mill", time = 5 }]
parts.short.route = [{ station = "mill", time = 1 }]
parts.deep.route = [{ station = "mill", time = 3 }, { station = "bench", time = 9 }]
"""

CROSSING = """
time_unit = "s"
stations = { a = { room = 0 }, b = { room = 0 } }
parts.there.route = [{ station = "a", time = 1 }, { station = "b", time = 1 }]
parts.back.route = [{ station = "b", time = 1 }, { station = "a", time = 1 }]
"""


def order_at(trace, machine):
    return [
        job
        for resource, job, *_ in spans(trace, "process", "resource", "job")
        if resource == machine
    ]


@pytest.mark.parametrize(
    ("rule", "jobs"), [("fifo", [1, 2, 3]), ("spt", [2, 3, 1]), ("mwkr", [3, 1, 2])]
)
def test_a_rule_sees_all_the_jobs_of_an_instant(rule, jobs):
    _, trace = simulated(f'{THREE_PARTS}control.dispatch = "{rule}"', "long", "short", "deep")
    assert order_at(trace, "mill.1") == jobs


def test_priority_comes_before_the_rule():
    text = f'{THREE_PARTS}control.dispatch = "spt"'
    _, trace = simulated(text, "short", {"part": "long", "priority": 1})
    assert order_at(trace, "mill.1") == [2, 1]


def test_jobs_are_numbered_by_the_order_list_whenever_they_are_released():
    _, trace = simulated(
        THREE_PARTS, {"part": "long", "release": 7}, {"part": "short", "quantity": 2}
    )
    assert spans(trace, "process", "job") == [(2, 0, 1), (3, 1, 2), (1, 7, 12)]


def test_the_measures_of_two_jobs_on_a_line():
    run, _ = simulated(LINE, "housing", "housing")  # they end at 14 and at 24
    result = measures(run)
    assert (result["makespan"], result["completed"], result["cycle_time"]) == (24, 2, 19)
    assert result["wip"] == pytest.approx(38 / 24)
    assert result["by_station"]["mill"]["utilization"] == pytest.approx(20 / 24)
    assert result["by_station"]["bench"]["cycle_time"] == 4


def test_a_full_station_blocks_the_one_before_it():
    text = LINE.replace("time = 4", "time = 25").replace(
        "]\n[stations.bench]", "]\nroom = 0\n[stations.bench]\nroom = 0"
    )
    _, trace = simulated(text, {"part": "housing", "quantity": 3})
    # Job 2 is milled by 20, and stays in the mill until the bench is free at 35.
    mill = [span[1:] for span in spans(trace, "process", "resource") if span[0] == "mill.1"]
    assert mill == [(0, 10), (10, 20), (35, 45)]


def test_jobs_that_would_swap_full_stations_are_kept_apart():
    run, trace = simulated(CROSSING, "there", "back")
    assert spans(trace, "process", "job") == [(1, 0, 1), (1, 1, 2), (2, 2, 3), (2, 3, 4)]
    assert run.state.makespan == 4


@pytest.mark.parametrize(
    "busy_calendar",
    [
        "",
        "demand.there.every = 50",
        'stations.c.failures = { uptime = 5, repair = 1, clock = "calendar" }',
    ],
)
def test_without_the_admission_rule_they_deadlock_and_say_who_waits(busy_calendar):
    text = CROSSING.replace(
        "stations = { a = { room = 0 }, b = { room = 0 } }",
        "stations.a.room = 0\nstations.b.room = 0",
    )
    with pytest.raises(Deadlock) as caught:
        simulated(f'{text}control.admission = "free"\n{busy_calendar}', "there", "back")
    assert "job 1 (there) waits at 'place' for a place at b, which holds job 2" in str(caught.value)
    assert "job 2 (back) waits at 'place' for a place at a, which holds job 1" in str(caught.value)


def test_the_nearest_vehicle_on_a_table_fetches_the_job():
    text = f"""{LINE}
    [stations.dock]
    [transport]
    vehicles = 2
    home = "dock"
    return_home = true
    times.dock = {{ mill = 3, bench = 7 }}
    times.mill = {{ dock = 4, bench = 2 }}
    times.bench = {{ dock = 6, mill = 5 }}
    """
    run, trace = simulated(text, "housing")
    assert spans(trace, "carry", "resource", "step", "from", "to") == [
        ("vehicle.1", 1, "dock", "mill", 0, 3),
        ("vehicle.1", 2, "mill", "bench", 13, 15),
        ("vehicle.1", None, "bench", "dock", 19, 25),
    ]
    assert (run.state.makespan, measures(run)["cycle_time"]) == (25, 19)


def test_a_part_without_a_setup_spares_the_machine_that_is_set_up_for_another():
    text = """
    stations.mill.machines = 2
    parts.gear.route = [{ station = "mill", time = 1, setup = 5 }]
    parts.pin.route = [{ station = "mill", time = 1 }]
    """
    later = {"part": "pin", "release": 10}, {"part": "gear", "release": 20}
    run, trace = simulated(text, "gear", "pin", *later)
    assert (order_at(trace, "mill.1"), run.state.makespan) == ([1, 4], 21)


def test_each_part_has_the_makespan_of_its_own_orders():
    run, _ = simulated(THREE_PARTS, "short", "long", {"part": "short", "release": 50}, until=20)
    by_part = {name: part["makespan"] for name, part in measures(run)["by_part"].items()}
    assert by_part == {"long": 6, "short": None, "deep": None}


def test_an_order_that_generated_demand_starves_ends_the_run(monkeypatch):
    monkeypatch.setattr("models.floor.simulation.STARVATION_EVENTS", 100)
    text = THREE_PARTS + "demand.short.unlimited = true\n"
    with pytest.raises(ModelError, match=r"order '1' has not moved.*--until"):
        simulated(text + 'control.dispatch = "spt"', "long")
    assert simulated(text, {"part": "long", "release": 1000.5})[0].state.makespan == 1006


TWO_LATHES = """
time_unit = "s"
[stations.lathe]
machines = 2
room = {room}
[stations.gauge]
room = 0
[parts.slow]
route = [{{ station = "gauge", time = 20 }}]
[parts.measured]
route = [{{ station = "lathe", time = 1 }}, {{ station = "gauge", time = 1 }}]
[parts.plain]
route = [{{ station = "lathe", time = 3 }}]
"""


@pytest.mark.parametrize(("room", "machine"), [(0, "lathe.2"), (1, "lathe.1")])
def test_a_finished_job_that_finds_no_room_blocks_its_own_machine(room, machine):
    # The second job ends on lathe.1 at 1, and cannot go to the gauge before 20.
    later = {"part": "plain", "release": 5}
    _, trace = simulated(TWO_LATHES.format(room=room), "slow", "measured", later)
    assert (3, machine, 5, 8) in spans(trace, "process", "job", "resource")


def test_a_job_waits_for_a_repair_if_the_other_machine_is_blocked():
    # Both machines are down from 4 to 10, but only lathe.2 is empty.
    failures = 'failures = { uptime = 4, repair = 6, clock = "calendar" }'
    text = TWO_LATHES.format(room=f"0\n{failures}")
    _, trace = simulated(text, "slow", "measured", {"part": "plain", "release": 5})
    assert (3, "lathe.2", 10, 13) in spans(trace, "process", "job", "resource")
