"""The commands, the API and the console, beside a real daemon."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx  # noqa: PT013

from tests.support.command import shopfloor
from tests.support.daemon import PATIENCE_S, Site, until
from tests.support.web import Served, chromium

PLANT = """
time_unit = "h"
[stations.mill]
[parts.housing]
route = [{ station = "mill", time = 100 }]
[parts.pin]
route = [{ station = "mill", time = 10 }]
"""
MARKUP = "<img src=x>"
ORDERS = [{"id": "A", "part": "housing"}, {"id": MARKUP, "part": "housing", "due": 150}]
SPEED = 3


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("cell")) as site:
        cell = Served(site, PLANT).start("--speed", SPEED)
        cell.post("/api/orders", ORDERS).raise_for_status()
        until(lambda: site.query("SELECT * FROM devices WHERE task", "state/dry-run"))
        yield cell


def hours(value):
    return approx(value, abs=0.1)


def work(cell):
    """All that the journal has of inputs and commands, and the task that the device has."""
    tables = "steps", "orders", "acts", "devices"
    return [cell.site.query(f"SELECT * FROM {table}", "state/dry-run") for table in tables]


def test_the_api_answers_a_viewer_and_changes_nothing(cell):
    before = work(cell)
    answer = cell.ask("GET", "/api/forecast", cell.view_token).json()
    assert [(order["median"], order["late_risk"]) for order in answer["orders"]] == [
        (hours(100), None),
        (hours(200), 1),
    ]
    assert answer["all"]["p90_at"] - answer["at"] == approx(200 * 3600 / SPEED, rel=0.01)
    supposed = cell.get("/api/what-if", down="mill=5", rush=["pin=2", "pin"])
    assert [order["difference"]["mean"] for order in supposed["orders"]] == [
        hours(5),
        hours(35),
        None,
        None,
    ]
    refused = cell.ask("GET", "/api/what-if", params={"set": "control.dispatch=mine.py:rule"})
    assert (refused.status_code, "no new Python" in refused.json()["error"]) == (422, True)
    assert work(cell) == before


def test_the_commands_read_the_journal_beside_the_daemon(cell):
    before, config = work(cell), cell.site.config
    alive = "SELECT value FROM meta WHERE key = 'alive'"
    until(lambda: float(cell.site.query(alive, "state/dry-run")[0][0][1:].split(",")[0]) > 0.002)
    answer = shopfloor("forecast", config, "--json").json
    assert answer["all"]["p90_at"] - answer["at"] == approx(200 * 3600 / SPEED, rel=0.02)
    assert "100%" in shopfloor("forecast", "-c", config).out
    cell.site.write("mine.py", "def last_first(job):\n    return -job.number\n")
    orders = cell.site.orders("N,pin,1,999", header="id,part,quantity,due (h)")
    words = "--orders", orders, "--set", "control.dispatch=mine.py:last_first"
    supposed = shopfloor("what-if", config, *words, "--json")
    assert [order["what_if"]["median"] for order in supposed.json["orders"]] == hours(
        [100, 210, 110]
    )
    assert "+5" in shopfloor("what-if", config, "--down", "mill=5").out
    assert "holds no journal" in shopfloor("forecast", config, "--mode", "control").err
    assert work(cell) == before


def test_the_console_shows_both(cell, tool):
    from playwright.sync_api import expect

    with chromium(tool("chromium")) as browser:
        page, wrong = browser.new_page(), []
        page.on("pageerror", wrong.append)
        page.goto(f"{cell.url}/login#token={cell.view_token}")
        page.get_by_role("link", name="Forecast").click()
        patience = {"timeout": PATIENCE_S * 1000}
        expect(page.get_by_role("row", name=MARKUP)).to_contain_text("100%", **patience)
        page.get_by_label("Machine, station or vehicle").fill("mill")
        page.get_by_label("Down for").fill("5")
        page.get_by_role("button", name="Assume this downtime").click()
        expect(page.get_by_role("row", name="Time until all")).to_contain_text("+5 h", **patience)
        assert not wrong


def _state(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "gone"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_forecast_that_hangs_ends_with_the_daemon(site, how):
    marker = site.folder / "pid"
    site.write(
        "mine.py",
        "import os, sys\n"
        "def rule(job):\n"
        "    if 'worker' in sys.argv[0]:\n"
        f"        os.symlink(str(os.getpid()), {str(marker)!r})\n"
        "        while True: pass\n"
        "    return 0\n",
    )
    cell = Served(site, f'{PLANT}[control]\ndispatch = "mine.py:rule"').start()
    cell.post("/api/orders", ORDERS).raise_for_status()
    with ThreadPoolExecutor() as threads:
        threads.submit(cell.ask, "GET", "/api/forecast")
        until(marker.is_symlink)
        worker = int(os.readlink(marker))
        assert os.getpriority(os.PRIO_PROCESS, worker) == min(19, os.nice(0) + 3)
        assert cell.get("/api/status")["floor"]["open_orders"] == 2
        cell.daemon.popen.send_signal(how)
        assert cell.daemon.popen.wait(PATIENCE_S) == (0 if how == signal.SIGTERM else -how)
        assert bool(cell.daemon.logged("stopped")) == (how == signal.SIGTERM)
    until(lambda: _state(worker) in ("gone", "Z"))
