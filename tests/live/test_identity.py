"""A machine whose address has changed, a PLC that is gone, and a result that came too late."""

import asyncio

import pytest

from controller.errors import Refused
from drivers.handshakes import wire
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE

PRESS = """
from shopfloor import Create, Model, Pending, QueSeize, Release
model = Model("press", resources={"press": 1})
model.flow(
    Create(every=1, first=0, limit=2),
    QueSeize("press"), Pending("press", "process", takes=10), Release("press"),
)
"""


def listed(rig):
    return {(alarm.kind, alarm.subject) for alarm in rig.alarms()}


async def restart(rig, **addresses):
    await rig.kill()
    rig.addresses.update(addresses)
    await rig.started()
    await asyncio.sleep(1)


async def working(folder, text=LINE, quantity=1):
    """The mill is in the middle of task 1."""
    rig = await Rig(folder, text).started()
    await rig.order(("A", "housing", quantity))
    await asyncio.sleep(3)
    return rig


@virtual
async def test_a_machine_with_a_new_address_is_left_alone_until_it_is_confirmed(tmp_path):
    rig = await working(tmp_path)
    await restart(rig, mill="elsewhere")
    words = rig.cell.plc("mill").read(0, 16)
    assert listed(rig) == {("changed address", "mill.1"), ("in doubt", "task 1")}
    assert "was mill, and the config now gives elsewhere" in rig.alarms("changed address")[0].text
    await asyncio.sleep(10)  # the operator sees the mill finish
    await rig.act("resolve", task=1, how="done")
    await rig.order(("B", "housing"))
    await asyncio.sleep(60)
    await restart(rig)
    assert listed(rig) == {("changed address", "mill.1")}
    assert rig.ran() == [("mill.1", 1), ("bench.1", 1)]
    assert rig.cell.plc("mill").read(0, 16) == words

    await rig.act("resync", resource="mill")
    await restart(rig)
    await rig.finish()
    assert (rig.ran("mill"), listed(rig)) == ([("mill.1", 1), ("mill.1", 2)], set())


@virtual
async def test_an_address_that_is_put_back_needs_no_confirmation(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await asyncio.sleep(1)
    await restart(rig, mill="a typing error")
    await restart(rig, mill="mill")
    await rig.order(("A", "housing"))
    await rig.finish()
    assert (len(rig.ran()), listed(rig)) == (2, set())


@virtual
async def test_an_address_is_remembered_while_its_machine_is_only_timed(tmp_path):
    rig = await Rig(tmp_path, LINE).started()
    await asyncio.sleep(1)
    rig.timed.add("mill")
    await restart(rig)
    assert listed(rig) == set()
    rig.timed.clear()
    await restart(rig, mill="elsewhere")
    assert listed(rig) == {("changed address", "mill.1")}


@virtual
async def test_the_other_machine_takes_the_work_of_an_abandoned_one(tmp_path):
    text = LINE.replace("[stations.mill]", "[stations.mill]\nmachines = 2")
    rig = await working(tmp_path, text)
    with pytest.raises(Refused, match=r"mill\.1 still answers"):
        await rig.act("abandon", resource="mill.1")
    rig.links["mill", 1].down = True
    await rig.until(lambda: rig.alarms("link down"))
    await rig.act("abandon", resource="mill.1")
    await restart(rig)
    assert listed(rig) == {("abandoned", "mill.1"), ("in doubt", "task 1")}
    assert "its PLC was abandoned" in rig.alarms("in doubt")[0].text
    rig.operator.remove(1)
    await rig.act("resolve", task=1, how="scrap")
    await rig.finish()
    assert rig.ran("mill") == [("mill.1", 1), ("mill.2", 2)]
    assert query(tmp_path, "SELECT outcome FROM tasks WHERE task = 1") == [("doubt",)]


@pytest.mark.parametrize("act", ["resync", "service"])
@virtual
async def test_an_abandoned_plc_that_answers_again_gets_no_work_until_it_is_taken_back(
    tmp_path, act
):
    text, kind = (PRESS, "python") if act == "resync" else (LINE, "plant")
    name, rig = "press" if act == "resync" else "mill", await Rig(tmp_path, text, kind).started()
    if kind == "plant":
        await rig.order(("A", "housing", 2))
    await asyncio.sleep(3)
    rig.links[name, 1].down = True
    await asyncio.sleep(10)
    await rig.act("abandon", resource=name)
    rig.links[name, 1].down = False
    await rig.act("resolve", task=1, how="done")
    await asyncio.sleep(60)
    assert len(rig.ran(name)) == 1
    await rig.act(act, resource=name, **({"on": True} if act == "service" else {}))
    await rig.finish()
    assert (len(rig.ran(name)), listed(rig)) == (2, set())


@virtual
async def test_a_result_that_comes_after_its_task_was_taken_as_done_holds_the_cell(tmp_path):
    rig = await working(tmp_path)
    await rig.until(lambda: rig.ran("bench"), every_s=0.05)
    plc = rig.cell.plc("mill")
    plc._words[wire.RESULT] = 77
    plc.publish()
    await asyncio.sleep(1)
    assert (rig.status["state"], listed(rig)) == ("held", {("late result", "mill.1")})
    await rig.act("resume")
    assert listed(rig) == set()


@virtual
async def test_a_resync_does_not_accept_the_plc_of_another_machine(tmp_path):
    rig = Rig(tmp_path, LINE)
    for number, plc in enumerate(rig.cell.plcs.values(), 7):
        plc.use_version_2(number)
    await rig.started()
    await asyncio.sleep(1)
    mill, bench = rig.links["mill", 1], rig.links["bench", 1]
    mill.plc, bench.plc = bench.plc, mill.plc
    await rig.until(lambda: len(rig.alarms("wrong device")) == 2)
    await rig.order(("A", "housing"))
    with pytest.raises(Refused, match=r"number 8, which belongs to bench\.1"):
        await rig.act("resync", resource="mill")
    await asyncio.sleep(30)
    assert rig.ran() == []
    mill.plc, bench.plc = bench.plc, mill.plc
    await rig.finish()
    assert (rig.ran(), listed(rig)) == ([("mill.1", 1), ("bench.1", 1)], set())
