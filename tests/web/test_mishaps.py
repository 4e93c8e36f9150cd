"""The cell runs on when the console's address is late, or a worker process dies or hangs."""

import asyncio
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from controller.errors import ShopfloorError
from shopfloor.daemon.workers import WorkerFailed, WorkerLauncher
from shopfloor.web.http import limits
from shopfloor.web.workers.client import ask
from shopfloor.web.workers.replies import decode_reply
from tests.lookahead.test_control import is_alive, workers
from tests.support.advised import looking_ahead
from tests.support.daemon import LINE, TIMED_LINE, until
from tests.support.web import Served

# The daemon runs a plant's rule file as it starts, so that file can change the daemon's world.
RULED = f'{LINE}[control]\ndispatch = "mine.py:rule"'
LATE_NETWORK = """
import errno, os, socket

def late(name, error):
    real = getattr(socket, name)
    def call(*args, **options):
        if not os.path.exists("up"):
            raise error
        return real(*args, **options)
    setattr(socket, name, call)

late({})

def rule(job):
    return 0
"""
FAILING_RULE = """
import ctypes, os, resource, sys

if "worker" not in sys.argv[0]:
    import shopfloor.daemon.look_ahead
    {}

def rule(job):
    if "worker" in sys.argv[0] and os.path.exists("fail"):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        exec(open("fail").read())
    return 0
"""
LOOPING_WORKER = """
import os
from shopfloor.web.workers.replies import run_worker

def my_rule(question):
    while question["do"] == "loop":
        pass
    return os._exit(3) if question["do"] == "exit" else b"42"

run_worker(my_rule)
"""
ORDERS = [{"id": "A", "part": "housing", "quantity": 3}]


@pytest.mark.parametrize(
    ("host", "failure", "cause"),
    [
        ("127.0.0.1", "'create_server', OSError(errno.EADDRNOTAVAIL, '')", "is not an address"),
        ("localhost", "'getaddrinfo', socket.gaierror(socket.EAI_AGAIN, '')", "cannot be looked"),
    ],
    ids=["address", "name"],
)
def test_the_cell_runs_until_the_consoles_address_is_up(site, host, failure, cause):
    site.write("mine.py", LATE_NETWORK.format(failure))
    port = site.free_port()
    cell = Served(site, RULED, "control", {"listen": f"{host}:{port}"}, devices=TIMED_LINE)
    cell.url = f"http://127.0.0.1:{port}"
    cell.start("--orders", site.orders("A,housing,1"))
    until(lambda: site.status()["completed"] == 1)
    assert cause in site.alarms("console")[0]["text"]
    with socket.create_server(("127.0.0.1", port)):
        site.write("up", "")
        until(lambda: any("is in use" in alarm["text"] for alarm in site.alarms("console")))
    until(lambda: not site.alarms("console"))
    assert cell.get("/api/status")["completed"] == 1
    cell.daemon.stop()


def test_the_alarm_of_the_last_run_clears_when_the_address_is_up_at_the_start(site):
    site.write("mine.py", LATE_NETWORK.format("'create_server', OSError(errno.EADDRNOTAVAIL, '')"))
    cell = Served(site, RULED, "control", devices=TIMED_LINE).start()
    until(lambda: site.alarms("console"))
    cell.daemon.stop()
    site.write("up", "")
    cell.start()
    until(lambda: not site.alarms("console"))


@pytest.mark.parametrize("kind", ["console", "broker", "worker"])
def test_an_alarm_clears_when_its_service_is_removed_from_the_config(site, kind):
    if kind == "console":
        failure = "'create_server', OSError(errno.EADDRNOTAVAIL, '')"
        site.write("mine.py", LATE_NETWORK.format(failure))
        daemon = Served(site, RULED, "control", devices=TIMED_LINE).start().daemon
    elif kind == "broker":
        site.configure(devices=TIMED_LINE, mqtt={"host": "127.0.0.1", "port": site.free_port()})
        daemon = site.run().started()
    else:
        cell = held_cell(site)
        site.write("fail", "os._exit(7)")
        cell.ask("GET", "/api/forecast")
        daemon = cell.daemon
    until(lambda: site.alarms(kind))
    daemon.stop()
    site.configure(devices=TIMED_LINE).run().started()
    assert not site.alarms(kind)


def held_cell(site, patch="", plant=RULED):
    site.write("mine.py", FAILING_RULE.format(patch))
    cell = Served(site, plant, "control", devices=TIMED_LINE).start()
    site.ask("hold")
    site.ask("add orders", orders=ORDERS)
    return cell


