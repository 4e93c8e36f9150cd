"""The manual's rules do what the page says, which merely running their text cannot show."""

import re

from models.control.views import JobView, ResourceView
from models.plant import rule_names
from shopfloor import load_plant
from tests.support.manual import blocks, text_of
from tests.support.own_rules import milled, plant_with_rules
from tests.support.shops import order

PAGE = "model/dispatching.md"


def test_the_rules_decide(tmp_path):
    [code] = blocks(PAGE, "python")

    def plant(**station):
        return load_plant(plant_with_rules(tmp_path, code.text, **station))

    chooses = plant(machines=2, choose="rules.py:big_jobs_on_the_last")
    assert milled(chooses, order("a"), order("b", 20)) == [(1, "mill.2", 0), (2, "mill.1", 20)]
    by_slack = plant(dispatch="rules.py:slack_for_each_step")
    assert milled(by_slack, order("a", due=14), order("b", due=9))[0][0] == 2
    sorts = plant(input={"add": "rules.py:one_part_at_a_time"})
    done = milled(sorts, order("a"), order("a", 1), order("b", 2), order("a", 3))
    assert [job for job, _, _ in done] == [1, 2, 4, 3]


def test_every_name_that_a_rule_can_use_is_listed():
    page = text_of(PAGE)
    for name in (*JobView._fields, *ResourceView._fields):
        assert f"`{name}`" in page
    for name, meaning in (rule_names.DISPATCH | rule_names.RESOURCE).items():
        assert re.search(rf"\| `{name}`.* \| `{meaning}` \|", page), name
