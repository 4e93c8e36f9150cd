import asyncio
import sqlite3
from contextlib import closing

import pytest

from controller.errors import BadInput, Refused, ShopfloorError
from controller.journal import journal, reading
from controller.live import engine, replay
from tests.support import invariants
from tests.support.invariants import query
from tests.support.rig import Rig, build, virtual
from tests.support.small_plants import LINE, loop_cell

TIMER = """
from shopfloor import Create, Delay, Model, Pending
model = Model("timer")
model.flow(Create(every=1, first=0, limit=1), Delay(100), Pending("press", "process", takes=5))
"""

FRAGILE = """
from shopfloor import Create, Model, Pending
model = Model("fragile")
model.flow(
    Create(every=20, first=0, limit=3),
    Pending("press", "process", takes=5),
    lambda part, run: 1 / (part.id - 2),
    Pending("oven", "process", takes=5),
)
"""

SPARE_VEHICLE = loop_cell(4, "[1, 6, 7, 8]", "[[1, 2, 3, 4, 5, 6, 1], [5, 8, 7, 1]]")


def files(folder):
    """The journal's bytes. Its shared-memory index holds no data."""
    return {
        path.name: path.read_bytes()
        for path in folder.glob("journal.db*")
        if path.stat().st_size and "shm" not in path.name
    }


async def killed_in_mid_run(folder, text=LINE, **options):
    """At 12 s, job 1 is on the bench and job 2 in the mill."""
    rig = await Rig(folder, text, **options).started()
    await rig.order(("A", "housing", 3))
    await asyncio.sleep(12)
    await rig.kill()
    return rig


@virtual
async def test_work_that_ended_during_the_outage_is_collected(tmp_path):
    rig = await killed_in_mid_run(tmp_path)
    await asyncio.sleep(48)
    await rig.start().finish()
    assert rig.ran("mill") == [("mill.1", job) for job in (1, 2, 3)]
    assert rig.ran("bench") == [("bench.1", job) for job in (1, 2, 3)]
    assert rig.run.state.makespan == pytest.approx(60 + 10 + 4)


@pytest.mark.parametrize(("outage_s", "start_s"), [(20, 100), (200, 210)])
@virtual
async def test_a_delay_keeps_its_time_and_fires_once(tmp_path, outage_s, start_s):
    rig = await Rig(tmp_path, TIMER, "python").started()
    await asyncio.sleep(10)
    await rig.kill()
    await asyncio.sleep(outage_s)
    await rig.start().finish()
    assert [task.start for task in rig.cell.tasks] == [pytest.approx(start_s)]


@pytest.mark.parametrize("shift_s", [-86_400, 86_400])
@virtual
async def test_setting_the_date_moves_no_event(tmp_path, shift_s):
    rig = await Rig(tmp_path, TIMER, "python").started()
    await asyncio.sleep(10)
    rig.clock.date_s += shift_s
    await asyncio.sleep(10)
    await rig.kill()
    rig.clock.date_s += shift_s
    await rig.start().finish()
    assert [task.start for task in rig.cell.tasks] == [pytest.approx(100)]


@pytest.mark.parametrize("cause", ["an outage", "a reboot"])
@virtual
async def test_it_comes_up_held_after_a_long_outage_or_a_reboot(tmp_path, cause):
    rig = await killed_in_mid_run(tmp_path)
    await asyncio.sleep(301 if cause == "an outage" else 30)
    if cause == "a reboot":
        rig.clock.reboot()
    for _ in range(2):  # and a quick restart does not lift the hold
        await rig.started()
        await asyncio.sleep(100)
        assert (rig.status["state"], len(rig.cell.tasks)) == ("held", 3)
        assert [cause in alarm.text for alarm in rig.alarms()] == [True]
        await rig.kill()
    await rig.started()
    await rig.act("resume")
    await rig.finish()
    assert (len(rig.cell.tasks), rig.executive.alarms.listed) == (6, {})


