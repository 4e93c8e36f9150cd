"""Calibration of options, lots, setup families, calendars and upkeep."""

from contextlib import closing

import pytest
from pytest import approx  # noqa: PT013

from models.plant.reader import load_plant, parse_plant
from shopfloor.history.calibration.drift import findings
from shopfloor.history.calibration.measuring import measure
from shopfloor.history.window import Window
from tests.forecast.test_calibrate import by_key, calibrate
from tests.support.history_rows import Journal
from tests.support.rig import Rig, virtual

WRITTEN = """time_unit = "s"
[stations.saw]
setups = { steel = { brass = 1 }, brass = { steel = 0.5 } }  # from, to
[stations.old]
[stations.new]
[parts.bar]
lot = 2
route = [
  { station = "saw", time = 0.25, family = "steel", setup = 0.75 },
  { time = 1, choose = "random", options = [{ station = "old" }, { station = "new" }] },
]
[parts.pipe]
route = [{ station = "saw", time = 0.25, family = "brass" }]
"""
TRUE = WRITTEN.replace("brass = 1 ", "brass = 1.5 ").replace('"new" }', '"new", time = 0.5 }')
WINDOW = Window(start=0, end=200, end_at=1e9, unit_s=60)
SHIFT = 'calendar = "day"\n[calendars.day]\nopen = ["mon 00:00-01:00", "mon 02:00-04:00"]'


def test_each_option_and_each_change_of_family_has_its_own_measurements(tmp_path):
    @virtual
    async def work():
        rig = Rig(tmp_path, TRUE)
        rig.edit(WRITTEN)
        await rig.started()
        pairs = [[(f"B{n}", "bar", 2), (f"P{n}", "pipe")] for n in range(16)]
        await rig.order(*(order for pair in pairs for order in pair))
        await rig.finish()

    work()
    copy = tmp_path / "new.toml"
    times = by_key(calibrate(tmp_path, WRITTEN, "-o", copy, "--json"))
    counts = {key: time["count"] for key, time in times.items()}
    assert sum(counts.pop(f"bar.route[2].options[{n}].time") for n in (1, 2)) == 32
    assert counts == {
        "bar.route[1].time": 32,  # one for each piece
        "bar.route[1].setup": 1,  # only the first setup has no family before it
        "pipe.route[1].time": 16,
        "stations.saw.setups.steel.brass": 16,
        "stations.saw.setups.brass.steel": 15,
    }
    assert load_plant(copy) == parse_plant(TRUE)
    assert "# from, to" in copy.read_text()
    later = by_key(calibrate(tmp_path, WRITTEN, "--from", 1.4, "--json"))
    assert later["stations.saw.setups.steel.brass"]["count"] == 16  # the job before it counts


@pytest.fixture
def journal():
    with closing(Journal()) as rows:
        yield rows


def plant(mill, step='station = "mill"'):
    return parse_plant(f"""
[resources.fitter]
[parts.pin]
route = [{{ time = 10, {step} }}]
[stations.mill]
{mill}
""")


def fault(journal, number, start, end, resolved):
    journal.task("mill.1", "process", number, start, end, "fault", number, code=7)
    journal.alarm("fault", f"task {number}", end, resolved)


def failure_times(journal, mill):
    samples = measure(journal.database, plant(mill), WINDOW, None).samples
    found = (samples["stations", "mill", "failures", name] for name in ("uptime", "repair"))
    return [(approx(each.times), approx(each.cut_short)) for each in found]


@pytest.mark.parametrize(("at_close", "times"), [("pause", [10]), ("finish", [10, 70])])
def test_a_task_that_may_have_paused_is_left_out(journal, at_close, times):
    journal.step("mill.1", 1, 1, 45, 55)
    journal.step("mill.1", 2, 1, 55, 125)
    found = measure(journal.database, plant(f'at_close = "{at_close}"\n{SHIFT}'), WINDOW, None)
    assert found.samples["parts", "pin", "route", 0, "time"].times == times
    assert found.left_out["ran into closed time"] == 2 - len(times)


def test_options_that_a_task_cannot_tell_apart_are_left_out(journal):
    journal.step("mill.1", 1, 1, 45, 55)
    twins = 'options = [{ station = "mill" }, { station = "mill", uses = { fitter = 1 } }]'
    found = measure(journal.database, plant("", twins), WINDOW, None)
    assert found.left_out == {"several options fit": 1}


def test_a_setup_after_an_aborted_setup_is_left_out(journal):
    journal.task("mill.1", "setup", 1, 0, 5, "cancelled")
    journal.task("mill.1", "setup", 2, 5, 25)
    tabled = plant(
        'setups = { nut = { pin = 3 } }\n[parts.nut]\nroute = [{ station = "mill", time = 1 }]'
    )
    found = measure(journal.database, tabled, WINDOW, None)
    assert found.left_out == {"from an unknown family": 1, "aborted": 1}
    assert not any(sample.times for sample in found.samples.values())


def test_a_repair_is_known_only_until_the_close(journal):
    fault(journal, 1, 10, 14, resolved=20)
    fault(journal, 2, 50, 57, resolved=130)
    assert failure_times(journal, SHIFT) == [([4, 7], [0]), ([6], [3])]


@pytest.mark.parametrize(
    ("renews", "uptimes"), [("false", ([30 + 50], [90])), ("true", ([50], [30, 90]))]
)
def test_a_maintenance_pauses_or_renews_the_uptime(journal, renews, uptimes):
    journal.trace("maintenance", "mill.1", 30, 50)
    fault(journal, 1, 95, 100, resolved=110)
    mill = f"""failures = {{ uptime = 9, repair = 9, clock = "calendar" }}
maintenance = [{{ every = 30, clock = "calendar", time = 20, renews = {renews} }}]"""
    assert failure_times(journal, mill)[0] == uptimes


def test_a_repair_with_a_crew_is_not_fitted(journal):
    for number in range(1, 13):
        fault(journal, number, 10 * number, 10 * number + 4, resolved=10 * number + 9)
    crewed = plant("failures = { uptime = 9, repair = 2, uses = { fitter = 1 } }")
    found = findings(crewed, measure(journal.database, crewed, WINDOW, None), {"mill": 0.001})
    assert [finding.verdict for finding in found] == ["too few", "changed", "has a crew"]
