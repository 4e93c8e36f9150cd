"""Shifts in a simulation, worked out by hand. Times are in hours, from a Monday at 00:00."""

import random

import pytest

from controller.errors import BadInput, Deadlock, Refused
from controller.journal.records import ModelSource
from controller.kernel.forking import fork
from controller.kernel.snapshot import restore, save
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.lookahead.forecast import Scenario
from models.plant.calendars import open_hours, origin_of, step_calendars
from models.plant.reader import parse_plant
from shopfloor.studies.simulation.plants import simulate_plant
from tests.support.invariants import check_nothing_leaked
from tests.support.random_cells import KINDS, POLICIES, random_plant, with_calendars
from tests.support.rig import build
from tests.support.small_plants import loop_cell, simulated, spans

CALENDARS = """
time_unit = "h"
time_zone = "Europe/Berlin"
calendars.day = { open = ["mon-fri 08:00-16:00"], closed = ["2027-12-24"] }
calendars.mornings.open = ["mon-fri 06:00-12:00"]
calendars.nights.open = ["22:00-06:00"]
calendars.week.open = ["mon-thu 00:00-24:00", "sun 12:00-24:00"]
calendars.once.open = ["2027-12-20 08:00-16:00"]
"""


def mill(at_close="finish", step="time = 3", calendar="day", station="", more=""):
    return f"""{CALENDARS}
{more}
stations.mill = {{ calendar = "{calendar}", at_close = "{at_close}" {station} }}
parts.p.route = [{{ station = "mill", {step} }}]
"""


def work(text, *orders, kind="process", **options):
    return spans(simulated(text, *orders, **options)[1], kind)


@pytest.mark.parametrize(
    ("at_close", "rest"),
    [
        ("finish", [(14, 17), (32, 35)]),
        ("pause", [(14, 33), (33, 36)]),
        ("fit", [(32, 35), (35, 38)]),
    ],
)
def test_a_task_that_meets_the_close(at_close, rest):
    assert work(mill(at_close), *"pppp") == [(8, 11), (11, 14), *rest]


@pytest.mark.parametrize("at_close", ["finish", "pause", "fit"])
@pytest.mark.parametrize("pieces", [2, 80])  # 80 times 0.1 is not exactly 8
def test_a_task_may_end_exactly_at_the_close_but_none_starts_then(at_close, pieces):
    time = 8 / pieces
    *_, last, following = work(mill(at_close, f"time = {time}"), *"p" * (pieces + 1))
    assert (*last, *following) == pytest.approx((16 - time, 16, 32, 32 + time))


def test_a_weekend_and_a_holiday():
    late = {"part": "p", "release": 3 * 24 + 15}  # on Thursday at 15:00
    assert work(mill("pause", "time = 10"), late) == [(87, 7 * 24 + 9)]
    christmas = mill("pause", "time = 10", more="start = 2027-12-20")
    assert work(christmas, late) == [(87, 8 * 24 + 9)]


@pytest.mark.parametrize(
    ("saturday", "end"), [("2027-03-27", 22 + 23 + 3), ("2027-10-30", 22 + 25 + 1)]
)
def test_the_night_shift_has_seven_hours_in_spring_and_nine_in_autumn(saturday, end):
    text = mill("pause", "time = 10", "nights", more=f"start = {saturday}")
    assert work(text, {"part": "p", "release": 12}) == [(22, end)]


def test_midnight_between_two_open_days_stops_nothing():
    assert work(mill("fit", "time = 50", "week"), *"pp") == [(0, 50), (156, 206)]


def test_fit_counts_the_setup_and_starts_a_shorter_job_instead():
    text = mill("fit", "time = 3, setup = 1")
    text += 'parts.q.route = [{ station = "mill", time = 3.5, setup = 1 }]'
    _, trace = simulated(text, *"pqp")
    assert spans(trace, "process", "part") == [("p", 9, 12), ("p", 12, 15), ("q", 33, 36.5)]


@pytest.mark.parametrize(("at_close", "setup_end"), [("finish", 17), ("pause", 33)])
def test_a_setup_that_meets_the_close(at_close, setup_end):
    _, trace = simulated(mill(at_close, "time = 1, setup = 9"), "p")
    start = max(32, setup_end)
    assert spans(trace, "setup") + spans(trace, "process") == [(8, setup_end), (start, start + 1)]


@pytest.mark.parametrize(("at_close", "end"), [("finish", 18), ("pause", 34), ("fit", 37)])
def test_the_whole_step_of_a_lot_is_the_task(at_close, end):
    run, _ = simulated(
        mill(at_close, "time = 1", more="parts.p.lot = 5"), {"part": "p", "quantity": 10}
    )
    assert measures(run)["makespan"] == end


