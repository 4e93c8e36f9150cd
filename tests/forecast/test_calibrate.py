"""Calibration against known distributions, through the real executive in virtual time."""

import asyncio
from random import Random

import openpyxl
import pytest
from pytest import approx  # noqa: PT013

from controller.errors import BadInput
from models.analysis.fits import Sample, fit
from models.plant.reader import load_plant, parse_plant
from models.plant.rewriting import write_copy
from models.plant.value_types.times import parse_time
from tests.support.command import shopfloor
from tests.support.rig import Rig, virtual
from tests.support.wear import Wear

WRITTEN = """# Our line
time_unit = "s"

[stations.mill]   # the old one
[stations.bench]

[parts.housing]
route = [
  { station = "mill",  time = "lognormal(4, 1)", setup = 1 },  # roughing
  { station = "bench", time = 2 },
  { station = "bench", time = 1, recipe = 7 },
]

[parts.shaft]
route = [{ station = "mill", time = "uniform(1, 2)", setup = 0.5 }]

[parts.rare]
route = [{ station = "bench", time = 9 }]
"""
TRUE = (
    WRITTEN.replace("lognormal(4, 1)", "lognormal(5, 1)")
    .replace("time = 2 ", 'time = "exponential(2)" ')
    .replace("setup = 1 ", "setup = 1.5 ")
    .replace(
        "[stations.bench]",
        'failures = { uptime = "exponential(25)", repair = 6 }\n[stations.bench]',
    )
)


def calibrate(folder, written, *words, code=0):
    (folder / "plant.toml").write_text(written)
    (folder / "config.toml").write_text('mode = "control"\nplant = "plant.toml"\nstate = "."')
    answer = shopfloor("calibrate", folder / "config.toml", *words)
    assert answer.code == code, answer.err
    return answer


def by_key(answer):
    return {time["key"].removeprefix("parts."): time for time in answer.json["times"]}


def test_the_true_times_are_found_and_the_copy_keeps_its_comments(tmp_path):
    @virtual
    async def work():
        rig = Rig(tmp_path, TRUE, heartbeat_s=4.0)
        Wear(rig, parse_plant(TRUE))
        rig.edit(WRITTEN)
        await rig.started()
        lots = [(f"{part}{n}", part, 6) for n in range(15) for part in ("housing", "shaft")]
        await rig.order(*lots, ("R", "rare", 3))
        await rig.finish()

    work()
    copy = tmp_path / "new.toml"
    times = by_key(calibrate(tmp_path, WRITTEN, "-o", copy, "--json"))
    assert {key for key, time in times.items() if time["verdict"] != "changed"} == {
        "housing.route[3].time",
        "shaft.route[1].time",
        "shaft.route[1].setup",
        "rare.route[1].time",
    }
    assert times["rare.route[1].time"]["verdict"] == "too few"
    assert times["housing.route[1].time"]["drift"] == approx(0.25, abs=0.09)
    plant = load_plant(copy)
    first, second, _ = plant.parts["housing"].route
    assert (first.time.name, repr(first.setup)) == ("lognormal", "1.5")
    assert (first.time.mean, first.time.sd) == approx((5, 1), abs=0.35)
    assert second.time.moments() == (approx(2, rel=0.3), approx(4, rel=0.6))
    failures = plant.stations["mill"].failures
    assert (failures.uptime.name, failures.uptime.mean) == ("exponential", approx(25, rel=0.5))
    # The repair takes 6 s, and the mailbox driver believes a fault only after 0.1 s.
    assert (repr(failures.repair), plant.stations["bench"].failures) == ("5.9", None)
    added = f'failures = {{uptime = "{failures.uptime}", repair = 5.9}}\n'
    assert copy.read_text() == (
        WRITTEN.replace("lognormal(4, 1)", repr(first.time))
        .replace("time = 2 ", f'time = "{second.time}" ')
        .replace("setup = 1 ", "setup = 1.5 ")
        .replace("[stations.bench]", f"{added}[stations.bench]")
    )
    assert (tmp_path / "plant.toml").read_text() == WRITTEN
    for taken in (copy, tmp_path / "plant.toml"):
        assert "already exists" in calibrate(tmp_path, WRITTEN, "-o", taken, code=2).err


