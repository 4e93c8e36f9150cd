"""`backup` and `restore`, and the commands that read a journal, as other users and on bad disks."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

from controller.errors import ShopfloorError
from controller.journal import journal, reading
from shopfloor.daemon.folders import claimed
from tests.daemon.test_troubles import filled, small_disk
from tests.support.command import shopfloor
from tests.support.daemon import TIMED_LINE, Site, until

SERVICE = 12345  # a user's number
READERS = (
    ("report", "-o", "report.html"),
    ("export", "-o", "history"),
    ("backup", "-o", "copy.db"),
    ("replay",),
    ("forecast", "--futures", "20"),
)

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can own files for others")


def orders(site, *names):
    rows = (f"{name},housing,{0 if name == 'A' else 1e6}" for name in names)
    return site.orders(*rows, header="id,part,release")


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A killed cell with the orders A, B and C, and a backup from before C."""
    with Site(tmp_path_factory.mktemp("killed")) as site:
        site.configure(devices=TIMED_LINE)
        daemon = site.run("--orders", orders(site, "A", "B")).started()
        until(lambda: site.query("SELECT 1 FROM orders WHERE state = 'done'"))
        assert shopfloor("backup", site.config, "-o", site.folder / "backup.db").code == 0
        assert shopfloor("orders", "add", orders(site, "C"), "-c", site.config).code == 0
        daemon.kill()
    (site.state / "operator.sock").unlink()
    (site.state / "token").write_text("secret")
    return site.folder


@pytest.fixture
def cell(site, killed):
    shutil.copytree(killed, site.folder, dirs_exist_ok=True)
    return site


def ids(folder):
    with reading.reading(folder) as database:
        return "".join(name for (name,) in database.execute("SELECT id FROM orders ORDER BY id"))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "shm" not in path.name)
    return {path: path.read_bytes() for path in files}


def stop_cleanly(state):
    with closing(sqlite3.connect(state / "journal.db")) as database:
        database.execute("SELECT * FROM meta").fetchall()
    assert not (state / "journal.db-wal").exists()


def give_to_the_service(state):
    for path in (state, *state.iterdir()):
        os.chown(path, SERVICE, os.getegid())
        path.chmod(0o750 if path == state else 0o640)


