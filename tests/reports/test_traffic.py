"""Results, reports and charts show where the vehicles of a layout waited."""

import asyncio
import json
from contextlib import closing
from pathlib import Path

import pytest

from controller.journal import reading
from shopfloor.history import gantt
from shopfloor.history.ongoing import Ongoing, Standing
from shopfloor.history.period import extent
from shopfloor.history.stoppages import stoppages
from shopfloor.history.traffic import NodeWaits, journal_waits
from shopfloor.history.window import Window
from shopfloor.reports.journal_report import journal_report
from shopfloor.studies.simulation.comparison import subtract
from shopfloor.studies.simulation.replications import WORST_NODES, summarize
from tests.support.command import shopfloor
from tests.support.history_rows import Journal
from tests.support.rig import Rig, build, quiet_logs
from tests.support.ring_layout import MAKESPAN, ORDERS, RING, WAITS
from tests.support.virtual_loop import run_virtual


def simulate(*words, plant=RING):
    Path("plant.toml").write_text(plant)
    Path("orders.csv").write_text(ORDERS)
    return shopfloor("simulate", "plant.toml", "--orders", "orders.csv", *words)


def waits_of(result):
    return {node: each["wait"]["mean"] for node, each in result["by_node"].items()}


def totals(page):
    return {name: float(row["Total (s)"]) for name, row in page.table("Waits").items()}


def vehicle_shares(page):
    row = page.table("Starved")["vehicle"]
    return [float(row[state].rstrip("%")) / 100 for state in ("Working", "Setup", "Blocked")]


# Both vehicles pick, carry and drop for 28 s. They drive empty for 10 s and for 5 s.
SHARES = [time / (2 * MAKESPAN) for time in (2 * 28, 15, sum(WAITS.values()))]


def test_a_simulation_gives_the_waits_in_json_in_text_and_in_its_report(read):
    result = simulate("--json", "--report", "report.html").json
    assert list(waits_of(result).items()) == list(WAITS.items())
    assert result["vehicle_wait"]["mean"] == pytest.approx(SHARES[2])
    assert result["lowest_battery"]["mean"] is None
    assert ["p", "14"] in [line.split() for line in simulate().out.splitlines()]
    page = read()
    assert totals(page) == {"1. p": 14, "2. b": 4, "3. a": 1}
    assert vehicle_shares(page) == pytest.approx(SHARES, abs=0.001)
    # The two edges of the first vehicle's trip are one bar.
    assert "carry, job 1, pin: 4 s to 24 s" in page.within("title")
    p, b, a = (
        {key: float(at[key]) for key in ("cx", "cy", "r")}
        for tag, at in page.tags
        if at.get("class") == "waited"
    )
    assert (b["cx"] - a["cx"]) == pytest.approx(2 * (a["cy"] - p["cy"]))  # 10 m right, and 5 m up
    assert b["r"] == pytest.approx(2 * a["r"], abs=0.2)


@pytest.mark.parametrize(
    ("words", "waits"),
    [
        (["--until", 10], {"p": 10}),
        (["--warmup", 9], {"p": 5, "b": 4, "a": 1}),
        (["--warmup", 30, "--until", 37], {"b": 3}),
    ],
)
def test_only_the_part_of_a_wait_in_the_period_counts_even_if_it_has_not_ended(read, words, waits):
    assert waits_of(simulate("--json", "--report", "report.html", *words).json) == waits
    assert list(totals(read()).values()) == list(waits.values())


def test_the_lowest_battery_is_that_of_the_vehicle_that_has_worked_longest(read):
    battery = 'chargers = ["d"]\nbattery = { runs_for = 1000, charges_in = 100 }\nstart ='
    result = simulate("--json", "--until", 30, plant=RING.replace("start =", battery)).json
    assert result["lowest_battery"]["mean"] == pytest.approx(100 - 28 / 10)


def test_the_name_of_a_node_stays_text(read):
    name = "<b>&p"
    plant = RING.replace('"p"', f'"{name}"').replace("\np =", f'\n"{name}" =')
    assert simulate("--report", "report.html", plant=plant).code == 0
    assert totals(read())[f"1. {name}"] == 14