def test_tasks_that_did_not_simply_run_are_left_out(tmp_path):
    text = """time_unit = "s"
[stations.mill]
[stations.oven]
[parts.p]
route = [{ station = "mill", time = 4 }]
[parts.q]
route = [{ station = "oven", time = 1 }]
"""

    @virtual
    async def work():
        rig = Rig(tmp_path, text, hold_after_s=10)
        rig.timed = {"oven"}
        await (await rig.started()).act("hold")
        await rig.order(("A", "p", 15), ("B", "q", 2))
        await asyncio.sleep(20)
        await rig.act("resume")
        for how in ("done", "retry"):
            await asyncio.sleep(5)
            (task,) = rig.run.tasks
            await rig.act("abort", task=task)
            await rig.until(rig.stopped_tasks)
            await rig.act("resolve", task=task, how=how)
        await asyncio.sleep(5)
        await rig.kill()
        await asyncio.sleep(30)
        await rig.started()
        await asyncio.sleep(1)
        await rig.act("resume")
        await rig.finish()

    work()
    answer = calibrate(tmp_path, text, "--json")
    left_out = {"held": 2, "aborted": 2, "retried": 1, "out of contact": 1, "timed": 2}
    assert answer.json["left_out"] == left_out
    mill, oven = answer.json["times"]
    assert (mill["count"], mill["verdict"], oven["verdict"]) == (10, "agrees", "no PLC")
    assert mill["measured"]["mean"] == approx(4, abs=0.01)
    assert "2 aborted" in calibrate(tmp_path, text).out
    assert "(too few)" in calibrate(tmp_path, text, "--from", 80).out
    moved = calibrate(tmp_path, text.replace('"mill", time = 4', '"oven", time = 4'), "--json")
    assert moved.json["left_out"]["not in the plant file"] == 16


def drawn(time, count, seed=0):
    return parse_time(time).batch(Random(seed).random, count)


@pytest.mark.parametrize(
    "true",
    [
        "exponential(3)", "uniform(2, 6)", "triangular(1, 2, 9)", "normal(4, 3)", "lognormal(4, 3)",
        "weibull(shape=8, scale=5)", "gamma(shape=0.4, scale=5)",
    ],
)  # fmt: skip
def test_each_family_is_told_from_the_others_and_a_right_time_is_kept(true):
    sample, true = Sample(drawn(true, 1500)), parse_time(true)
    fitted = fit(sample, parse_time(4))
    assert fitted.name == true.name
    assert fitted.moments() == approx(true.moments(), rel=0.2)
    assert fit(sample, true) is true


def test_whole_times_stay_geometric():
    fitted = fit(Sample(drawn("geometric(4)", 500)), parse_time("geometric(2)"))
    assert (fitted.name, fitted.mean) == ("geometric", approx(4, abs=0.5))


def test_tasks_that_were_cut_short_count_as_longer():
    pairs = list(zip(drawn("exponential(10)", 600), drawn("exponential(10)", 600, 1), strict=True))
    sample = Sample([a for a, b in pairs if a <= b], [b for a, b in pairs if a > b])
    assert fit(sample, parse_time("exponential(5)")).mean == approx(10, rel=0.15)


ROUTED = 'routings = "{}"  # from the office\r\n[stations.mill]\r\n'
NEW = {
    ("parts", "gear", "route", 0, "time"): parse_time("lognormal(4.5, 0.25)"),
    ("parts", "gear", "route", 1, "setup"): parse_time(1.253),
}


