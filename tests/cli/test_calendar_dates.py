"""The date of time 0, in each command that simulates a plant with calendars."""

import csv
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.command import MODULE, process, shopfloor

PLANT = """
time_unit = "h"
time_zone = "America/New_York"
calendars.day = { open = ["mon-fri 08:00-16:00"], closed = ["2027-12-24"] }
stations.mill.calendar = "day"
parts.p.route = [{ station = "mill", time = 2 }]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Write the files, on a computer whose zone is not the plant's."""
    (tmp_path / "plant.toml").write_text(PLANT)
    (tmp_path / "orders.csv").write_text("id,part\na,p\n")
    (tmp_path / "dated.csv").write_text("id,part,release\na,p,2027-12-23 17:00\n")
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        patch.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("words", "makespan"),
    [
        ("--orders orders.csv", 10),
        ("--orders orders.csv --start 2027-12-23T09:00", 2),
        ("--orders orders.csv --start 2027-12-23T09:00Z", 6),  # 04:00 in New York
        ("--orders orders.csv --start 2027-12-24", 82),
        ("--orders dated.csv", 89),
        ("--orders dated.csv --start 2027-12-23", 106),
    ],
)
def test_simulate(words, makespan):
    answer = shopfloor("simulate", "plant.toml", *words.split(), "--json")
    assert answer.json["makespan"]["mean"] == makespan
    assert ("'2027-12-24', are left out" in answer.err + answer.out) == (makespan == 10)


@pytest.mark.parametrize(
    ("start", "makespans"), [("2027-12-23", [10, 11]), ("2027-12-24", [82, 83])]
)
def test_compare_and_sweep(tmp_path, start, makespans):
    words = "plant.toml", "--orders", "orders.csv", "--start", start, "--json"
    variants = shopfloor("compare", *words, "--set", "parts.p.route[1].time=3").json["variants"]
    assert [each["measures"]["makespan"]["mean"] for each in variants] == makespans
    vary = "--vary", "parts.p.route[1].time=2,3", "--until", 100, "--workers", 1, "-o", "points.csv"
    assert shopfloor("sweep", *words, *vary).code == 0
    rows = csv.DictReader((tmp_path / "points.csv").read_text().splitlines())
    assert [float(row["makespan"]) for row in rows] == makespans


@pytest.mark.parametrize(("start", "works"), [("2027-12-23", True), ("2027-12-24", False)])
def test_the_fluid_tool(start, works):
    words = "--tool", "fluid", "--orders", "orders.csv", "--until", 24, "--start", start, "--json"
    answer = shopfloor("analyze", "plant.toml", *words)
    assert (answer.json["by_station"]["mill"]["completed"] > 0.9) == works


def test_the_option_replaces_the_key(tmp_path):
    (tmp_path / "plant.toml").write_text(f"start = 2027-12-24{PLANT}")
    words = "simulate", "plant.toml", "--orders", "orders.csv", "--json"
    assert shopfloor(*words).json["makespan"]["mean"] == 82
    assert shopfloor(*words, "--start", "2027-12-23").json["makespan"]["mean"] == 10


def test_a_start_that_the_clocks_skip_is_refused():
    words = "simulate", "plant.toml", "--orders", "orders.csv", "--start", "2027-03-14T02:30"
    assert "--start: The time 2027-03-14 02:30 is skipped" in shopfloor(*words).err


def test_check_warns_of_keys_without_effect(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT.replace('calendar = "day"', 'at_close = "fit"'))
    unused, idle = shopfloor("check", "plant.toml", "--json").json["warnings"]
    assert "calendars.day: Nothing uses" in unused
    assert "stations.mill.at_close: This key has no effect" in idle


def test_a_fast_dry_run_starts_today_and_speeds_up_the_calendar(tmp_path):
    now = datetime.now(UTC)
    opening = (now + timedelta(hours=30)).replace(second=0, microsecond=0)
    closed = [f"{now:%F}..{opening - timedelta(1):%F}", f"{opening:%F} 00:00-{opening:%R}"]
    closed = closed if opening.hour or opening.minute else closed[:1]
    plant = PLANT.replace("America/New_York", "UTC").replace('open = ["mon-fri 08:00-16:00"], ', "")
    (tmp_path / "plant.toml").write_text(plant.replace('["2027-12-24"]', str(closed)))
    words = "--orders", "orders.csv", "--until-done", "--speed", 100_000, "--json"
    answer = process(*MODULE, "run", "plant.toml", *words)
    assert answer.json["violations"] == 0
    assert answer.json["makespan"] > 31.9
