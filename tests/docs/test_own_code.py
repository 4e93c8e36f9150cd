"""The manual's driver and rules do what it says, which merely running their text cannot show."""

import re
import tomllib

from models.control.views import JobView, ResourceView
from models.plant import rule_names
from shopfloor import load_plant
from tests.support.daemon import EXAMPLES, Site, until
from tests.support.manual import blocks, text_of
from tests.support.own_rules import milled, plant_with_rules
from tests.support.shops import order


def test_the_driver_runs_a_job(tmp_path):
    [code], [table] = blocks("own-driver.md", "python"), blocks("own-driver.md", "toml")
    assert code.text in (EXAMPLES / code.file).read_text()
    with Site(tmp_path) as site:
        site.write(code.file, code.text)
        site.write("drivers.py", "raise SystemExit")  # a name that one of our packages has too
        (share := site.folder / "share" / "1").mkdir(parents=True)
        devices = tomllib.loads(table.text)["devices"] | {"bench": {"driver": "timed"}}
        site.configure(devices=devices)
        daemon = site.run("--orders", site.orders("A,housing,1"), "--until-done")
        job = until(lambda: next(share.glob("*.job"), None))
        assert job.read_text().startswith("process 0 1 1 12 1")
        job.rename(job.with_suffix(".done"))
        assert daemon.result()["completed"] == 1


def test_the_rules_decide(tmp_path):
    [code] = blocks("rules.md", "python")

    def plant(**station):
        return load_plant(plant_with_rules(tmp_path, code.text, **station))

    chooses = plant(machines=2, choose="rules.py:big_jobs_on_the_last")
    assert milled(chooses, order("a"), order("b", 20)) == [(1, "mill.2", 0), (2, "mill.1", 20)]
    by_ratio = plant(dispatch="rules.py:critical_ratio")
    assert milled(by_ratio, order("b", due=9), order("a", due=20))[0][0] == 2
    sorts = plant(input={"add": "rules.py:one_part_at_a_time"})
    done = milled(sorts, order("a"), order("a", 1), order("b", 2), order("a", 3))
    assert [job for job, _, _ in done] == [1, 2, 4, 3]


def test_every_name_that_a_rule_can_use_is_listed():
    page = text_of("rules.md")
    for name in (*JobView._fields, *ResourceView._fields):
        assert f"`{name}`" in page
    for name, meaning in (rule_names.DISPATCH | rule_names.RESOURCE).items():
        assert re.search(rf"\| `{name}`.* \| `{meaning}` \|", page), name
