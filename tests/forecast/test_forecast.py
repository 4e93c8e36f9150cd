"""Forecasts and what-ifs from the real executive's journal, against times worked out by hand."""

import asyncio
import math
import sqlite3
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import pytest
from pytest import approx  # noqa: PT013

from controller.errors import BadInput, ShopfloorError
from drivers.handshakes.mailbox.device import SETTLE_S
from shopfloor.history.forecast import answers
from shopfloor.history.forecast.assumptions import parse_assumptions
from shopfloor.history.forecast.present import read_now
from tests.support.daemon import EXAMPLES
from tests.support.rig import Rig, build, virtual

LINE = """
time_unit = "s"
[stations.mill]
[stations.bench]
[parts.long]
route = [{ station = "mill", time = 10 }, { station = "bench", time = 4 }]
[parts.short]
route = [{ station = "mill", time = 2 }]
[parts.trim]
route = [{ station = "bench", time = 1 }]
"""
THREE = {"id": "A", "part": "long"}, {"id": "B", "part": "long", "due": 23}, ("C", "short")
FAILING = 'failures = { uptime = "exponential(40)", repair = "exponential(5)", clock = "calendar" }'


def with_mill(keys):
    return LINE.replace("[stations.mill]", f"[stations.mill]\n{keys}")


async def under_way(folder, text=LINE, orders=THREE, seconds=3):
    rig = await Rig(folder, text).started()
    await rig.order(*orders)
    await asyncio.sleep(seconds)
    return rig


async def now_of(rig):
    await rig.executive.journal.flush()
    return read_now(rig.folder, build, clock=rig.clock)


async def forecast(rig, futures=20, **options):
    return answers.forecast(await now_of(rig), futures, **options)


async def what_if(rig, futures=20, **words):
    now = await now_of(rig)
    return answers.what_if(now, parse_assumptions(now, **words), futures)


def medians(answer, side=None):
    return {order["id"]: (order[side] if side else order)["median"] for order in answer["orders"]}


def close(expected):
    return approx(expected, abs=0.01)


def assumes(answer, text):
    return any(text in assumption for assumption in answer["assumptions"])


@virtual
async def test_constant_times_give_the_ends_and_their_dates(tmp_path):
    rig = await under_way(tmp_path)
    answer = await forecast(rig)
    assert medians(answer) == close({"A": 14, "B": 24, "C": 22})
    a, b, _ = answer["orders"]
    assert (a["late_risk"], b["late_risk"], answer["futures"]) == (None, 1, 1)
    assert (b["p90_at"] - rig.clock.wall_s(), answer["all"]["p90"]) == close((21, 24))


@virtual
async def test_an_exponential_task_has_its_quantiles_however_long_it_has_run(tmp_path):
    rig = Rig(tmp_path, LINE.replace("time = 2 ", "time = 1000 "))
    rig.edit(LINE.replace("time = 2 ", 'time = "exponential(10)" '))
    await (await rig.started()).order({"id": "C", "part": "short", "due": 18})
    await asyncio.sleep(8)
    (order,) = (await forecast(rig, 1000))["orders"]
    assert order["median"] == approx(8 + 10 * math.log(2), abs=1)
    assert order["p90"] == approx(8 + 10 * math.log(10), abs=3)
    assert order["late_risk"] == approx(1 / math.e, abs=0.05)


