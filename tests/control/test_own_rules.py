"""Custom rules: a user's functions that make the floor's decisions."""

import json
import pickle
import re
from functools import partial

import pytest

from controller.errors import BadInput
from models.plant.reader import load_plant, parse_plant, plant_text
from tests.support import invariants
from tests.support.command import shopfloor
from tests.support.own_rules import PARTS, milled, plant_with_rules
from tests.support.rig import Rig
from tests.support.shops import order, shop
from tests.support.trials import in_scratch_folder


@pytest.fixture
def plant(tmp_path):
    return partial(plant_with_rules, tmp_path)


def test_a_rule_is_asked_at_each_decision(plant):
    code = "def rule(job):\n    return job.number if job.now < 15 else -job.number"
    done = milled(load_plant(plant(code, dispatch="rules.py:rule")), order("a", quantity=5))
    assert [job for job, _, _ in done] == [1, 2, 5, 4, 3]


def test_what_a_rule_sees(plant, capsys):
    code = "import json\ndef rule(job):\n    print(json.dumps(job._asdict()))\n    return 0"
    milled(
        load_plant(plant(code, dispatch="rules.py:rule")),
        order("a"),
        order("b", 4, due=30, priority=2),
    )
    assert json.loads(capsys.readouterr().out.splitlines()[-1]) == {
        "now": 10, "part": "b", "order": "o2", "station": "mill", "number": 2, "priority": 2,
        "size": 1, "step": 1, "joined": 4, "started": 4, "due": 30, "time": 1, "setup": 0,
        "gross_time": 1, "work_left": 3, "steps_left": 2, "slack": 17, "next_idle": True,
        "family": "b", "pieces": 1, "late_cost": 1, "critical_ratio": 20 / 3,
    }  # fmt: skip


def test_a_remove_check_of_ones_own(plant):
    code = "def pair(job, queue):\n    return len(queue) > 1 or job.now > 5"
    path = plant(code, input={"remove": "rules.py:pair"})
    assert milled(load_plant(path), order("b"), order("a", 7))[0] == (1, "mill.1", 7)


def test_the_code_travels_with_the_plant(plant):
    path = plant("def rule(job):\n    return -job.number", dispatch="rules.py:rule")
    text, loaded = plant_text(path), load_plant(path)
    (path.parent / "rules.py").unlink()
    for copy in (parse_plant(text, trusted=True), pickle.loads(pickle.dumps(loaded))):
        assert [job for job, _, _ in milled(copy, order("a", quantity=2))] == [2, 1]


def test_recovery_replays_the_old_rule_and_then_follows_the_edited_one(plant):
    def text(sign):
        return plant_text(plant(f"def r(job):\n    return {sign}job.number", dispatch="rules.py:r"))

    async def trial(folder):
        rig = await Rig(folder, text("-")).started()
        await rig.order(("A", "a", 5))
        await rig.until(lambda: len(rig.cell.tasks) == 2)
        await rig.kill()
        rig.edit(text("+"))
        await (await rig.started()).finish()
        invariants.check_replay(folder)
        return [task.args[1] for task in rig.cell.tasks]

    assert in_scratch_folder(trial) == [5, 4, 1, 2, 3]


def test_a_text_from_elsewhere_brings_no_python(plant, capsys):
    path = plant("print('ran')\ndef rule(job):\n    return 0", dispatch="rules.py:rule")
    for text in (path.read_text(), plant_text(path), shop(PARTS, code={"x.py": "print('ran')"})):
        with pytest.raises(BadInput, match="loaded from a file may run Python"):
            parse_plant(text)
    load_plant(path)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("code", "rule", "exit_code", "cause"),
    [
        ("", "other.py:rule", 2, "stations.mill.dispatch: .*other.py"),
        ("def rules(job): ...", "rules.py:rule", 2, "no function 'rule'. Did you mean 'rules'"),
        ("def rule(): ...", "rules.py:rule", 2, r"def rule\(job\)"),
        ("\ndef rule(job)", "rules.py:rule", 2, "rules.py: line 2"),
        ("import nowhere", "rules.py:rule", 2, "rules.py: line 1: ModuleNotFoundError"),
        ("def rule(job):\n    return job.dew", "rules.py:rule", 1, "line 2: AttributeError"),
        ("def rule(job): ...", "rules.py:rule", 1, "returned None. It must return a number"),
        ("def rule(job): return job.due * 0", "rules.py:rule", 1, "returned nan"),
    ],
)
def test_a_mistake_is_told_by_its_line(plant, code, rule, exit_code, cause):
    answer = shopfloor("simulate", plant(code, dispatch=rule), "--until", 2000)
    assert answer.code == exit_code
    assert re.search(cause, answer.err), answer.err
    assert "Traceback" not in answer.err