def test_a_lot_that_can_never_fit_is_refused():
    with pytest.raises(BadInput, match=r"takes 9 h for 3 pieces.*has 8"):
        simulated(mill("fit", more="parts.p.lot = 3"), "p")
    whole = mill("fit", more='parts.p.lot = "order"')
    with pytest.raises(Refused, match=r"Order '2': .*takes 9 h for 3 pieces"):
        simulated(whole, "p", {"part": "p", "quantity": 3})
    assert len(work(whole + "parts.p.transfer = 2", {"part": "p", "quantity": 3})) == 2


@pytest.mark.parametrize(
    ("at_close", "second"), [("finish", (11, 14)), ("pause", (11, 34)), ("fit", (32, 35))]
)
def test_at_close_covers_the_workers_of_the_step(at_close, second):
    fitter = 'resources.fitter.calendar = "mornings"'
    text = mill(at_close, "time = 3, uses.fitter = 1", more=fitter)
    assert work(text, *"pp") == [(8, 11), second]


def test_a_job_that_holds_a_worker_stops_between_its_steps():
    text = f"""{CALENDARS}
    resources.fitter.calendar = "mornings"
    stations.mill = {{}}
    parts.p.holds.fitter = 1
    parts.p.route = [{{ station = "mill", time = 7 }}, {{ station = "mill", time = 1 }}]
    """
    assert work(text, "p") == [(6, 13), (30, 31)]


@pytest.mark.parametrize(
    ("failures", "end"),
    [
        ('uptime = 9, repair = 2, clock = "busy"', 36),  # it fails on Tuesday at 09:00
        ('uptime = 7, repair = 3, clock = "busy"', 35),  # the repair ends at night
        ('uptime = 20, repair = 1, clock = "calendar"', 34),  # it fails only at night
        ('uptime = 20, repair = 13, clock = "calendar"', 35),  # the repair lasts until 09:00
        ('uptime = 15, repair = 18, clock = "calendar"', 36),  # from 15:00 to 09:00
    ],
)
def test_a_paused_task_goes_on_when_the_machine_is_both_open_and_repaired(failures, end):
    text = mill("pause", "time = 10", station=f", failures = {{ {failures} }}")
    run, trace = simulated(text, "p")
    assert spans(trace, "process") == [(8, end)]
    assert run.state.stations["mill"].busy.mean(0, end) == pytest.approx(10 / end)


def test_utilization_counts_only_open_time():
    text = mill(step="time = 3, uses.fitter = 1", more='resources.fitter.calendar = "mornings"')
    # The work is 8-11, 11-14 and 32-35. From 10 on, the mill is open for 14 h, the fitter for 8 h.
    result = measures(simulated(text, *"ppp", until=48, warmup=10)[0])
    assert result["utilization"] == pytest.approx(7 / 14)
    assert result["by_resource"]["fitter"]["utilization"] == pytest.approx(5 / 8)
    assert result["by_machine"]["mill.1"]["closed"] == pytest.approx(24 / 38)
    assert measures(simulated(mill(), *"ppp", until=24)[0])["utilization"] == 1  # with overtime


@pytest.mark.parametrize(
    ("release", "station"), [(9, "fast.1"), (15, "fast.1"), (17, "slow.1"), (30, "fast.1")]
)
def test_the_earliest_finish_counts_the_wait_for_the_opening(release, station):
    text = f"""{CALENDARS}
    stations = {{ fast.calendar = "day", slow = {{}} }}
    [[parts.p.route]]
    options = [{{ station = "fast", time = 2 }}, {{ station = "slow", time = 9 }}]
    """
    _, trace = simulated(text, {"part": "p", "release": release})
    assert spans(trace, "process", "resource")[0][0] == station


@pytest.mark.parametrize("capacity", [1, 2])
def test_a_vehicle_finishes_its_mission_and_takes_no_other(capacity):
    text = f"""{CALENDARS}
    stations = {{ home = {{}}, mill = {{}} }}
    parts.p.route = [{{ station = "mill", time = 1 }}]
    [transport]
    calendar = "day"
    home = "home"
    capacity = {capacity}
    times = {{ home.mill = 3, mill.home = 3 }}
    """
    run, trace = simulated(text, "p", {"part": "p", "release": 14}, {"part": "p", "release": 15})
    # It leaves the mill at 14:00, and finds two jobs at home after the close.
    assert spans(trace, "carry") == [(8, 11), (17, 20), (35, 38)]
    assert measures(run)["vehicle_utilization"] == pytest.approx((3 + 2 + 6) / (8 + 7))