def test_a_forecast_worker_that_dies_is_explained_and_replaced(site):
    cell = held_cell(site)
    for number, (code, cause, output) in enumerate(
        [
            ("ctypes.string_at(0)", "signal SIGSEGV", "in rule"),
            ("os.write(2, b'a\\nno licence\\n'); os._exit(7)", "code 7 (no licence)", "a\nno lic"),
        ]
    ):
        site.write("fail", code)
        answer = cell.ask("GET", "/api/what-if", params={"rush": f"housing={number + 1}"})
        assert (answer.status_code, cause in answer.json()["error"]) == (503, True)
        failure = until(lambda n=number: cell.daemon.logged("worker failed")[n:])[0]
        assert (cause in failure["cause"], output in failure["output"]) == (True, True)
        assert [alarm["subject"] for alarm in site.alarms("worker")] == ["forecast worker"]
    (site.folder / "fail").unlink()
    assert cell.get("/api/forecast")["orders"]
    assert not site.alarms("worker")


async def test_a_worker_that_loops_is_ended_and_each_restart_waits_longer(tmp_path, monkeypatch):
    (tmp_path / "looping.py").write_text(LOOPING_WORKER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    executive = SimpleNamespace(stopping=asyncio.Event())
    cell = SimpleNamespace(executive=executive, started=asyncio.Event(), set_alarm=Mock())
    cell.started.set()
    launcher = WorkerLauncher(cell, "forecast", "looping")
    began_s = time.monotonic()
    for _ in range(2):
        assert b"exit code 3" in await ask(launcher, {"do": "exit"})
    assert decode_reply(await ask(launcher, {"do": "answer"})) == b"42"
    assert time.monotonic() - began_s >= 0.5 + 1
    monkeypatch.setattr(limits, "ANSWER_S", 3)
    monkeypatch.setattr("shopfloor.daemon.workers.log", log := Mock())
    with pytest.raises(ShopfloorError, match="took over 3 s"):
        decode_reply(await ask(launcher, {"do": "loop"}))
    assert "in my_rule" in log.error.call_args.kwargs["output"]
    raised = [call.args[2] is not None for call in cell.set_alarm.call_args_list]
    assert raised == [True, True, False, True]


@pytest.mark.parametrize(
    ("name", "method", "path", "body"),
    [
        ("download", "GET", "/console/download?kind=report", None),
        ("upload", "POST", "/api/orders", [{"id": f"{n}", "part": "housing"} for n in range(200)]),
    ],
    ids=["download", "upload"],
)
def test_a_request_whose_worker_is_killed_gets_the_cause(site, name, method, path, body):
    cell = held_cell(site)
    with ThreadPoolExecutor() as threads:
        answer = threads.submit(cell.ask, method, path, json=body)
        os.kill(until(lambda: workers(cell.daemon))[0], signal.SIGKILL)
    assert f"The {name} worker was ended by signal SIGKILL" in answer.result().json()["error"]
    assert site.alarms("worker")
    cell.ask(method, path, json=body).raise_for_status()
    assert not site.alarms("worker")


def test_a_look_ahead_worker_whose_rule_loops_is_replaced_and_ends_with_the_daemon(site):
    site.write("fail", "open(f'loops-{os.getpid()}', 'w')\nwhile True: pass")
    patch = "shopfloor.daemon.look_ahead.STUCK_S = 1.5; os.environ['PYTHONPATH'] = 'eager'"
    (site.folder / "eager").mkdir()  # an idle priority would starve the worker on a busy computer
    site.write(
        "eager/sitecustomize.py", "import os\nos.nice = os.sched_setscheduler = lambda *_: 0"
    )
    cell = held_cell(site, patch, looking_ahead(RULED, deadline_ms=1000))
    site.ask("resume")
    assert "gave no answer" in until(lambda: site.alarms("worker"))[0]["text"]
    assert "in rule" in cell.daemon.logged("worker failed")[0]["output"]
    site.ask("add orders", orders=[{"id": "B", "part": "housing", "quantity": 3000}])
    (worker,) = until(lambda: workers(cell.daemon))
    until((site.folder / f"loops-{worker}").exists)
    assert len(cell.daemon.logged("alarm")) == 1  # a worker that merely starts does not clear it
    cell.daemon.kill()
    until(lambda: not is_alive(worker))


async def test_a_worker_that_sends_no_valid_reply_is_reported(tmp_path, monkeypatch):
    (tmp_path / "noisy.py").write_text("print('hello', flush=True)\nimport time\ntime.sleep(60)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(WorkerFailed, match="could not be understood"):
        async with WorkerLauncher(Mock(), "noisy", "noisy").running() as worker:
            await worker.receive()