def read_with_every_command(*prefix):
    """In one process, since each would take long to start."""
    code = f"from shopfloor.cli import main\nfor words in {READERS}: assert not main(list(words))"
    done = subprocess.run([*prefix, sys.executable, "-c", code], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    Path("copy.db").rename("journal.db")
    assert ids(Path()) == "ABC"


# Backups


def test_a_backup_is_synced_before_it_is_named_and_its_folder_afterwards(cell, monkeypatch):
    synced, target = [], cell.folder / "copy.db"

    def fsync(descriptor):
        synced.append((os.fstat(descriptor).st_ino, target.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    assert shopfloor("backup", "-o", target).code == 0
    assert synced == [(target.stat().st_ino, False), (cell.folder.stat().st_ino, True)]


def test_restore_keeps_the_tokens_and_the_old_journal_and_the_cell_starts_held(cell):
    result = shopfloor("restore", "config.toml", "backup.db", "--json").json
    assert (ids(cell.state), ids(Path(result["replaced"]))) == ("AB", "ABC")
    assert (cell.state / "token").read_text() == "secret"
    cell.run().started()
    (alarm,) = cell.alarms()
    assert (alarm["kind"], cell.status()["state"]) == ("restored", "held")
    assert "may be made twice: 1 open order ('B')" in alarm["text"]
    assert "Another Shopfloor is running" in shopfloor("restore", "backup.db").err


@pytest.mark.parametrize("old", ["gone", "damaged"])
def test_restore_needs_no_old_journal(cell, old):
    if old == "gone":
        shutil.rmtree(cell.state)
    else:
        (cell.state / "journal.db").write_text("ruins")
    replaced = shopfloor("restore", "backup.db", "--json").json["replaced"]
    assert ids(cell.state) == "AB"
    assert (replaced and Path(replaced, "journal.db").read_text()) == {"damaged": "ruins"}.get(old)


def test_restore_takes_a_journal_together_with_its_log(cell):
    cell.state.rename("old")
    Path("old/journal.db-shm").unlink()
    before = contents(Path("old"))
    assert shopfloor("restore", "old/journal.db").code == 0
    assert (ids(cell.state), contents(Path("old"))) == ("ABC", before)


def test_restore_refuses_a_bad_file_and_changes_nothing(cell):
    good = Path("backup.db").read_bytes()
    bad = {
        b"": "not a Shopfloor journal",
        b"id,part\n" * 999: "not a database",
        good[:20_000]: "malformed",
        good[:-4096] + b"\xff" * 4096: "cannot be restored",
        good[:63] + b"\x02" + good[64:]: "from a newer Shopfloor",
    }
    before = contents(cell.state), sorted(cell.state.iterdir())
    for data, cause in bad.items():
        Path("bad.db").write_bytes(data)
        answer = shopfloor("restore", "bad.db")
        assert (answer.code, cause in answer.err) == (2, True), answer.err
    assert "no such file" in shopfloor("restore", "missing.db").err
    assert (contents(cell.state), sorted(cell.state.iterdir())) == before


class Killed(BaseException):
    pass


def test_a_restore_that_is_killed_at_any_step_leaves_the_old_or_the_new(cell, killed, monkeypatch):
    outcomes = []

    def step(real):
        def call(*args, **keys):
            if next(steps_left) <= 0:
                raise Killed
            return real(*args, **keys)

        return call

    for last in count():
        shutil.rmtree(cell.state)
        shutil.copytree(killed / "state", cell.state)
        steps_left = count(last, -1)
        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(os, "fsync", step(int))
            for name in ("rename", "unlink", "rmdir"):
                patch.setattr(os, name, step(getattr(os, name)))
            assert shopfloor("restore", "backup.db").code == 0
            break
        with claimed(cell.state, "control"):
            kept = [ids(path.parent) for path in cell.state.glob("replaced-*/journal.db")]
            outcomes.append((ids(cell.state), *kept))
    assert set(outcomes) == {("ABC",), ("AB", "ABC")}


@needs_root
@pytest.mark.parametrize("missing", [(), ("lock", "journal.db")])
def test_what_root_restores_belongs_to_the_service(cell, missing):
    give_to_the_service(cell.state)
    for name in missing:
        (cell.state / name).unlink()
    assert shopfloor("restore", "backup.db").code == 0
    assert {path.stat().st_uid for path in cell.state.rglob("*")} == {SERVICE}


# Other users


@needs_root
@pytest.mark.parametrize("end", ["stopped", "killed", "running"])
def test_a_member_of_the_group_can_read(cell, tool, end):
    if end == "stopped":
        stop_cleanly(cell.state)
    if end == "running":
        cell.run().started()
    give_to_the_service(cell.state)
    read_with_every_command(tool("setpriv"), "--bounding-set=-all", "--inh-caps=-all")


@needs_root
def test_root_leaves_no_file_in_a_stopped_cell(cell):
    stop_cleanly(cell.state)
    give_to_the_service(cell.state)
    before = sorted(cell.state.iterdir())
    assert shopfloor("report").code == 0
    assert sorted(cell.state.iterdir()) == before


def test_a_daemon_that_starts_and_stops_does_not_disturb_an_unshared_reader(cell):
    stop_cleanly(cell.state)
    with reading.reading_file(cell.state / "journal.db", backup=True) as database:
        daemon = cell.run("--orders", orders(cell, "D")).started()
        until(lambda: len(cell.ask("orders")["orders"]) == 4)
        daemon.stop()
        assert database.execute("SELECT count(*) FROM orders").fetchone() == (3,)
    assert ids(cell.state) == "ABCD"


def test_an_unshared_reader_notices_any_other_writer(cell):
    stop_cleanly(cell.state)
    path = cell.state / "journal.db"
    with (
        pytest.raises(ShopfloorError, match="changed while it was read"),
        reading.reading_file(path, backup=True),
        closing(sqlite3.connect(path, isolation_level=None)) as other,
    ):
        other.execute("CREATE TABLE mine (a)")


# Full disks


@contextmanager
def on_a_small_disk(state):
    former = state.rename(state.with_name("former"))
    with small_disk(state) as mounted:
        if not mounted:
            pytest.skip("this user cannot mount a small disk")
        shutil.copytree(former, state, dirs_exist_ok=True)
        yield


def remount(folder, options):
    subprocess.run(["mount", "-o", f"remount,{options}", folder], check=True)


@contextmanager
def no_inodes(folder):
    found = os.statvfs(folder)
    remount(folder, f"nr_inodes={found.f_files - found.f_ffree}")
    yield
    remount(folder, "nr_inodes=1000")


@pytest.mark.parametrize("end", ["stopped", "killed"])
@pytest.mark.parametrize("lack", [filled, no_inodes])
def test_on_a_full_disk_the_journal_is_read_and_the_cell_comes_up_held(cell, lack, end):
    with on_a_small_disk(cell.state):
        if end == "stopped":
            stop_cleanly(cell.state)
        with lack(cell.state):
            assert shopfloor("backup", "-o", "copy.db").code == 0
            assert "the disk is full" in shopfloor("backup", "-o", "state/copy.db").err
            assert "the disk is full" in shopfloor("restore", "backup.db").err
            assert ids(cell.state) == "ABC"
            if lack is no_inodes:  # the operator's socket needs one
                return
            cell.run().started()
            (alarm,) = until(lambda: cell.alarms("journal"))
            assert "the disk is full" in alarm["text"]
            assert len(cell.ask("orders")["orders"]) == 3
        until(lambda: not cell.alarms("journal"))


def test_a_limit_on_file_sizes_is_not_taken_for_damage(cell):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))

    def run(*words):
        command = [sys.executable, "-m", "shopfloor", *words]
        return subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)

    assert run("replay").returncode == 0
    assert "the disk is full for this process" in run("backup", "-o", "copy.db").stderr


def test_a_read_only_disk_is_read_and_named(cell):
    with on_a_small_disk(cell.state):
        remount(cell.state, "ro")
        assert ids(cell.state) == "ABC"
        with pytest.raises(ShopfloorError, match="Read-only file system"):
            journal.lock(cell.state)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("SQLITE_IOERR_READ", "kernel's log"), ("SQLITE_BUSY", "locked"), ("SQLITE_FULL", "is full")],
)
def test_a_failure_of_the_disk_is_not_damage_and_is_tried_again_by_systemd(tmp_path, name, cause):
    error = sqlite3.OperationalError("what SQLite said")
    error.sqlite_errorname = name
    told = reading.explained(error, tmp_path / "journal.db")
    assert (cause in str(told), "damaged" in str(told), told.exit_code) == (True, False, 1)
