import os
import signal
import socket
import subprocess
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from shopfloor.config import load_config, summary
from tests.support.daemon import until

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = ("shopfloor@.service", "shopfloor-emulator@.service")


def install(root, *words, **settings):
    return subprocess.run(
        [DEPLOY / "install.sh", "--no-package", *words],
        env=os.environ | {"DESTDIR": str(root)} | settings,
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("unit", UNITS)
def test_units_are_valid_and_hardened(unit, tool):
    def analyze(*words):
        words = [tool("systemd-analyze"), *words, DEPLOY / unit]
        return subprocess.run(words, capture_output=True, text=True)

    verified = analyze("verify", "--recursive-errors=no")
    assert (verified.returncode, verified.stderr) == (0, "")
    scored = analyze("security", "--offline=true", "--threshold=25")  # in tenths
    assert scored.returncode == 0, scored.stdout
    assert analyze("security", "--offline=true", "--threshold=1").returncode != 0


def test_install_makes_a_valid_cell_and_keeps_an_edited_one(tmp_path):
    root = tmp_path / "a root"
    assert install(root, "east", PREFIX="/srv/sf").returncode == 0
    config = root / "etc/shopfloor/east/config.toml"
    assert summary(load_config(config))["without_device"] == []
    assert tomllib.loads(config.read_text())["state"] == "/var/lib/shopfloor/east"
    for unit in UNITS:
        assert "PATH=/srv/sf/bin:" in (root / "etc/systemd/system" / unit).read_text()
    config.write_text("edited")
    assert "Kept" in install(root, "east").stdout
    assert config.read_text() == "edited"
    for words in (["../up"], ["a", "b"], ["--force"]):
        assert install(root, *words).returncode == 2


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_a_watchdog_and_stopping(site, plc, abstract):
    name = f"@shopfloor-test-{os.getpid()}" if abstract else "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(60)

        def hear(message):
            while systemd.recv(4096) != message:
                pass

        daemon = site.run(env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "400000"})
        hear(b"READY=1")
        assert site.query("SELECT count(*) FROM snapshots") == [(1,)]
        assert site.status()["state"] == "running"
        hear(b"WATCHDOG=1")
        hear(b"WATCHDOG=1")
        daemon.popen.send_signal(signal.SIGTERM)
        hear(b"STOPPING=1")
        daemon.result()


def test_a_loop_that_is_stuck_starves_the_watchdog(site):
    model = """
import os, time
from shopfloor import Create, Delay, Model
def stick(part, run):
    open("stuck", "w").close()
    while os.path.exists("stuck"):
        time.sleep(0.01)
model = Model("m")
model.flow(Create(every=0.3, limit=1), Delay(0.3), stick)
"""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        site.configure(model, "model.py")
        site.run(env={"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "400000"})
        until((site.folder / "stuck").exists)
        systemd.settimeout(0)
        with suppress(BlockingIOError):
            while systemd.recv(4096):
                pass
        systemd.settimeout(0.7)
        with pytest.raises(TimeoutError):
            systemd.recv(4096)
        (site.folder / "stuck").unlink()
        systemd.settimeout(60)
        assert systemd.recv(4096) == b"WATCHDOG=1"
