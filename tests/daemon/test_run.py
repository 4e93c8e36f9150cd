"""`run`, `emulate`, `demo`, `replay` and `backup`, as real processes over real sockets."""

import fcntl
import os
import pty
import re
import signal
import sqlite3
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import pytest

from benchmarks import kills, sockets
from tests.support.command import shopfloor
from tests.support.daemon import EXAMPLES, LINE, TIMED_LINE, tcp, until


def steps(plc):
    return sorted((ran.job, ran.step, ran.unit) for ran in plc.ran)


def make(site, *rows, words=()):
    return site.run("--orders", site.orders(*rows), "--until-done", *words)


def test_a_foreign_plc_makes_the_orders_once_however_often_they_are_given(site, plc):
    first = make(site, "A,housing,2", "B,housing,1", words=("--log-level", "debug"))
    result = first.result()
    assert (result["completed"], "violations" in result) == (3, False)
    assert steps(plc) == [(job, step, step) for job in (1, 2, 3) for step in (1, 2)]
    assert len(first.logged("task")) == 6
    assert [line["id"] for line in first.logged("order") if line["state"] == "done"] == ["A", "B"]

    assert make(site, "A,housing,2", "B,housing,1").result() == result
    assert len(plc.ran) == 6

    replayed = shopfloor("replay", "config.toml", "--json").json
    assert (replayed["identical"], replayed["commands"]) == (True, 6)
    assert shopfloor("replay", "config.toml", "--from", 1e6).code == 2
    ((second_command,),) = site.query("SELECT issued FROM tasks WHERE task = 2")
    for option, time, commands in (
        ("--to", second_command * 0.999, 1),
        ("--from", second_command, 5),
    ):
        assert (
            shopfloor("replay", "config.toml", option, time, "--json").json["commands"] == commands
        )
    other = site.write("other.toml", LINE.replace("recipe = 12", "recipe = 13"))
    differs = shopfloor("replay", "config.toml", "--plant", other, "--json")
    assert (differs.code, differs.json["commands"]) == (1, 0)
    assert "process [0, 1, 1, 13, 1] on mill.1" in differs.json["difference"]["replayed"]


def test_simulation_mode_is_simulate_and_opens_nothing(site, plc):
    orders = site.orders("A,housing,2")
    ran = shopfloor("run", "config.toml", "--orders", orders, "--mode", "simulation", "--json")
    assert ran.json == shopfloor("simulate", "plant.toml", "--orders", orders, "--json").json
    assert ran.json["makespan"]["mean"] == pytest.approx(0.06)
    assert (plc.connections, site.state.exists()) == (0, False)


def test_a_dry_run_keeps_off_the_plcs_and_the_control_journal(site, plc):
    site.state.mkdir()
    journal = site.write("state/journal.db", "the control journal")
    for rows, completed in ((["A,housing,2"], 2), (["A,housing,1"], 1)):
        result = make(site, *rows, words=("--mode", "dry-run")).result()
        assert (result["completed"], result["violations"]) == (completed, 0)
        assert completed == 2 or (site.state / "dry-run/notes.txt").read_text() == "mine"
        site.write("state/dry-run/notes.txt", "mine")
    assert (plc.connections, journal.read_text()) == (0, "the control journal")


def test_a_dry_run_erases_no_journal_but_its_own(site):
    site.configure(mode="dry-run")
    (site.state / "dry-run").mkdir(parents=True)
    journal = site.write("state/dry-run/journal.db", "another cell's")
    assert "no dry run made" in site.run().result(2)["error"]
    assert journal.read_text() == "another cell's"


def test_speed_never_scales_control_mode_and_dates_become_model_time(site):
    site.configure(speed=1000, devices=TIMED_LINE)
    due = datetime.now(UTC) + timedelta(hours=1)
    orders = site.orders(f"A,housing,{due.isoformat()}", header="id,part,due")
    assert site.run("--orders", orders, "--until-done").result()["completed"] == 1
    ((model_due, accepted, accepted_at),) = site.query(
        "SELECT due, accepted, accepted_at FROM orders"
    )
    assert model_due - accepted == pytest.approx(due.timestamp() - accepted_at, abs=1)
    assert shopfloor("run", "config.toml", "--speed", 2).code == 2


