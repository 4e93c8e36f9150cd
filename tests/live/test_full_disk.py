"""An operator can stop the cell while the journal cannot be written."""

import asyncio
import errno
from pathlib import Path

import pytest

from controller.errors import ShopfloorError
from drivers.handshakes import wire
from tests.support.invariants import query
from tests.support.rig import Rig, virtual
from tests.support.small_plants import LINE


async def with_a_full_disk(folder, noticed):
    """The mill works on the first of two jobs. Until a commit fails, the disk seems to be well."""
    rig = await Rig(folder, LINE, hold_after_s=4 if noticed else 300).started()
    await rig.order(("A", "housing", 2))
    await asyncio.sleep(1)
    rig.disk_error = "No space left on device"
    if noticed:
        await rig.until(lambda: rig.alarms("journal"))
    return rig


@pytest.mark.parametrize("noticed", [True, False])
@pytest.mark.parametrize("end", ["kill", "stop"])
@virtual
async def test_a_hold_survives_a_restart(tmp_path, noticed, end):
    rig = await with_a_full_disk(tmp_path, noticed)
    await rig.act("hold")
    await getattr(rig, end)()
    rig.disk_error, rig.settings = None, {}
    for _ in range(2):
        await rig.started()
        await asyncio.sleep(30)
        assert (rig.status["state"], rig.ran()) == ("held", [("mill.1", 1)])
        assert "while the journal could not be written" in rig.alarms("outage")[0].text
        await rig.kill()
    await rig.started()
    await rig.act("resume")
    await rig.kill()
    await rig.started()
    await rig.finish()
    assert len(rig.ran()) == 4


@pytest.mark.parametrize("noticed", [True, False])
@virtual
async def test_an_abort_stops_the_machine_and_is_journalled_later(tmp_path, noticed):
    rig = await with_a_full_disk(tmp_path, noticed)
    await rig.act("abort", task=1)
    await asyncio.sleep(3.5)
    assert [task.result for task in rig.cell.tasks] == [wire.ABORTED]
    rig.disk_error = None
    await rig.until(lambda: rig.alarms("aborted"))
    await asyncio.sleep(1)
    await rig.kill()
    await rig.started()
    assert rig.status["state"] == "running"
    assert query(tmp_path, "SELECT act FROM acts") == [("orders",), ("abort",)]


@virtual
async def test_an_abort_that_was_never_journalled_is_known_after_a_restart(tmp_path):
    rig = await with_a_full_disk(tmp_path, noticed=True)
    await rig.act("abort", task=1)
    await asyncio.sleep(3.5)
    await rig.kill()
    rig.disk_error, rig.settings = None, {}
    await rig.started()
    await rig.until(lambda: rig.alarms("aborted"))
    assert (rig.status["state"], rig.ran()) == ("held", [("mill.1", 1)])


@virtual
async def test_a_hold_that_cannot_be_kept_says_so(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    rig = await with_a_full_disk(tmp_path, noticed=True)
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(ShopfloorError, match="a restart would undo it"):
        await rig.act("hold")
    assert rig.executive.hold.active


@virtual
async def test_the_order_that_finds_the_disk_full_is_told_and_may_be_sent_again(tmp_path):
    rig = await with_a_full_disk(tmp_path, noticed=False)
    with pytest.raises(ShopfloorError, match="No space left"):
        await rig.order(("B", "housing"))
    await rig.act("abort", task=1)
    await asyncio.sleep(3.5)
    assert [task["state"] for task in rig.status["tasks"]] == ["sent"]
    rig.disk_error = None
    await asyncio.sleep(2)
    await rig.order(("B", "housing"))
    assert query(tmp_path, "SELECT id FROM orders") == [("A",), ("B",)]


@virtual
async def test_a_new_journal_beside_a_rescued_one_starts_held(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state-rescued-20270304-120000.db").touch()
    rig = await Rig(tmp_path / "state", LINE).started()
    await rig.order(("A", "housing"))
    await asyncio.sleep(5)
    assert rig.ran() == []
    assert "state-rescued-20270304-120000.db" in rig.alarms("outage")[0].text
    await rig.act("resume")
    await rig.kill()
    await rig.start().finish()
    assert len(rig.ran()) == 2