@virtual
async def test_a_command_that_was_journalled_but_never_written_waits_out_a_hold(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await asyncio.sleep(1)
    rig.links["mill", 1].down = True
    await rig.order(("A", "housing"))
    assert rig.executive.channels["mill.1"].device.task == 1
    await rig.kill()
    rig.links["mill", 1].down = False
    await asyncio.sleep(400)
    await rig.started()
    await asyncio.sleep(100)
    assert rig.ran() == []
    await rig.act("resume")
    await rig.finish()
    assert rig.ran() == [("mill.1", 1), ("bench.1", 1)]


@virtual
async def test_a_clean_stop_sends_nothing_new_and_leaves_nothing_to_replay(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.order(("A", "housing", 2))
    await asyncio.sleep(5)
    await rig.stop()
    await asyncio.sleep(20)
    assert rig.ran() == [("mill.1", 1)]
    rig.settings["version"] = "next"
    await rig.started()
    assert rig.executive.engine.replayed == 0
    await rig.finish()
    assert len(rig.cell.tasks) == 4


@virtual
async def test_an_order_is_answered_only_once_it_is_on_disk(tmp_path):
    rig = Rig(tmp_path, LINE)
    rig.commit_s = 1
    await rig.started()
    await asyncio.sleep(5)
    booking = asyncio.create_task(rig.order(("A", "housing")))
    await asyncio.sleep(0.4)
    assert (booking.done(), rig.ran()) == (False, [])
    await rig.kill()
    with pytest.raises(ShopfloorError, match="stopped before the change was on disk"):
        await booking
    await rig.started()
    assert await rig.order(("A", "housing")) == ["A"]
    await rig.finish()
    assert rig.ran("mill") == [("mill.1", 1)]


@virtual
async def test_an_id_names_an_order_for_ever(tmp_path):
    rig = await Rig(tmp_path, LINE, history_days=1 / 24).started()
    twice = await asyncio.gather(rig.order(("A", "housing")), rig.order(("A", "housing")))
    assert twice == [["A"], []]
    await asyncio.sleep(3000)
    await rig.stop()
    assert query(tmp_path, "SELECT id, state FROM orders") == [("A", "done")]
    await rig.started()
    await asyncio.sleep(700)
    await rig.stop()
    for table in ("orders", "jobs", "tasks", "activity", "acts"):
        assert query(tmp_path, f"SELECT * FROM {table}") == [], table
    await rig.started()
    assert await rig.order(("A", "housing")) == []
    with pytest.raises(Refused, match="different order was accepted before as 'A'"):
        await rig.order(("B", "housing"), ("A", "housing", 2))
    await rig.finish()
    assert len(rig.cell.tasks) == 2


@virtual
async def test_old_recovery_data_is_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "STEPS_PER_SNAPSHOT", 5)
    monkeypatch.setattr(engine, "SNAPSHOT_BYTES_PER_STEP", 10**9)
    monkeypatch.setattr(engine, "SNAPSHOTS_KEPT", 3)
    rig = await Rig(tmp_path, LINE).started()
    await rig.order(("A", "housing", 50))
    await rig.finish()
    assert query(tmp_path, "SELECT count(*) FROM snapshots") == [(3,)]
    assert 5 <= query(tmp_path, "SELECT count(*) FROM steps")[0][0] <= 12
    assert query(tmp_path, "SELECT count(*) FROM tasks") == [(100,)]
    invariants.check_replay(tmp_path, rig.model)


@virtual
async def test_while_the_disk_is_full_no_command_leaves(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.order(("A", "housing", 2))
    await asyncio.sleep(5)
    rig.disk_error = "No space left on device"
    await asyncio.sleep(100)
    assert rig.ran() == [("mill.1", 1)]
    assert [alarm.kind for alarm in rig.alarms()] == ["journal"]
    with pytest.raises(ShopfloorError, match="No space left"):
        await rig.order(("B", "housing"))
    rig.disk_error = None
    await rig.finish()
    assert (len(rig.cell.tasks), rig.alarms()) == (4, [])


@virtual
async def test_a_full_disk_also_keeps_back_a_command_that_was_journalled_before(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await asyncio.sleep(1)
    rig.links["mill", 1].down = True
    await rig.order(("A", "housing"))
    rig.disk_error = "No space left on device"
    await rig.until(lambda: rig.alarms("journal"))
    rig.links["mill", 1].down = False
    await asyncio.sleep(30)
    assert rig.ran() == []
    rig.disk_error = None
    await rig.finish()
    assert rig.ran() == [("mill.1", 1), ("bench.1", 1)]


# Changes


@virtual
async def test_a_new_part_and_a_changed_time_are_accepted_after_a_crash(tmp_path):
    rig = await killed_in_mid_run(tmp_path)
    lid = '[parts.lid]\nroute = [{ station = "bench", time = 1 }]'
    rig.edit(LINE.replace("time = 10", "time = 7, recipe = 9") + lid)
    await rig.started()
    assert rig.executive.engine.replayed
    await rig.order(("B", "lid"))
    await rig.finish()
    assert [task.args[3] for task in rig.cell.tasks if task.device == "mill"] == [0, 0, 9]
    assert query(tmp_path, "SELECT state FROM orders") == [("done",), ("done",)]


@virtual
async def test_replay_runs_under_the_old_rule_before_the_new_one_applies(tmp_path):
    text = LINE + '[parts.pin]\nroute = [{ station = "mill", time = 1 }]\n'
    rig = await Rig(tmp_path, text).started()
    await rig.order(("A", "housing", 2), ("B", "pin"))
    await asyncio.sleep(5)
    await rig.kill()
    rig.edit(text + '[control]\ndispatch = "spt"')
    await rig.start().finish()
    assert [job for _, job in rig.ran("mill")] == [1, 3, 2]


@pytest.mark.parametrize(
    ("text", "old", "new", "reason"),
    [
        (
            LINE,
            '{ station = "bench"',
            '{ station = "mill"',
            "job . .housing. follows its old route",
        ),
        (LINE, "parts.housing", "parts.cover", "parts.housing: order 'A' needs it"),
        (LINE, '"s"', '"min"', "time_unit"),
        (loop_cell(), "slots = 4", "slots = 6", "mill-carousel has changed while job 1"),
        (SPARE_VEHICLE, "8", "9", "vehicle.4 is at or bound for a place that is gone"),
    ],
    ids=["route", "part", "unit", "carousel", "track"],
)
@virtual
async def test_a_plant_that_the_jobs_no_longer_fit_is_refused(tmp_path, text, old, new, reason):
    rig = await killed_in_mid_run(tmp_path, text)
    before = files(tmp_path)
    rig.edit(text.replace(old, new))
    with pytest.raises(Refused, match=reason):
        rig.start()
    assert files(tmp_path) == before
    rig.edit(text)
    await rig.start().finish()
    assert rig.cell.violations == []


@virtual
async def test_a_device_with_a_task_cannot_leave_the_config(tmp_path):
    rig = await killed_in_mid_run(tmp_path)
    rig.timed.add("mill")
    with pytest.raises(Refused, match=r"mill\.1 is working on task"):
        rig.start()


@virtual
async def test_a_timed_station_keeps_its_time_across_a_crash(tmp_path):
    rig = Rig(tmp_path, LINE)
    rig.timed.add("mill")
    await rig.started()
    await rig.order(("A", "housing"))
    await asyncio.sleep(3)
    await rig.kill()
    await asyncio.sleep(3)
    await rig.start().finish()
    assert [(task.device, task.start) for task in rig.cell.tasks] == [("bench", pytest.approx(10))]


@virtual
async def test_a_replay_that_differs_holds_the_cell_and_says_where(tmp_path, monkeypatch):
    rig = await killed_in_mid_run(tmp_path)
    before = files(tmp_path)
    with monkeypatch.context() as upgrade:
        upgrade.setattr("models.floor.machines.words", lambda number: (7, number))
        await rig.started()
        await asyncio.sleep(100)
        (alarm,) = rig.alarms()
        assert "at step" in alarm.text
        assert "has task 1: process [0, 1, 1, 0, 1] on mill.1" in alarm.text
        assert "gives task 1: process [7, 1, 1, 0, 1]" in alarm.text
        assert (rig.status["state"], len(rig.cell.tasks)) == ("held", 3)
        with pytest.raises(Refused, match="replay differs"):
            await rig.act("resume")
        await rig.stop()
    assert files(tmp_path) == before
    await rig.start().finish()
    assert len(rig.cell.tasks) == 6


@virtual
async def test_simulation_mode_repeats_a_segment_and_shows_where_another_plant_departs(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.order(("A", "housing", 2))
    await rig.finish()
    with reading.reading(tmp_path) as database:
        segment = next(reading.read_segments(database))
    assert replay.resimulate(rig.model, segment) is None
    other = build(rig.model_source._replace(text=LINE.replace("time = 4", "time = 4, recipe = 5")))
    difference = replay.resimulate(other, segment, edited=True)
    assert difference.time == 10
    assert "process [0, 1, 2, 5, 1] on bench.1" in difference.replayed


@virtual
async def test_an_exception_in_the_model_holds_the_cell_and_loses_nothing(tmp_path):
    rig = await Rig(tmp_path, FRAGILE, "python").started()
    for _ in range(2):
        await asyncio.sleep(100)
        (alarm,) = rig.alarms()
        assert "entity 2" in alarm.text
        assert "ZeroDivisionError" in alarm.text
        assert rig.ran() == [("press.1", 1), ("oven.1", 1), ("press.1", 2)]
        with pytest.raises(Refused, match="still fails"):
            await rig.act("resume")
        await rig.kill()
        await rig.started()
    await rig.kill()
    rig.edit(FRAGILE.replace("1 / (part.id - 2)", "None"))
    await rig.started()
    await rig.act("resume")
    await rig.finish()
    assert sorted(rig.ran()) == [(name, job) for name in ("oven.1", "press.1") for job in (1, 2, 3)]


@virtual
async def test_a_run_that_cannot_be_saved_is_an_alarm_and_still_recovers(tmp_path):
    text = TIMER.replace("Delay(100)", "lambda part, run: part.attrs.update(x={1}), Delay(100)")
    rig = await Rig(tmp_path, text, "python").started()
    await asyncio.sleep(10)
    await rig.stop()
    await rig.started()
    assert "with a set in it" in rig.alarms("snapshot")[0].text
    await rig.finish()
    assert len(rig.cell.tasks) == 1


# Refusals


def run_sql(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(sql)


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "text": lambda path: path.write_text("id,part\n" * 999),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:20_000]),
    "overwritten": lambda path: path.write_bytes(
        (data := path.read_bytes())[:8192] + b"\xff" * 8192 + data[16384:]
    ),
    "a step": lambda path: run_sql(path, "UPDATE steps SET time = 9 WHERE time = 10"),
    "a lost step": lambda path: run_sql(path, "DELETE FROM steps WHERE time = 10"),
    "a memory": lambda path: run_sql(path, "UPDATE devices SET memory = '{}'"),
    "a snapshot": lambda path: run_sql(path, "UPDATE snapshots SET run = substr(run, 1, 99)"),
    "a table": lambda path: run_sql(path, "DROP TABLE alarms"),
}


@pytest.mark.parametrize("damage", DAMAGE)
@virtual
async def test_a_damaged_journal_is_refused_and_left_as_it_is(tmp_path, damage):
    rig = await killed_in_mid_run(tmp_path)
    DAMAGE[damage](tmp_path / "journal.db")
    before = files(tmp_path)
    with pytest.raises(BadInput, match=r"is damaged .* Restore a backup"):
        rig.start()
    assert files(tmp_path) == before


@virtual
async def test_a_newer_journal_is_refused(tmp_path):
    rig = await killed_in_mid_run(tmp_path)
    run_sql(tmp_path / "journal.db", "PRAGMA user_version = 2")
    with pytest.raises(BadInput, match="format 2, from a newer Shopfloor"):
        rig.start()


def test_one_state_folder_has_one_daemon(tmp_path):
    with journal.lock(tmp_path), pytest.raises(Refused, match="Another Shopfloor is running"):
        journal.lock(tmp_path)
    journal.lock(tmp_path).close()


@virtual
async def test_the_journal_is_in_wal_mode(tmp_path):
    await killed_in_mid_run(tmp_path)
    assert query(tmp_path, "PRAGMA journal_mode") == [("wal",)]