def test_the_example_cell_does_the_simulated_steps_over_sockets(site):
    makespan, simulated = sockets.simulated(site)
    result, ran = sockets.over_sockets(site, speed=2000)
    assert len(ran) == 3 * (4 + 4 + 5 + 3)
    assert (ran, result["completed"], result["violations"]) == (simulated, 12, 0)
    assert result["makespan"] > makespan


def test_timed_vehicles_mix_with_emulated_stations(site):
    cell = (EXAMPLES / "cell.toml").read_text()
    site.configure(cell, mode="dry-run", speed=2000, devices={"vehicle": {"driver": "timed"}})
    result = make(site, "A,cover,1").result()
    assert (result["completed"], result["violations"]) == (1, 0)


def test_kills_lose_and_repeat_nothing(site):
    problems, figures = kills.torture(site, kills=4, speed=400, open_jobs=3)
    assert problems == []
    assert (figures["kills"], figures["violations"]) == (4, 0)

    tasks = site.recorded()
    move = next(task for task in tasks if task["device"] == "vehicle")
    for false in ([*tasks, move], [task for task in tasks if task is not move]):
        assert list(kills.against_journal(site, false))


def test_the_emulator_stays_on_loopback_and_reports_a_violation(site, tool):
    port = site.free_port()
    site.configure(devices={"mill": tcp(port, host="plc.invalid")})
    emulator = site.emulate()
    assert [line["host"] for line in emulator.logged("serving")] == ["127.0.0.1"]
    unknown_opcode = [1, 1, 77, 0, 7, 1, 0, 0, 0, 1, 0, 1]
    words = [tool("mbpoll"), "-0", "-1", "-o", 10, "-p", port, "-r", 0, "127.0.0.1"]
    subprocess.run(list(map(str, words + unknown_opcode)), check=True, capture_output=True)
    until(lambda: emulator.logged("violation"))
    report = emulator.stop(signal.SIGINT)
    assert (report["tasks"], report["violations"]) == (1, 1)
    assert [(task["device"], task["opcode"], task["result"]) for task in site.recorded()] == [
        ("mill", 77, 900)
    ]


def test_the_demo_draws_on_a_terminal_and_orders_more_until_ctrl_c(site):
    screen, terminal = pty.openpty()
    demo = site.spawn("demo", "--speed", 2000, stderr=terminal, env={"TERM": "xterm"})
    os.close(terminal)
    with open(screen, "rb", buffering=0) as stream:
        shown = b""
        while not re.search(rb"\d+ of 24 made", shown):
            shown += stream.read(65536)
        demo.popen.send_signal(signal.SIGINT)
        with suppress(OSError):  # how a pty tells its end
            while stream.read(65536):
                pass
    assert b"vehicle.3" in shown
    result = demo.result()
    assert (result["completed"] >= 6, result["violations"]) == (True, 0)


def test_a_log_that_nobody_reads_stops_neither_the_cell_nor_its_exit(site, plc):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    orders = site.orders(
        "now,housing,0", *(f"{n},housing,1e6" for n in range(200)), header="id,part,release"
    )
    with open(reader, "rb") as log:
        daemon = site.run("--orders", orders, stderr=writer)
        os.close(writer)
        until(lambda: len(plc.ran) == 2 and site.status()["completed"])
        assert daemon.stop()["completed"] == 1
        assert 0 < len(log.read().splitlines()) < 200


def test_a_backup_beside_the_daemon_can_be_started_from(site, plc):
    daemon = site.run("--orders", site.orders("A,housing,1")).started()
    until(lambda: site.query("SELECT 1 FROM orders WHERE state = 'done'"))
    assert shopfloor("replay", "config.toml", "--json").json["commands"] == 2
    assert shopfloor("backup", "config.toml", "-o", "copy.db").code == 0
    assert "exists already" in shopfloor("backup", "config.toml", "-o", "plant.toml").err
    assert "cannot be written" in shopfloor("backup", "config.toml", "-o", "nowhere/copy.db").err
    daemon.kill()
    site.state.rename(site.folder / "lost")
    site.state.mkdir()
    (site.folder / "copy.db").rename(site.state / "journal.db")
    daemon = make(site, "A,housing,1", "B,housing,1").started()
    assert [alarm["kind"] for alarm in site.alarms()] == ["restored"]
    site.ask("resume")
    assert daemon.result()["completed"] == 2
    assert len(plc.ran) == 4
    with closing(sqlite3.connect(site.state / "journal.db")) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)
