"""In a fast dry run, calendars follow the speed, but the dates of orders do not."""

import pytest

from tests.support.command import shopfloor
from tests.support.daemon import LINE, until

CALENDAR = """
[calendars.always]
open = ["mon-sun 00:00-24:00"]
[stations.extra]
calendar = "always"
[parts.slow]
route = [{ station = "extra", time = 100000 }]
"""
WARNING = "The calendars of this dry run follow its speed of 60"


@pytest.mark.parametrize(("due", "warns"), [("2099-03-24 14:00", True), ("500", False)])
def test_run_and_the_forecast_warn_of_orders_with_dates(site, due, warns):
    site.configure(LINE + CALENDAR, mode="dry-run")
    site.write("due.csv", f"id,part,due\nA,slow,{due}\n")
    daemon = site.run("--speed", "60", "--orders", "due.csv")
    daemon.started()
    until(lambda: site.ask("orders")["orders"])
    forecast = shopfloor("forecast", site.config, "--futures", "20", "--json")
    assert forecast.code == 0, forecast.err
    assert any(WARNING in text for text in forecast.json["assumptions"]) == warns
    assert (WARNING in daemon.stderr) == warns
