import csv
import math
import re
import statistics
import tracemalloc
from pathlib import Path

import pytest

from shopfloor import BadInput, load_plant, simulate_plant
from tests.support.command import shopfloor

LINE = """\
name = "Line"
[stations.mill]
[stations.bench]
[parts.gear]
route = [{ station = "mill", time = 4 }, { station = "bench", time = 1 }]
[parts.shaft]
route = [{ station = "mill", time = 2 }]
"""
ORDERS = "id,part,quantity\nA,gear,2\nB,shaft,1\n"
RANDOM = (
    LINE.replace("time = 4", 'time = "exponential(4)"') + '[demand.gear]\nevery = "uniform(4, 8)"'
)
CROSSED = """\
[stations.a]
room = 0
[stations.b]
room = 0
[parts.gear]
route = [{ station = "a", time = 1 }, { station = "b", time = 1 }]
[parts.shaft]
route = [{ station = "b", time = 1 }, { station = "a", time = 1 }]
[control]
admission = "free"
"""


@pytest.fixture
def simulate(write):
    def simulate(*words, plant=LINE, orders=ORDERS):
        listed = ["--orders", write("orders.csv", orders)] if orders else []
        return shopfloor("simulate", write("plant.toml", plant), *listed, *words)

    return simulate


def means(table):
    return {name: estimate["mean"] for name, estimate in table.items() if "mean" in estimate}


def test_the_measures_of_a_schedule_worked_out_by_hand(simulate):
    """The mill does gear, gear, shaft from 0 to 4, 8 and 10. The gears are done at 5 and 9."""
    result = simulate("--json").json
    assert means(result) == pytest.approx(
        {
            "completed": 3, "made": 3, "throughput": 0.3, "makespan": 10, "cycle_time": 8,
            "wip": 2.4, "stock": 0, "inventory": 2.4, "fill_rate": 0, "delay": 8,
            "utilization": 0.6, "tardiness": None, "weighted_tardiness": None, "on_time": None,
        }
    )  # fmt: skip
    assert result["makespan"] == {"mean": 10, "ci95": None}
    gear = means(result["by_part"]["gear"])
    assert (gear["makespan"], gear["cycle_time"], gear["wip"]) == (9, 7, 1.4)
    assert means(result["by_station"]["bench"]) == pytest.approx(
        {"completed": 2, "throughput": 0.2, "cycle_time": 1, "wip": 0.2, "utilization": 0.2}
        | {"load": 0.2, "working": 0.2, "starved": 0.8}
        | dict.fromkeys(("setup", "blocked", "down", "closed"), 0)
    )


def test_warmup_and_until_both_count_from_0(simulate):
    result = simulate("--warmup", 6, "--until", 9.5, "--json").json
    assert (result["completed"]["mean"], result["throughput"]["mean"]) == (1, 1 / 3.5)
    assert result["by_part"]["gear"]["makespan"]["mean"] == 9
    shaft = result["by_part"]["shaft"]
    assert result["makespan"] == shaft["makespan"] == shaft["cycle_time"]
    assert result["makespan"] == {"mean": None, "ci95": None}


def test_the_table(simulate):
    lines = [line.split() for line in simulate().out.splitlines()]
    assert ["makespan", "(min)", "10"] in lines
    assert ["bench", "2", "1", "0.2", "0.2", "0.2"] in lines
    assert "some orders were still open" in simulate("--until", 3).out


def test_the_interval_is_students_over_the_replications(simulate):
    results = [
        simulate("--until", 300, "--replications", n, "--json", plant=RANDOM, orders=None).json
        for n in (1, 2, 3)
    ]
    totals = [0, *(n * result["wip"]["mean"] for n, result in enumerate(results, 1))]
    each = [totals[n + 1] - totals[n] for n in range(3)]
    assert len({round(value, 6) for value in each}) == 3
    half_width = 4.3027 * statistics.stdev(each) / math.sqrt(3)
    assert results[2]["wip"]["ci95"] == pytest.approx(half_width, rel=1e-4)


def test_a_makespan_that_only_some_replications_have_is_no_makespan(simulate):
    plant = LINE.replace("time = 2", 'time = "uniform(0, 2)"')
    result = simulate(
        "--until", 1, "--replications", 20, "--json", plant=plant, orders="id,part\nA,shaft\n"
    ).json
    assert 0 < result["completed"]["mean"] < 1
    assert result["makespan"]["mean"] is None


def test_python_gives_what_the_command_prints(simulate):
    words = "--until", 200, "--warmup", 20, "--replications", 3, "--json"
    printed = simulate(*words, "--seed", 7, plant=RANDOM).json
    same = {"until": 200, "warmup": 20, "replications": 3, "seed": 7}
    listed = [{"id": "A", "part": "gear", "quantity": 2}, {"id": "B", "part": "shaft"}]
    assert simulate_plant("plant.toml", orders="orders.csv", **same) == printed
    assert simulate_plant(load_plant("plant.toml"), orders=listed, **same) == printed
    assert simulate(*words, "--seed", 8, plant=RANDOM).json["wip"] != printed["wip"]
    with pytest.raises(BadInput, match="Did you mean 'gear'"):
        simulate_plant("plant.toml", orders=[{"id": "A", "part": "gears"}])


