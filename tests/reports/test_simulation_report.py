from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shopfloor.reports.timeline import SLICES, Bar, Stops, Timeline, levels
from tests.support.command import shopfloor
from tests.support.web import chromium

# Three gears: the mill sets up 0-2 and works 2-14, and the bench works 6-7, 10-11 and 14-15.
LINE = """
[stations.mill]
[stations.bench]
[parts.gear]
route = [{ station = "mill", time = 4, setup = 2 }, { station = "bench", time = 1 }]
"""
MARKUP = "<script>x</script><img src=y>&amp;\"'"


def simulate(plant, *words, orders=None):
    Path("plant.toml").write_text(plant)
    if orders:
        Path("orders.csv").write_text(f"id,part,quantity\n{orders}\n")
        words += "--orders", "orders.csv"
    answer = shopfloor("simulate", "plant.toml", "--report", "report.html", "--json", *words)
    assert answer.code == 0, answer.err
    return answer.json


def test_a_line_worked_out_by_hand(read):
    simulate(LINE, orders="A,gear,3")
    page = read()
    assert page.tiles == {
        "Completed": "3 ", "Throughput": "12 ", "Makespan": "15 ", "Cycle time": "11 ",
        "WIP": "2.2 ", "Utilization": "50 ",
    }  # fmt: skip
    assert "mill is the bottleneck, with a load of 93.3%" in page.text
    assert page.table("Load")["bench"]["Room for more work"] == "400%"
    assert [*page.table("Starved")["mill"].values()][2:] == [
        "80.0%", "13.3%", "0.0%", "6.7%", "0.0%", "0.0%"
    ]  # fmt: skip
    bars = page.within("title")[1:]
    assert len(bars) == 7
    assert "process, job 2, gear: 6 min to 10 min" in bars
    (line,) = (attrs["points"] for tag, attrs in page.tags if tag == "polyline")
    corners = [tuple(map(float, point.split(","))) for point in line.split()]
    steps = [((x - 150) / 825 * 15, (170 - y) / 160 * 3) for x, y in corners]
    expected = [(0, 3), (7, 3), (7, 2), (11, 2), (11, 1), (15, 1)]
    assert steps == [pytest.approx(corner, abs=0.01) for corner in expected]


def test_the_warm_up_is_cut_off_and_work_under_way_counts(read):
    simulate(LINE, "--warmup", 4, "--until", 12, orders="A,gear,3")
    page = read()
    assert page.table("Starved")["mill"]["Working"] == "100.0%"
    assert page.table("Starved")["bench"]["Working"] == "25.0%"
    assert "The highest WIP was 3." in page.text


@pytest.mark.parametrize(("until", "down"), [(40, "25.0%"), (39.5, "24.1%")])
def test_a_repair_is_not_work(read, until, down):
    failing = LINE.replace(", setup = 2", "").replace(
        "[stations.mill]", "[stations.mill]\nfailures = { uptime = 3, repair = 1 }"
    )
    result = simulate(failing, "--until", until, orders="A,gear,20")
    mill = read().table("Starved")["mill"]
    assert (mill["Down"], mill["Starved"]) == (down, "0.0%")
    assert mill["Working"] == f"{result['by_station']['mill']['utilization']['mean']:.1%}"


@pytest.mark.parametrize(
    ("every", "verdict"), [(4, "They share the bottleneck"), (40, "Capacity was left")]
)
def test_no_bottleneck_is_claimed_that_the_figures_do_not_show(read, every, verdict):
    balanced = LINE.replace("time = 1", "time = 4") + f"[demand.gear]\nevery = {every}"
    simulate(balanced, "--until", 1000)
    assert verdict in read().text


@pytest.mark.parametrize(
    "stop", ["failures = { uptime = 4, repair = 99 }", "maintenance = [{ every = 4, time = 99 }]"]
)
def test_an_unfinished_stop_counts_on_both_sides_of_a_break(read, stop):
    """The mill is down from 6 on, and closed from 10 to 15."""
    calendar = '[calendars.day]\nclosed = ["00:10-00:15"]\n[stations.mill]\ncalendar = "day"'
    simulate(
        LINE.replace("[stations.mill]", f"{calendar}\n{stop}"), "--until", 20, orders="A,gear,3"
    )
    mill = read().table("Starved")["mill"]
    assert (mill["Down"], mill["Closed"]) == ("45.0%", "25.0%")


