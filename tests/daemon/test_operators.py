"""The operators' commands, as the alarms quote them, against a running daemon."""

import getpass
import json
import os
import socket
import stat
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from controller.errors import BadInput
from shopfloor.daemon import client, operator_socket
from shopfloor.daemon.folders import socket_address
from tests.support.command import shopfloor
from tests.support.daemon import EXAMPLES, LINE, TIMED_LINE, until

SLOW_LINE = LINE.replace("0.02", "1000")


def do(line):
    answer = shopfloor(*line.split())
    assert answer.code == 0, answer.err
    return answer.out


def task_in(site, state, resource):
    def find():
        tasks = site.status()["tasks"]
        return [
            task["task"] for task in tasks if (task["state"], task["resource"]) == (state, resource)
        ]

    return until(find)[0]


def abort(site, resource):
    number = task_in(site, "running", resource)
    do(f"abort {number}")
    assert task_in(site, "cancelled", resource) == number
    return number


def test_a_shift(site):
    site.configure(SLOW_LINE, mode="dry-run").run().started()
    assert "Line (dry-run): The cell is held" in do("hold")
    assert "took 3 orders" in do(
        f"orders add {site.orders('A,housing,1', 'B,housing,1', '[b]C,housing,1')}"
    )
    assert json.loads(do("orders add orders.csv --json"))["added"] == []
    bad = shopfloor("orders", "add", site.orders("D,housing,1", "E,housng,1"), "--json")
    assert (bad.code, bad.json["rows"][0]["row"]) == (2, 3)
    assert "HELD" in do("status config.toml")
    do("orders prioritize [b]C -5")
    do("orders -c config.toml cancel B")
    listed = json.loads(do("orders list --open --json"))["orders"]
    assert [(order["id"], order["priority"]) for order in listed] == [("A", 0), ("[b]C", -5)]
    assert "[b]C" in do("orders list")
    Path("dated.csv").write_text("id,part,due\nF,housing,2099-03-24 14:00\n")
    do("orders add dated.csv")
    do("orders cancel F")
    assert "2099-03-24 14:00" in do("orders list")

    do("drain")
    do("resume --draining")
    assert site.status()["state"] == "draining"
    first = abort(site, "mill.1")
    assert f"`shopfloor resolve {first} retry`" in do("status")
    do("acknowledge")
    assert site.alarms()[0]["acknowledged_by"] == getpass.getuser()
    do(f"resolve {first} retry")
    do(f"resolve {abort(site, 'mill.1')} done")
    do(f"resolve {abort(site, 'bench.1')} done")  # a violation, had the emulator not been told
    assert (site.status()["completed"], site.status()["violations"]) == (1, 0)

    do("service mill off")
    do("resume")
    assert "out of service" in do("status")
    assert site.status()["tasks"] == []
    do("service mill.1 on")
    do(f"resolve {abort(site, 'mill.1')} scrap")
    assert "bench is being resynchronized" in do("resync bench")
    assert "Did you mean 'bench.1'" in shopfloor("resync", "bensh.1").err
    refused = shopfloor("scrap", 999)
    assert (refused.code, "Job 999 is not on the floor" in refused.err) == (2, True)
    assert site.query("SELECT DISTINCT who FROM acts", "state/dry-run") == [(getpass.getuser(),)]


def test_a_located_vehicle_is_moved_in_the_emulator_too(site):
    site.configure((EXAMPLES / "cell.toml").read_text(), mode="dry-run", speed=2000)
    site.run().started()
    do("locate vehicle.1 7")
    assert site.status()["floor"]["vehicles"][0]["at"] == 7
    do(f"orders add {site.orders('A,cover,1')}")
    until(lambda: site.status()["completed"])
    assert site.status()["violations"] == 0


def test_the_config_is_found_by_option_then_variable_then_folder(site, monkeypatch):
    with pytest.raises(BadInput, match=r"has no cell\. Name the config with --config"):
        client.find_config(None)
    (site.folder / "etc/east").mkdir(parents=True)
    site.write("etc/README", "")
    assert client.find_config(None) == site.folder / "etc/east/config.toml"
    (site.folder / "etc/west").mkdir()
    with pytest.raises(BadInput, match="the cells east, west"):
        client.find_config(None)
    site.configure()
    assert str(client.find_config(None)) == "config.toml"
    monkeypatch.setenv("SHOPFLOOR_CONFIG", "other.toml")
    assert str(client.find_config(None)) == "other.toml"
    assert str(client.find_config("named.toml")) == "named.toml"


def test_a_dry_run_is_found_beside_a_control_run_and_after_its_death(site, plc):
    assert "not running" in shopfloor("hold").err
    control, dry = site.run(), site.run("--mode", "dry-run")
    control.started(), dry.started()
    assert "(dry-run): The cell is held" in do("hold --mode dry-run")
    assert "(control): RUNNING" in do("status")
    control.kill()
    site.write("config.toml", "misspelt = 1\n" + site.config.read_text())
    assert "(dry-run): HELD" in do("status")
    answer = shopfloor("status", "--mode", "control")
    assert (answer.code, "not running" in answer.err) == (1, True)


@contextmanager
def connected(folder):
    with socket.socket(socket.AF_UNIX) as connection, socket_address(folder) as address:
        connection.connect(address)
        connection.settimeout(60)
        yield connection


def test_the_socket_is_private_and_outlasts_bad_clients_on_a_long_path(site):
    state = site.folder / ("deep" * 40)
    state.mkdir(mode=0o777)
    site.configure(state=state.name, devices=TIMED_LINE)
    daemon = site.run(umask=0).started()
    assert stat.S_IMODE(os.stat(state / "operator.sock").st_mode) == 0o660
    assert not state.stat().st_mode & stat.S_IRWXO

    for request in (
        b"\xff\x00 hold",
        b"[" * 100_000,
        b'{"request": "explode", "args": {}}',
        b'{"request": "abort", "args": {"task": "1"}}',
        b'{"request": "add orders", "args": {}}',
        b'{"request": "cancel", "args": {"order": "\\ud800"}}',
        b" " * (client.REQUEST_BYTES + 1),
    ):
        with connected(state) as connection, connection.makefile("rb") as stream:
            with suppress(BrokenPipeError):
                connection.sendall(request + b"\n")
            assert json.loads(stream.readline())["exit_code"] == 2
    with ExitStack() as stack:
        for _ in range(2 * operator_socket.CLIENTS):
            stack.enter_context(connected(state)).sendall(b'{"request": "sta')
        assert site.status()["state"] == "running"
        daemon.stop()
    assert "Traceback" not in daemon.stderr


def test_a_restart_logs_the_alarms_that_it_still_has(site):
    site.configure(SLOW_LINE, devices=TIMED_LINE)
    daemon = site.run("--orders", site.orders("A,housing,1")).started()
    number = abort(site, "mill.1")
    daemon.stop()
    daemon = site.run().started()
    (logged,) = until(lambda: daemon.logged("alarm at start"))
    assert f"shopfloor resolve {number} retry" in logged["remedy"]