def test_a_node_without_a_wait_counts_as_zero_in_a_mean_and_in_a_difference():
    first, second = {"by_node": {"a": {"wait": 6.0}}}, {"by_node": {"b": {"wait": 8.0}}}
    assert waits_of(summarize([first, second])) == {"b": 4, "a": 3}
    assert waits_of(summarize([subtract(first, second)])) == {"b": -8, "a": 6}
    many = {"by_node": {f"n{time}": {"wait": float(time)} for time in range(100)}}
    assert list(waits_of(summarize([many])).values()) == list(range(99, 99 - WORST_NODES, -1))


async def make_two(stop_at=None):
    rig = Rig(Path.cwd(), RING)
    rig.timed = set(rig.model.devices)
    await (await rig.started()).order(("A", "pin", 2))
    if stop_at:
        await asyncio.sleep(stop_at)
        await rig.stop()
    else:
        await rig.finish()


def report_of_journal(read, **keys):
    quiet_logs()
    run_virtual(make_two(**keys), limit_s=1e6)
    Path("report.html").write_text(journal_report(Path.cwd(), build), "utf-8")
    return read()


def test_a_journal_has_the_same_waits_and_one_bar_for_each_trip(read):
    page = report_of_journal(read)
    found = list(totals(page).values())
    assert found[:3] == pytest.approx(list(WAITS.values()), abs=0.3)
    assert sum(found[3:]) < 0.3
    assert vehicle_shares(page) == pytest.approx(SHARES, abs=0.005)
    with reading.reading(Path.cwd()) as database:
        bars = gantt.bars(database, extent(database).window, 99, plant=True, layout=True)
        kept = database.execute("SELECT op FROM piece_tasks").fetchall()
    own = sorted(bar[3:] + bar[1:3] for bar in json.loads(bars) if bar[0] == "vehicle.1")
    assert [(kind, job, round(end - start)) for start, end, kind, job in own] == [
        ("load", 1, 4), ("carry", 1, 20), ("unload", 1, 4), ("empty", None, 10),
    ]  # fmt: skip
    assert kept == [("process",)] * 2  # no edge is in the history of a serial


def test_the_report_of_a_journal_has_a_wait_that_has_not_ended(read):
    assert totals(report_of_journal(read, stop_at=10)) == {"1. p": pytest.approx(10, abs=0.5)}


def test_a_wait_is_cut_at_the_ends_of_a_shift():
    with closing(Journal()) as journal:
        for node, start, end in ("a", 0, 5), ("a", 8, 13), ("a", 14, 15), ("b", 18, 30):
            journal.add("activity", "wait", None, None, None, "vehicle.1", node, "z", start, end)
        standing = [Standing("vehicle.2", "wait", "b", 16), Standing("vehicle.3", "charge", "c", 0)]
        waits = journal_waits(journal.database, Window(10, 20, 0, 60), standing)
    assert waits.ranked() == [("b", NodeWaits(2, 6, 4)), ("a", NodeWaits(2, 4, 3))]


def test_the_chart_reads_only_the_latest_rows_and_ends_a_trip_at_a_pause(monkeypatch):
    monkeypatch.setattr(gantt, "TRACE_ROWS", 5)
    with closing(Journal()) as journal:
        for start in 0, 1, 2, 3, 4, 5, 20, 21:
            journal.trace("edge", "vehicle.1", start, start + 1)
        window = gantt.readable(journal.database, Window(0, 30, 0, 60))
        bars = json.loads(gantt.bars(journal.database, window, 99, plant=True, layout=True))
    assert window.start == 3
    assert bars == [["vehicle.1", "empty", None, 20, 22], ["vehicle.1", "empty", None, 3, 6]]


def test_a_vehicle_is_down_with_a_fault_but_not_with_a_warning():
    with closing(Journal()) as journal:
        journal.alarm("vehicle warning", "vehicle.1", 110, 150)
        journal.alarm("vehicle fault", "vehicle.1", 120, 130)
        down = stoppages(journal.database, ["vehicle.1"], Window(100, 200, 1e9, 60), Ongoing())
    assert down == {"vehicle.1": [(120, 130)]}