@pytest.mark.parametrize(
    ("start", "makespan"),
    [([], 62), (["--start", "2027-03-04T07:30"], 92), (["--start", "2027-03-05"], 4)],
)
def test_dated_orders(simulate, start, makespan):
    orders = "id,part,release\nA,shaft,04/03/2027 08:00\nB,shaft,04/03/2027 09:00\n"
    answer = simulate(*start, "--date-order", "dmy", "--json", orders=orders)
    assert answer.json["makespan"]["mean"] == makespan


def test_the_trace_is_of_the_first_replication(simulate):
    simulate("--trace", "trace.csv", "--replications", 3)
    assert Path("trace.csv").read_text().splitlines() == [
        "kind,job,part,step,resource,from,to,start,end",
        "process,1,gear,1,mill.1,,,0,4",
        "process,1,gear,2,bench.1,,,4,5",
        "process,2,gear,1,mill.1,,,4,8",
        "process,2,gear,2,bench.1,,,8,9",
        "process,3,shaft,1,mill.1,,,8,10",
    ]
    for count in (1, 3):
        simulate("--trace", f"{count}.csv", "--replications", count, plant=RANDOM)
    assert Path("1.csv").read_text() == Path("3.csv").read_text()


def test_a_name_is_no_formula_in_the_trace_and_no_markup_in_the_table(simulate):
    plant = LINE.replace("parts.shaft", 'parts."=1+[b]"')
    answer = simulate("--trace", "t.csv", plant=plant, orders="id,part\nA,=1+[b]\n")
    assert next(csv.DictReader(Path("t.csv").read_text().splitlines()))["part"] == "'=1+[b]"
    assert "\n=1+[b] " in answer.out


def test_a_longer_trace_takes_no_more_memory(write):
    plant = load_plant(write("plant.toml", LINE + "[demand.gear]\nevery = 5"))
    peaks = []
    for until in (1_000, 10_000):
        tracemalloc.start()
        simulate_plant(plant, until=until, trace="trace.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(Path("trace.csv").read_text().splitlines()) == 1 + 2 * 1_999
    assert peaks[1] < peaks[0] + 50_000


@pytest.mark.parametrize(
    ("words", "files", "message"),
    [
        (["--trace", "orders.csv"], {}, "is not a trace, and was not changed"),
        (["--trace", "./plant.toml"], {}, "is not a trace, and was not changed"),
        (["--trace", "t.xlsx"], {}, "A trace is a CSV file"),
        (["--orders", "orders.csv"], {}, "--orders is given twice"),
        (["--trace", "absent/t.csv"], {}, "The trace cannot be written"),
        (["--until", 5, "--warmup", 5], {}, "before until"),
        (["--until", 0], {}, "above 0"),
        (["--warmup", 50], {}, "within the warm-up"),
        (["--until", 5], {"orders": None}, "nothing to make"),
        ([], {"orders": None, "plant": RANDOM}, "Give the time to stop with --until"),
        ([], {"orders": "id,part\n"}, "no orders|nothing to make"),
        ([], {"orders": "id,part\nA,gaer\n"}, "orders.csv: row 2: part: .* Did you mean 'gear'"),
        ([], {"plant": 'mode = "control"'}, "This file is a config"),
    ],
)
def test_bad_input(simulate, words, files, message):
    answer = simulate(*words, **files)
    assert (answer.code, answer.out) == (2, "")
    assert re.search(message, answer.err)
    assert Path("plant.toml").read_text() == files.get("plant", LINE)


def test_bad_input_leaves_an_old_trace_alone(simulate, write):
    old = "kind,job,part,step,resource,from,to,start,end\nkept"
    assert "nothing to make" in simulate("--trace", write("old.csv", old), orders=None).err
    assert Path("old.csv").read_text() == old


def test_a_trace_replaces_a_trace_and_no_other_file(simulate, write):
    assert [simulate("--trace", "t.csv").code for _ in range(2)] == [0, 0]
    assert simulate("--trace", write("next-week.csv", "id,part\nZ,gear")).code == 2
    assert Path("next-week.csv").read_text() == "id,part\nZ,gear"


def test_a_deadlock_exits_1_with_who_waits_for_what(simulate):
    answer = simulate("--json", plant=CROSSED, orders="id,part\nA,gear\nB,shaft\n")
    assert (answer.code, answer.json["time"]) == (1, 1)
    assert answer.json["waits"] == [
        "job 1 (gear) waits at 'place' for a place at b, which holds job 2 (shaft)",
        "job 2 (shaft) waits at 'place' for a place at a, which holds job 1 (gear)",
    ]
    assert answer.json["waits"][0] in answer.err


def test_python_can_settle_what_an_order_file_leaves_in_doubt(write):
    write("plant.toml", 'stations.saw = {}\nparts.pin.route = [{ station = "saw", time = 1 }]')
    write("orders.csv", "id,part,release\nA,pin,03/04/2027\n")
    with pytest.raises(BadInput, match="date-order"):
        simulate_plant("plant.toml", orders="orders.csv")
    result = simulate_plant("plant.toml", orders="orders.csv", date_order="dmy", start="2027-04-02")
    assert result["makespan"]["mean"] == 24 * 60 + 1
