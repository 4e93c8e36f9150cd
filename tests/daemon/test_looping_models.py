"""A user's code that never returns holds the cell, and the daemon goes on answering."""

import signal
import time

import pytest

from controller.errors import ModelError
from controller.live import watchdog
from shopfloor import Create, Delay, Label, Model, Run
from tests.support.daemon import LINE, TIMED_LINE, until

WITH_A_RULE = LINE + '[control]\ndispatch = "rules.py:rank"\n'
RULE = "import itertools, time\ndef rank(job):\n    while job.order == 'B':\n{}\n    return 0\n"
LOOPS = {
    "busy": "        pass",
    "asleep": "        time.sleep(1000)",
    "catches all": "        try: time.sleep(1000)\n        except: pass",
}


def configure(site, loop):
    site.write("rules.py", RULE.format(loop))
    site.configure(WITH_A_RULE, devices=TIMED_LINE, model_timeout_s=0.3)


def is_made(site, order):
    return site.query(f"SELECT state FROM orders WHERE id = '{order}'") == [("done",)]


@pytest.mark.parametrize("loop", LOOPS)
def test_a_looping_rule_is_named_and_a_corrected_one_goes_on(site, loop):
    configure(site, LOOPS[loop])
    orders = site.orders("B,housing,2,0.5", header="id,part,quantity,release")
    daemon = site.run("--orders", orders).started()
    (alarm,) = until(lambda: site.alarms("model error"))
    assert "rules.py: line" in alarm["text"]
    assert "The function rank did not return within 0.3 s" in alarm["text"]
    assert site.status()["state"] == "held"
    daemon.stop()
    configure(site, "        break")
    site.run("--orders", orders).started()
    site.ask("resume")
    until(lambda: is_made(site, "B"))


def test_a_rule_that_loops_on_the_orders_of_the_command_line_does_not_end_the_daemon(site):
    configure(site, LOOPS["busy"])
    daemon = site.run("--orders", site.orders("B,housing,2")).started()
    until(lambda: site.alarms("model error"))
    assert site.status()["state"] == "held"
    daemon.stop()
    configure(site, "        break")
    site.run("--orders", "orders.csv").started()
    site.ask("resume")
    until(lambda: is_made(site, "B"))


def test_a_loop_in_compiled_code_holds_the_cell_after_the_watchdog_of_systemd(site):
    configure(site, "        open('entered', 'w'); sum(itertools.repeat(1))")
    orders = site.orders("B,housing,2,1.5", header="id,part,quantity,release")
    daemon = site.run("--orders", orders).started()
    until((site.folder / "entered").exists)
    daemon.popen.send_signal(signal.SIGABRT)
    daemon.popen.wait()
    site.run("--orders", orders).started()
    (alarm,) = site.alarms("model error")
    assert "rules.py: line 4: The function rank hung" in alarm["text"]
    assert site.status()["state"] == "held"


def test_many_short_calls_are_not_taken_for_one_that_never_returns(tmp_path):
    model = Model("slow")
    model.flow(Create(every=1, limit=60), lambda part, run: time.sleep(0.02))
    run = Run(model, live=True)
    with watchdog.watchdog(0.5, tmp_path):
        watchdog.watched(run.advance, 100)
    assert run.born == 60


def test_a_loop_with_a_very_short_delay_is_interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "STEP_LIMIT_S", 0.3)
    model = Model("busy")
    model.flow(Create(1), Label("again"), Delay(1e-12, label="spin"), lambda part, run: "again")
    run = Run(model, live=True)
    told = pytest.raises(ModelError, match="near the block 'spin'")
    with watchdog.watchdog(0.3, tmp_path), told:
        watchdog.watched(run.advance, 100)