def test_a_long_run_is_thinned_out_and_says_so(read):
    stations = "".join(f"[stations.s{n}]\n" for n in range(50))
    route = ",".join(f'{{ station = "s{n}", time = "exponential(1)" }}' for n in range(50))
    plant = f"{stations}[parts.gear]\nroute = [{route}]\n[demand.gear]\nevery = 1.3"
    simulate(plant, "--until", 600, "--replications", 2)
    page = read()
    assert len(page.html) < 700_000
    for words in (
        "too many to draw",
        "40 busiest of 50",
        "10 with the lowest",
        "the band is the range",
    ):
        assert words in page.text
    assert "±" in page.tiles["WIP"]


def test_a_pool_counts_the_workers_that_were_never_needed(read):
    plant = LINE.replace("time = 1", "time = 1, uses = { fitter = 1 }")
    simulate(f"{plant}[resources.fitter]\ncount = 4", orders="A,gear,3")
    assert read().table("Starved")["fitter"]["Working"] == "5.0%"


def test_a_run_that_takes_no_time(read):
    simulate(LINE.replace("4, setup = 2", "0").replace("time = 1", "time = 0"), orders="A,gear,1")
    assert "No resource did any work" in read().text


def test_a_block_model(read):
    model = files("shopfloor.examples") / "single_server.py"
    result = shopfloor("simulate", model, "--until", 50, "--report", "report.html", "--json").json
    (load,) = read().table("Load").values()
    assert 0 < float(load["Load"][:-1]) <= 100 * result["utilization"]["server"]["mean"] + 0.05


def test_in_a_browser_text_stays_text_and_nothing_is_loaded(read, tool):
    quoted = f"'''{MARKUP}x'''"
    key = '"' + MARKUP.replace('"', '\\"') + '"'
    plant = LINE.replace("stations.mill", f"stations.{key}").replace('"mill"', key)
    simulate(
        f"name = {quoted}\n{plant}[demand.gear]\nevery = 5".replace("gear", key), "--until", 30
    )
    with chromium(tool("chromium")) as browser:
        page, seen = browser.new_page(viewport={"width": 768, "height": 1024}), []
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: seen.append(message.text))
        page.goto(address := Path("report.html").resolve().as_uri())
        assert seen == [address]
        assert page.inner_text("h1") == f"{MARKUP}x"
        assert page.inner_text(".verdict strong") == MARKUP
        assert page.inner_text(".legend li") == MARKUP
        assert page.locator("script, img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 768


@pytest.mark.parametrize("name", ["plant.toml", "missing/report.html", "trace.html", ""])
def test_a_bad_target_is_refused_before_the_run(read, name):
    Path("plant.toml").write_text(LINE)
    answer = shopfloor("simulate", "plant.toml", "--trace", "trace.html", "--report", name)
    assert answer.code == 2
    assert "report" in answer.err
    assert Path("plant.toml").read_text() == LINE


def test_the_jobs_of_a_batch_count_once():
    batch = [Bar("oven.1", "process", job, "gear", 2, 6) for job in (1, 2, 3)]
    lane = Timeline(0, 10, {"oven": 1}, Stops({"oven.1": [(3, 4)]}), batch).lanes["oven.1"]
    assert lane.ledger.split()["working"] == 3
    assert (sum(lane.busy), sum(lane.stopped)) == pytest.approx((3, 1))


@given(st.randoms(use_true_random=True), st.sampled_from([0, 5, 600]))
def test_thinning_keeps_the_area_under_wip_and_its_peak(random, count):
    jobs = [sorted((random.uniform(0, 120), random.uniform(0, 120))) for _ in range(count)]
    begun, ended = (sorted((job[side], 1) for job in jobs) for side in (0, 1))
    found = levels(begun, ended, 10, 110)
    area = sum(max(0, min(end, 110) - max(start, 10)) for start, end in jobs)
    assert sum(level.mean * (level.end - level.start) for level in found) == pytest.approx(area)
    peaks = [10, *(time for time, _ in begun if 10 < time < 110)]
    peak = max(sum(start <= time < end for start, end in jobs) for time in peaks)
    assert max(level.high for level in found) == peak
    assert len(found) <= 2 * SLICES