@virtual
async def test_a_task_counts_from_when_its_device_was_given_it(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await rig.act("hold")
    await rig.order(("A", "long"))
    await asyncio.sleep(50)
    held = await forecast(rig)
    assert medians(held) == close({"A": 64})
    assert assumes(held, "held")
    await rig.act("resume")
    await asyncio.sleep(6)
    resumed = await forecast(rig)
    assert medians(resumed) == close({"A": 64})
    assert not assumes(resumed, "held")


# The repair counts from the alarm, which comes once the fault has stood for SETTLE_S.
@pytest.mark.parametrize(
    ("failures", "end"), [("", 19), ("{ uptime = 1e6, repair = 30 }", 47 + SETTLE_S)]
)
@virtual
async def test_a_fault_is_tried_again_after_what_is_left_of_a_repair(tmp_path, failures, end):
    text = with_mill(failures and f"failures = {failures}")
    rig = await under_way(tmp_path, text, [("A", "long")])
    rig.cell.plc("mill").jam()
    await asyncio.sleep(2)
    answer = await forecast(rig)
    assert medians(answer) == close({"A": end})
    assert assumes(answer, "assumed to be retried")


@pytest.mark.parametrize("more", ["", "[demand.trim]\nevery = 9"])
@virtual
async def test_an_order_that_cannot_finish_gets_no_date(tmp_path, more):
    text = LINE.replace("[stations.bench]", f"[stations.bench]\n{FAILING}") + more
    rig = await under_way(tmp_path, text)
    await rig.act("service", resource="bench", on=False)
    answer = await forecast(rig, demand=True)
    assert medians(answer) == {"A": None, "B": None, "C": close(22)}
    b = answer["orders"][1]
    assert (b["p90_at"], b["late_risk"], b["stuck_risk"]) == (None, 1, 1)
    assert "bench.1 is" in b["waits_for"]
    assert answer["all"]["median"] is None
    assert assumes(answer, "stay out of service: bench.1")


@virtual
async def test_a_drain_ends_only_what_has_begun(tmp_path):
    rig = await under_way(tmp_path)
    await rig.act("drain")
    answer = await forecast(rig)
    assert medians(answer) == {"A": close(14), "B": None, "C": None}
    assert "drain" in answer["orders"][1]["waits_for"]


@virtual
async def test_generated_demand_comes_only_when_asked_for(tmp_path):
    text = LINE + "[demand.short]\nevery = 9"
    rig = await under_way(tmp_path, text, [("A", "long", 1, 13)])
    without, included = await forecast(rig), await forecast(rig, demand=True)
    assert medians(without) == close({"A": 27})
    assert assumes(without, "not included")
    assert medians(included) == close({"A": 28})  # a customer has the mill from 12 to 14


@virtual
async def test_a_daemon_that_is_gone_is_said_to_be(tmp_path):
    rig = await under_way(tmp_path, orders=[("A", "long")])
    await rig.kill()
    await asyncio.sleep(97)
    answer = answers.forecast(read_now(tmp_path, build, clock=rig.clock))
    assert medians(answer) == close({"A": 104})
    assert assumes(answer, "not running")


@pytest.mark.parametrize(
    ("words", "ends"),
    [
        ({"down": ["mill=100"]}, {"A": 114, "B": 124, "C": 122}),
        ({"down": ["bench.1=20"]}, {"A": 27, "B": 31, "C": 22}),
        ({"rush": ["short=3"]}, {"A": 14, "B": 30, "C": 28, "rush 1": 16}),
        ({"changes": ["control.dispatch=spt"]}, {"A": 14, "B": 26, "C": 12}),
        ({"changes": ["stations.mill.machines=2"]}, {"A": 14, "B": 18, "C": 12}),
        (
            {"changes": ["stations.mill.machines=2"], "down": ["mill.1=50"], "rush": ["trim"]},
            {"A": 64, "B": 17, "C": 15, "rush 1": 4},
        ),
    ],
)
@virtual
async def test_what_if(tmp_path, words, ends):
    answer = await what_if(await under_way(tmp_path), **words)
    assert medians(answer, "what_if") == close(ends)
    present = {"A": 14, "B": 24, "C": 22}
    for order in answer["orders"][:3]:
        assert order["present"]["median"] == close(present[order["id"]])
        assert order["difference"]["mean"] == close(ends[order["id"]] - present[order["id"]])
    totals = {name: total["what_if"]["mean"] for name, total in answer["totals"].items()}
    assert totals["time_to_finish"] == close(max(ends[name] for name in present) - 3)
    assert totals["tardiness"] == close(max(0, ends["B"] - 23))


@virtual
async def test_both_scenarios_get_the_same_random_numbers(tmp_path):
    """An outage of the first machine then puts all off by just its length, in every rollout."""
    text = with_mill('failures = { uptime = "exponential(15)", repair = "exponential(5)" }')
    rig = await under_way(tmp_path, text.replace("time = 10", 'time = "uniform(5, 25)"'))
    total = (await what_if(rig, 40, down=["mill=200"]))["totals"]["time_to_finish"]
    assert total["present"]["ci95"] > 1
    assert total["difference"] == close({"mean": 200, "ci95": 0})


CELL = (EXAMPLES / "cell.toml").read_text()
CELL_ORDERS = ("A", "cover", 2), ("B", "shaft")


@virtual
async def test_the_example_cell_ends_as_forecast_and_is_not_touched(tmp_path):
    def seen():
        with closing(sqlite3.connect(tmp_path / "journal.db")) as database:
            return list(database.iterdump()), [plc.changes for plc in rig.cell.plcs.values()]

    rig = await under_way(tmp_path, CELL, CELL_ORDERS, 75.3)
    await rig.executive.journal.flush()
    before = seen()
    told = await forecast(rig)
    supposed = await what_if(
        rig, down=["vehicle=300"], rush=["gear"], changes=["control.dispatch=spt"]
    )
    assert seen() == before
    assert 250 < supposed["totals"]["time_to_finish"]["difference"]["mean"] < 600
    await rig.finish()
    done = (
        event for event in rig.events if event.kind == "order" and event.data["state"] == "done"
    )
    assert medians(told) == close({event.data["id"]: event.time for event in done})


@virtual
async def test_look_ahead_follows_its_present_plan(tmp_path):
    async def adviser(stretch, seconds):
        return {"takes": [["mill", 3, 0], ["mill", 2, 0], ["mill", 1, 0]]}

    rig = await Rig(tmp_path, LINE + '[control.look_ahead]\nobjective = "makespan"').started()
    rig.executive.look_ahead.worker = adviser
    await asyncio.sleep(1)
    await rig.order(*THREE)
    await asyncio.sleep(1)
    answer = await what_if(rig, down=["mill=5"])
    assert medians(answer, "present") == close({"C": 3, "B": 17, "A": 27})
    assert medians(answer, "what_if") == close({"C": 8, "B": 22, "A": 32})
    assert assumes(answer, "Look-ahead")


@virtual
async def test_material_comes_only_as_the_supply_says(tmp_path):
    text = LINE.replace("[parts.short]", "[parts.bar]\n[supply.bar]\n[parts.short]\nneeds.bar = 1")
    answer = await what_if(await under_way(tmp_path, text), changes=["supply.bar.every=50"])
    assert medians(answer, "present") == {"A": close(14), "B": close(24), "C": None}
    assert medians(answer, "what_if") == close({"A": 14, "B": 24, "C": 55})
    assert "bar" in answer["orders"][2]["present"]["waits_for"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({}, "no change to try"),
        ({"changes": ["stations.mil.machines=3"]}, "Did you mean 'mill'"),
        ({"down": ["mil=5"]}, "Did you mean 'mill'"),
        ({"down": ["mill=nan"]}, "a time above 0"),
        ({"down": ["mill"]}, "as mill.1=120"),
        ({"rush": ["lung"]}, "Did you mean 'long'"),
        ({"rush": ["long=0"]}, "quantity"),
        ({"changes": ["control.dispatch=sptt"]}, "Did you mean 'spt'"),
        ({"changes": ["time_unit=h"]}, "cannot change that"),
        ({"changes": ["control.look_ahead.objective=makespan"]}, "does not simulate look-ahead"),
        ({"changes": ["control.dispatch=rules.py:mine"]}, "no new Python"),
        ({"changes": ['code."rules.py"="x = 1"']}, "no new Python"),
    ],
)
@virtual
async def test_what_cannot_be_assumed(tmp_path, words, message):
    with pytest.raises(BadInput, match=message):
        await what_if(await under_way(tmp_path), **words)


@virtual
async def test_too_few_rollouts_in_the_time_give_no_answer(tmp_path):
    with pytest.raises(ShopfloorError, match="Only 0 simulations"):
        await forecast(await under_way(tmp_path), seconds=-1)


@virtual
async def test_on_a_busy_core_the_fewest_rollouts_get_more_time(tmp_path, monkeypatch):
    rig = await under_way(tmp_path, with_mill(FAILING))
    # Each rollout takes a second, in which the process gets a quarter of the core.
    clock = SimpleNamespace(monotonic=count().__next__, process_time=count(0, 0.25).__next__)
    monkeypatch.setattr(answers, "time", clock)
    assert (await forecast(rig, seconds=10))["futures"] == answers.MIN_ROLLOUTS
