"""A daemon is restarted with the `--orders` file that it has taken, in a changed world."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.daemon import LINE, TIMED_LINE

WITH_A_LID = LINE + '[parts.lid]\nroute = [{ station = "bench", time = 0.01 }]\n'
HEADER = "id,part,release,due"
# Berlin has summer time at the due date only. New York skips 02:30 on that release's day.
ROWS = "A,lid,2020-01-10 08:00,2020-07-10 08:00", "B,housing,,2020-03-20 12:00"
BERLIN, NEW_YORK = {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}, {"TZ": "EST5EDT,M3.2.0,M11.1.0"}


def run(site, *rows, env=BERLIN):
    return site.run("--orders", site.orders(*rows, header=HEADER), "--until-done", env=env)


def take(site, *rows):
    site.configure(WITH_A_LID, devices=TIMED_LINE)
    run(site, *rows).result()


def refusal(daemon):
    assert daemon.popen.wait(60) == 2
    return daemon.stderr


@pytest.mark.parametrize("recorded", [True, False], ids=["today's journal", "that of 0.1.0"])
def test_a_longer_file_is_taken_after_a_part_and_the_time_zone_have_gone(site, recorded):
    take(site, *ROWS)
    if not recorded:
        with closing(sqlite3.connect(site.state / "journal.db")) as journal, journal:
            assert journal.execute("DELETE FROM meta WHERE key = 'order_file'").rowcount
    site.configure(LINE, devices=TIMED_LINE)
    daemon = run(site, *ROWS, "C,housing,,", env=NEW_YORK)
    assert daemon.result()["completed"] >= 2
    warning = "2 of its orders, such as 'A', were taken before with their dates in another"
    assert warning in daemon.stderr
    assert site.query("SELECT id, state FROM orders") == [(name, "done") for name in "ABC"]
    assert "no part 'lid'" in refusal(run(site, *ROWS, "D,lid,,", env=NEW_YORK))
    changed = ROWS[1].replace("03-20", "03-25")
    assert "A different order was accepted" in refusal(run(site, ROWS[0], changed, env=NEW_YORK))


def test_the_same_file_is_not_read_again_and_may_be_gone(site):
    skipped_in_new_york = "A,lid,2020-03-08 02:30,"
    take(site, skipped_in_new_york)
    run(site, skipped_in_new_york, env=NEW_YORK).result()
    (site.folder / "orders.csv").unlink()
    daemon = site.run("--orders", "orders.csv", "--until-done")
    daemon.result()
    assert "is gone" in daemon.stderr
    assert "other.csv" in refusal(site.run("--orders", "other.csv"))


def test_in_one_time_zone_a_date_that_moved_by_an_hour_is_another_order(site):
    take(site, *ROWS)
    changed = ROWS[1].replace("12:00", "13:00")
    assert "A different order was accepted" in refusal(run(site, ROWS[0], changed))