def test_a_closed_vehicle_makes_way_on_the_track():
    text = loop_cell(
        2, "[1, 4]", more='calendar = "brief"\n[calendars.brief]\nopen = ["00:00-00:01"]'
    )
    _, trace = simulated(text, {"part": "housing", "release": 56})
    assert any(row["resource"] == "vehicle.2" and 60 <= row["start"] < 120 for row in trace)
    assert spans(trace, "process")[0][1] < 120
    assert spans(trace, "carry")[-1][0] > 86_400


def test_a_calendar_that_never_opens_again_is_an_error_only_without_an_end():
    text = mill(calendar="once", more="start = 2027-12-20\ndemand.p.every = 50")
    with pytest.raises(BadInput, match=r"job 4 \(p\) waits for .* of mill, which never comes"):
        simulated(text, *"pppp")
    assert len(work(text, *"pppp", until=1000)) == 3
    with pytest.raises(BadInput, match=r"calendars\.once: .* has no date"):
        simulated(mill(calendar="once"), "p", until=10)


def test_shifts_do_not_hide_a_deadlock():
    text = mill(station=", batch = { size = 2, least = 2 }")
    with pytest.raises(Deadlock):
        simulated(text, "p")


def test_a_waiting_job_says_why_and_until_when():
    def needs(time):
        run, _ = simulated(mill("fit", more="start = 2027-12-23"), *"ppp", until=time)
        return run.model.describe(run)["jobs"][-1]["needs"]

    assert needs(1) == "the next opening of mill, on Thursday 2027-12-23 08:00"
    assert needs(15) == (
        "an open period at mill that is long enough for its step, on Monday 2027-12-27 08:00"
    )


def test_a_fork_a_snapshot_and_a_forecast_continue_a_paused_task():
    run, _ = simulated(mill("pause", "time = 10"), "p", until=20)
    for copy in fork(run, seed=1), restore(run.model, save(run)):
        copy.advance(100)
        assert copy.state.makespan == 34
    scenario = Scenario(run.model, run)
    scenario.play()
    assert list(scenario.ends["1"]) == [34]


def test_look_ahead_sees_the_close():
    # Only the long job can use the overtime to end on Monday.
    text = mill(
        step="time = 8", more='control.look_ahead = { objective = "makespan", futures = 10 }'
    )
    text += 'parts.q.route = [{ station = "mill", time = 7 }]'
    assert measures(simulated(text, *"pq")[0])["makespan"] == 23


@pytest.mark.parametrize("kind", KINDS)
def test_random_plants_finish_and_start_nothing_in_closed_time(kind):
    for seed in range(25):
        rng = random.Random(seed)
        text, orders = random_plant(seed, kind, rng.choice(POLICIES), extras=True)
        model, notes = build(ModelSource("plant", with_calendars(text, rng))), []
        plant = model.plant
        if plant.supply:
            continue
        run = simulate_floor(model, orders, notes=notes)
        run.state.stop_when_done = False
        run.advance(run.now + 5000)
        check_nothing_leaked(run)
        for row in (note.data for note in notes if note.kind == "trace"):
            if row["kind"] in ("setup", "process"):
                step = plant.parts[row["part"]].route[row["step"] - 1]
                hours = open_hours(
                    plant, step_calendars(plant, row["part"], step), origin_of(plant)
                )
                worked = hours.open_time(row["start"], row["end"])
                assert hours.is_open(row["start"])
                if plant.stations[step.station].at_close != "finish":
                    assert worked == (step.setup if row["kind"] == "setup" else step.time).value


def test_a_real_line_makes_its_published_output():
    """Case A of Schmitt et al. (2026) makes 7.38 parts an hour. Its times are in seconds."""
    machines = [(330, 7984.333, 1409), (300, 4068.667, 718), (144, 329133, 6717), (41, 66429, 671)]
    text = """
    time_unit = "s"
    demand.p.unlimited = true
    calendars.week.closed = ["fri-sat 17:00-07:00"]
    """
    for number, (time, uptime, repair) in enumerate(machines):
        text += f"""
        [[parts.p.route]]
        station = "m{number}"
        time = {time}
        [stations.m{number}]
        calendar = "week"
        room = {5 if number else 0}
        failures.uptime = "exponential({uptime})"
        failures.repair = "exponential({repair})"
        failures.clock = "calendar"
        """
    result = simulate_plant(parse_plant(text), until=30 * 86_400, warmup=86_400, replications=6)
    assert 3600 * result["throughput"]["mean"] == pytest.approx(7.38, abs=0.1)
