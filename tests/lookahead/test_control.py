import asyncio
import os
import signal
from pathlib import Path

import pytest

from shopfloor.daemon import look_ahead
from tests.lookahead.test_decisions import TWO_STAGES
from tests.support import invariants
from tests.support.advised import AdvisedRig, ErraticRig, looking_ahead
from tests.support.daemon import TIMED_LINE, Site, until
from tests.support.rig import virtual
from tests.support.trials import in_scratch_folder, trial_with_faults

ORDERS = ("A", "slow_start"), ("B", "slow_end")
WITH_A_SAW = TWO_STAGES.replace("bench = {}", "bench = {}, saw = {}") + (
    'parts.rod.route = [{ station = "saw", time = 3 }]'
)


def milled(rig):
    return [
        (task.args[1], round(task.start, 6)) for task in rig.cell.tasks if task.device == "mill"
    ]


@virtual
async def test_the_workers_plan_is_followed_and_other_commands_do_not_wait_for_it(tmp_path):
    rig = await AdvisedRig(tmp_path, WITH_A_SAW).started()
    await rig.order(*ORDERS, ("C", "rod"))
    await rig.finish()
    assert milled(rig)[0] == (2, 0.3)
    assert [task.start for task in rig.cell.tasks if task.device == "saw"] == [0]
    invariants.check_replay(tmp_path)


async def late(stretch, seconds):
    await asyncio.sleep(60)


async def broken(stretch, seconds):
    raise OSError("broken pipe")


@pytest.mark.parametrize(("worker", "decided_s"), [(late, 0.4), (broken, 0), (None, 0)])
@virtual
async def test_without_an_answer_in_time_the_plain_rule_decides(tmp_path, worker, decided_s):
    rig = await AdvisedRig(tmp_path, TWO_STAGES).started()
    rig.executive.look_ahead.worker = worker
    await rig.order(*ORDERS)
    await rig.finish()
    assert milled(rig)[0] == (1, decided_s)
    assert rig.status["look_ahead"]["by_rule"] == rig.status["look_ahead"]["decisions"] > 0


@pytest.mark.parametrize("killed_s", [0.1, 0.5])
@virtual
async def test_a_decision_outlives_a_crash_whether_open_or_made(tmp_path, killed_s):
    rig = await AdvisedRig(tmp_path, TWO_STAGES).started()
    await rig.order(*ORDERS)
    await asyncio.sleep(killed_s)
    await rig.kill()
    await rig.start().finish()
    assert [job for job, _ in milled(rig)] == [2, 1]


@virtual
async def test_a_machine_stops_waiting_for_a_job_whose_plc_has_gone_silent(tmp_path):
    text = """
    time_unit = "s"
    stations = { saw = {}, mill = {}, oven = {} }
    parts.block.route = [{ station = "mill", time = 100 }]
    parts.long.route = [
      { station = "saw", time = 10 },
      { station = "mill", time = 1 },
      { station = "oven", time = 99 },
    ]
    """
    rig = await AdvisedRig(tmp_path, text).started()
    await rig.order(("A", "block"), ("B", "long"))
    await asyncio.sleep(5)
    assert milled(rig) == []
    rig.links["saw", 1].down = True
    await asyncio.sleep(5)
    assert [job for job, _ in milled(rig)] == [1]


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_shift_with_an_erratic_worker_loses_nothing(seed):
    assert in_scratch_folder(trial_with_faults, seed, ErraticRig)["tasks"]


@pytest.mark.parametrize("count", [0, 1, 500, 501, 1234])
def test_a_long_question_is_split_with_each_step_once_and_one_deadline(count):
    parts = list(look_ahead._parts(9.0, list(range(count)), "snapshot"))
    assert [step for part in parts for step in part["steps"]] == list(range(count))
    assert max(len(part["steps"]) for part in parts) <= look_ahead.STEPS_A_PART
    assert parts[0]["snapshot"] == "snapshot"
    assert [part.get("until_s") for part in parts] == [None] * (len(parts) - 1) + [9.0]


def workers(daemon):
    pid = daemon.popen.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="finds processes through /proc")
def test_a_real_worker_decides_is_replaced_when_killed_and_ends_with_the_daemon(tmp_path):
    quick = TWO_STAGES.replace("time = 9", "time = 0.09").replace("time = 1", "time = 0.01")

    def first_made(number):
        names = f"A{number}", f"B{number}"
        orders = [{"id": name, "part": part} for name, (_, part) in zip(names, ORDERS, strict=True)]
        site.ask("add orders", orders=orders)
        sql = "SELECT part FROM orders WHERE id IN (?, ?) AND state = 'done' ORDER BY ended"
        until(lambda: len(invariants.query(site.state, sql, *names)) == 2)
        # Only the mill's choice counts. After a slow answer, the bench may take either job.
        sql = "SELECT part FROM activity WHERE resource = 'mill.1' AND kind = 'process'"
        return invariants.query(site.state, f"{sql} ORDER BY started")[-2][0]

    with Site(tmp_path) as site:
        site.configure(looking_ahead(quick, deadline_ms=60_000), devices=TIMED_LINE)
        daemon = site.run().started()
        assert first_made(0) == "slow_end"
        (worker,) = workers(daemon)
        os.kill(worker, signal.SIGKILL)
        assert "SIGKILL" in until(lambda: daemon.logged("worker failed"))[0]["cause"]
        numbers = iter(range(1, 10**6))
        until(lambda: first_made(next(numbers)) == "slow_end")
        assert site.status()["look_ahead"]["by_rule"]
        assert [alarm["kind"] for alarm in daemon.logged("alarm")] == ["worker"]
        assert not site.alarms()
        (worker,) = workers(daemon)
        daemon.kill()
        until(lambda: not is_alive(worker))
        assert site.spawn("replay", site.config).result()
