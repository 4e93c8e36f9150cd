"""A large run is saved by a child process and rebuilt by a thread, so these run in real time."""

import asyncio
import gc
import json
import os
import random
import signal
import time
import weakref

import pytest
import structlog

from controller.errors import ModelError
from controller.journal import reading
from controller.live import background, engine, garbage, pauses
from controller.live.engine import Engine
from controller.live.history import Event
from shopfloor.daemon import logs
from tests.support import invariants
from tests.support.rig import Rig
from tests.support.small_plants import LINE

QUICK = LINE.replace("10", "0.01").replace("4", "0.01")


@pytest.fixture(autouse=True)
def every_run_is_large(monkeypatch):
    monkeypatch.setattr(engine, "LARGE_ENTITIES", -1)


async def started(folder, text=QUICK):
    rig = Rig(folder, text).start()
    rig.executive.engine.background = True
    await asyncio.sleep(0)
    return rig


def snapshots(rig):
    return [step for (step,) in invariants.query(rig.folder, "SELECT step FROM snapshots")]


def in_the_child(monkeypatch, work):
    packed = Engine._packed
    monkeypatch.setattr(Engine, "_packed", lambda self: (work(), packed(self))[1])


def test_steps_go_on_while_a_child_saves_and_a_restart_replays_only_those(tmp_path, monkeypatch):
    def wait_for_the_parent():
        while not (tmp_path / "go").exists():
            time.sleep(0.01)

    async def scene():
        rig = await started(tmp_path)
        await rig.order(("A", "housing", 2))
        live = rig.executive.engine
        saved_step, saving = (
            live.last_step,
            asyncio.ensure_future(live.take_snapshot_in_background()),
        )
        await asyncio.sleep(0)
        await rig.order(("B", "housing", 2))
        (tmp_path / "go").touch()
        await saving
        await rig.executive.journal.flush()
        assert snapshots(rig) == [0, live.segment.snapshot.step]
        assert saved_step <= live.segment.snapshot.step < live.segment.steps[0].number
        assert live.segment.snapshot.step + len(live.segment.steps) == live.last_step
        await rig.kill()
        await rig.started()
        await rig.finish()
        assert [job for _, job in rig.ran("mill")] == [1, 2, 3, 4]
        invariants.check_replay(tmp_path)

    in_the_child(monkeypatch, wait_for_the_parent)
    asyncio.run(scene())


@pytest.mark.parametrize(
    "fate",
    [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: time.sleep(100)],
    ids=["dies", "is too slow"],
)
def test_a_stop_is_clean_and_loses_nothing_if_the_child(tmp_path, monkeypatch, fate):
    async def scene():
        rig = await started(tmp_path, LINE)
        await rig.order(("A", "housing", 2))
        await rig.stop()
        assert snapshots(rig) == [0]
        assert reading.load(tmp_path).segment.steps
        assert list(rig.start().run.state.orders) == ["A"]
        await rig.kill()

    monkeypatch.setattr("controller.live.sliced_work.LAST_SNAPSHOT_S", 0.3)
    in_the_child(monkeypatch, fate)
    asyncio.run(scene())


def test_the_child_tells_why_a_run_cannot_be_saved(tmp_path):
    async def scene():
        rig = await started(tmp_path, LINE)
        await rig.order(("A", "housing"))
        rig.run.state.jobs[1].attrs["odd"] = set()
        with pytest.raises(ModelError, match="cannot be saved with a set"):
            await rig.executive.engine.take_snapshot_in_background()
        await rig.kill()

    asyncio.run(scene())


def test_the_child_keeps_no_file_of_the_daemon_open(tmp_path):
    def is_open(descriptor):
        try:
            return bool(os.fstat(descriptor))
        except OSError:
            return False

    with (tmp_path / "lock").open("w") as lock:
        seen = asyncio.run(background.in_child(lambda: bytes([is_open(lock.fileno())])))
    assert seen == b"\0"


def test_an_action_waits_for_the_rebuild_after_a_model_error(tmp_path):
    async def scene():
        rig = await started(tmp_path)
        rig.model.components.rules.static["mill"] = lambda job, run: 1 / (job.order.name != "bad")
        await rig.act("hold")
        await rig.order(("A", "housing", 2))
        half_changed = rig.run
        with pytest.raises(ModelError):
            await rig.order(("bad", "housing"))
        assert rig.run is half_changed  # the turn has not waited for the rebuild
        assert rig.status["state"] == "held"
        await rig.act("resume")
        assert "bad" not in rig.run.state.orders
        await rig.until(lambda: not half_changed.state.jobs, 0.01)
        await rig.finish()
        assert [job for _, job in rig.ran("mill")] == [1, 2]

    asyncio.run(scene())


def test_json_in_pieces_is_that_of_the_library(monkeypatch):
    def value(depth):
        kind, size = rng.randrange(3) if depth else 0, rng.randrange(5)
        if kind == 1:
            return [value(depth - 1) for _ in range(size)]
        if kind == 2:
            return {f'é"{key}': value(depth - 1) for key in range(size)}
        return rng.choice([None, True, 7, rng.random(), "\ud800]"])

    rng = random.Random(1)
    monkeypatch.setattr(background, "ITEMS_PER_PIECE", 2)
    for data in (value(4) for _ in range(200)):
        assert "".join(background.json_pieces(data)) == json.dumps(data)
        assert background.parse_json(json.dumps(data)) == data


def test_a_cycle_that_was_frozen_is_freed_once_the_run_is_small(monkeypatch):
    class Cycle:
        def __init__(self):
            self.itself, self.load = self, [[] for _ in range(5000)]

    async def scene():
        gc.collect()  # it also gives back spare blocks, which would hide the leak
        small = []
        keeper = asyncio.create_task(garbage.keep_passes_short(lambda: bool(small)))
        await asyncio.sleep(0)
        cycle = Cycle()
        gc.collect()  # a long pass, which it survives
        cycle = weakref.ref(cycle)
        gc.collect()
        await asyncio.sleep(0.01)
        assert cycle()
        small.append(True)
        await asyncio.sleep(0.01)
        assert not cycle()
        keeper.cancel()

    monkeypatch.setattr(garbage, "LONG_PASS_S", -1)
    monkeypatch.setattr(garbage, "LEAK_CHECK_S", 0)
    monkeypatch.setattr(garbage, "LEAKED_BLOCKS", 2000)
    try:
        asyncio.run(scene())
    finally:
        gc.unfreeze()


def test_a_pause_is_measured():
    async def scene():
        watch = asyncio.create_task(found.watch())
        await asyncio.sleep(0)
        time.sleep(0.3)
        await asyncio.sleep(0.01)
        watch.cancel()

    found = pauses.Pauses()
    asyncio.run(scene())
    assert found.longest_s >= 0.3 - pauses.SAMPLE_S
    assert found.long_count >= 1


def test_the_log_counts_the_lines_on_orders_that_it_leaves_out(monkeypatch):
    captured, now_s = structlog.testing.CapturingLogger(), [0.0]
    monkeypatch.setattr(logs, "log", captured)
    monkeypatch.setattr(logs, "ORDER_LINES", 3)
    listener = logs.EventLog(lambda: now_s[0])
    for number in range(11):
        now_s[0] = float(number == 10)
        listener(Event("order", 0, {"id": number, "state": "waiting", "delivered": 0}))
    lines = [(call.kwargs["id"], call.kwargs.get("left_out")) for call in captured.calls]
    assert lines == [(0, None), (1, None), (2, None), (10, 7)]