@pytest.mark.filterwarnings("ignore:.* was not read")
def test_a_csv_table_of_routes_is_copied_with_its_layout(tmp_path):
    (tmp_path / "plant.toml").write_bytes(ROUTED.format("routes.csv").encode())
    rows = "Part No;Note;Step;Station;Time;Setup\r\ngear;Fräsen;20;mill;1,5;{}\r\n\r\n"
    rows += 'gear;"a;b";10;mill;{};\r\n"pin" ;;10;mill;2;\r\n'
    (tmp_path / "routes.csv").write_bytes(rows.format(1, 4).encode("cp1252"))
    (tmp_path / "out").mkdir()
    plant, table = write_copy(tmp_path / "plant.toml", tmp_path / "out/new.toml", NEW)
    assert plant.read_bytes().decode() == ROUTED.format("new-routings.csv")
    expected = rows.format("1,2530", '"lognormal(4,5; 0,25)"')
    assert table.read_bytes().decode("utf-8-sig") == expected
    plant.unlink()
    with pytest.raises(BadInput, match="No copy was written"):
        write_copy(tmp_path / "plant.toml", plant, NEW)
    assert not plant.exists()
    assert table.exists()


@pytest.mark.filterwarnings("ignore:.* was not read")
def test_a_workbook_of_routes_is_copied_with_its_other_cells(tmp_path):
    (tmp_path / "plant.toml").write_text(ROUTED.format("routes.xlsx"))
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Routes")
    sheet.append(["Routes of the gear line"])
    sheet.append(["part", "step", "station", "time", "setup", "note"])
    sheet.append(["gear", 20, "mill", 1.5, 1, "finish"])
    sheet.append(["gear", 10, "mill", 4])
    book.save(tmp_path / "routes.xlsx")
    _, table = write_copy(tmp_path / "plant.toml", tmp_path / "new.toml", NEW)
    assert list(openpyxl.load_workbook(table)["Routes"].values)[2:] == [
        ("gear", 20, "mill", 1.5, 1.253, "finish"),
        ("gear", 10, "mill", "lognormal(4.5, 0.25)", None, None),
    ]


def test_steps_that_shared_a_merged_time_get_their_own(tmp_path):
    (tmp_path / "plant.toml").write_text(ROUTED.format("routes.xlsx"))
    book = openpyxl.Workbook()
    book.active.append(["part", "step", "station", "time", "setup"])
    book.active.append(["gear", 20, "mill", 4, 1])
    book.active.append(["gear", 10, "mill"])
    book.active.merge_cells("D2:D3")
    book.save(tmp_path / "routes.xlsx")
    _, table = write_copy(tmp_path / "plant.toml", tmp_path / "new.toml", NEW)
    times = [row[3] for row in openpyxl.load_workbook(table).active.values]
    assert times == ["time", 4, "lognormal(4.5, 0.25)"]


@pytest.mark.parametrize(
    "text",
    [
        '[stations.mill]\n[stations.mill.batch]\nsize = 2\n[[parts.gear.route]]\nstation = "mill"\n'
        'time = 1 # one\n[[parts.gear.route]]\nstation = "mill"\ntime = 2\nsetup = 1',
        "stations.mill.machines = 1\nstations.mill.room = 2\nparts.gear.size = 1\n"
        'parts.gear.route = [{station = "mill", time = 1}, # one\n'
        '{station = "mill", time = 2, setup = 1}]',
        "stations = { mill = { machines = 2 } }\n[parts.gear]\n"
        'route = [{station = "mill", time = 1}, # one\n'
        '{station = "mill", time = 2, setup = 1}]',
    ],
)
def test_any_way_of_writing_a_plant_can_be_updated(tmp_path, text):
    (tmp_path / "plant.toml").write_text(text)
    failures = {
        ("stations", "mill", "failures", key): parse_time(7) for key in ("uptime", "repair")
    }
    (copy,) = write_copy(tmp_path / "plant.toml", tmp_path / "new.toml", NEW | failures)
    plant = load_plant(copy)
    assert plant.parts["gear"].route[0].time.mean == 4.5
    assert plant.stations["mill"].failures.repair.value == 7
    assert "# one" in copy.read_text()
