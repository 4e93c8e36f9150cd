"""One plant with shifts, lots, blocking, a delay and maintenance, simulated and controlled.

Time 0 is 08:00 in Tokyo, and the saw and the mill close at time 12.

    saw:   job 1 0-2, job 2 2-4, blocked 4-7, job 3 7-9, blocked 9-11
    mill:  setup 2-3, job 1 3-7, job 2 7-11, maintenance from 11
    bench: job 1 from 9 to 10, after its delay; job 2 is in its delay from 11 to 13
"""

import asyncio
import csv
from datetime import datetime
from pathlib import Path

import pytest

from tests.reports.test_journal_report import prepare, succeed
from tests.reports.test_simulation_report import simulate
from tests.support.rig import Rig
from tests.support.virtual_loop import run_virtual

PLANT = """
time_zone = "Asia/Tokyo"
[calendars.short]
open = ["mon-fri 08:00-08:12"]
[stations.saw]
calendar = "short"
room = 0
[stations.mill]
calendar = "short"
room = 0
maintenance = [{ every = 4, clock = "pieces", time = 30 }]
[stations.bench]
[parts.gear]
lot = 2
route = [
  { station = "saw", time = 1 },
  { station = "mill", time = 2, setup = 1, delay = 2 },
  { station = "bench", time = 0.5 },
]
"""
START, END = "2027-03-01T08:00", 12.5


def controlled():
    async def work(text):
        rig = Rig(Path("state").resolve(), text, heartbeat_s=30.0)
        rig.timed, rig.ends_maintenance = {"saw", "mill", "bench"}, False
        rig.clock.date_s = datetime.fromisoformat(f"{START}+09:00").timestamp()
        await rig.started()
        await rig.order({"id": "A", "part": "gear", "quantity": 6, "due": 10, "late_cost": 3})
        await asyncio.sleep(END * 60)
        await rig.stop()

    prepare()
    run_virtual(work(PLANT), limit_s=1e4)
    succeed("report", "--from", START)


def simulated():
    Path("dated.csv").write_text("id,part,quantity,due,late_cost\nA,gear,6,10,3\n")
    simulate(PLANT, "--start", START, "--until", END, "--orders", "dated.csv")


@pytest.mark.parametrize("write_report", [simulated, controlled])
def test_both_reports_agree_with_the_times_worked_out_by_hand(read, write_report):
    write_report()
    page = read()
    for name, minutes in {
        "saw": [6, 0, 5, 1, 0, 0.5],
        "mill": [8, 1, 0, 2, 1, 0.5],
        "bench": [1, 0, 0, 11.5, 0, 0],
    }.items():
        shares = [*page.table("Starved")[name].values()][2:]
        assert shares == [f"{time / END:.1%}" for time in minutes], name
    assert f"mill is the bottleneck, with a load of {10 / 12:.1%}" in page.text
    assert "From 2027-03-01 08:00:00 to 2027-03-01 08:12:30 Asia/Tokyo" in page.text
    tiles = {name: float(value) for name, value in page.tiles.items()}
    expected = {
        "Throughput": 2 / END * 60,
        "WIP": (2 * 10 + 4 * END) / END,
        "Utilization": 100 * 15 / (12 + 12 + END),
        "Tardiness": 2.5,
        "Weighted tardiness": 7.5,
        "On time": 0,
    }
    assert {name: tiles[name] for name in expected} == pytest.approx(expected, abs=0.02)
    bars = [title.replace("2027-03-01 08:", "") for title in page.within("title")]
    assert {
        "blocked: 04:00 to 07:00",
        "delay, job 1, gear: 07:00 to 09:00",
        "delay, job 2, gear: 11:00 to 12:30",
        "maintenance: 11:00 to 12:30",
        "closed: 12:00 to 12:30",
    } <= set(bars)


def test_an_export_has_the_pieces_and_the_dates_of_the_plant(read):
    controlled()
    succeed("export", "--table", "jobs")
    with open("history/jobs.csv", encoding="utf-8-sig", newline="") as file:
        (job,) = csv.DictReader(file)
    assert (job["pieces"], job["ended_at"]) == ("2", "2027-03-01 08:10:00")


def test_a_report_warns_of_an_edit_within_its_period(read):
    async def restart():
        rig = Rig(Path("state").resolve(), PLANT.replace("time = 0.5", "time = 0.4"))
        rig.timed, rig.ends_maintenance = {"saw", "mill", "bench"}, False
        rig.clock.booted_s = -END * 60
        rig.clock.date_s = datetime.fromisoformat(f"{START}+09:00").timestamp() + END * 60
        await rig.started()
        await asyncio.sleep(60)
        await rig.stop()

    controlled()
    assert "was edited" not in read().text
    run_virtual(restart(), limit_s=1e4)
    succeed("report", "--from", 2.5)
    assert "The plant file was edited 10 min after the start" in read().text
    succeed("report", "--from", 13)
    assert "was edited" not in read().text
