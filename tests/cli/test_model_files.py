from pathlib import Path

import pytest

from shopfloor import simulate
from shopfloor.common.model_files import load_model, model_from_source
from shopfloor.examples import single_server
from tests.support.command import shopfloor

HEAD = "from shopfloor import *\nmodel = Model('Lathe', resources={'lathe': 1})\n"
LATHE = f"""{HEAD}
def record(part, run):
    run.tally("time", run.now - part.created)
model.flow(Create(1, limit=2), QueSeize("lathe"), Pending("lathe", "turn", takes=3), record)
"""


def test_a_block_model_by_hand(write):
    words = "simulate", write("model.py", LATHE), "--replications", 2, "--trace", "trace.csv"
    result = shopfloor(*words, "--json").json
    assert result["tallies"]["time"] == {"mean": 4, "ci95": 0}
    assert (result["time"]["mean"], result["counts"]["time"]["mean"]) == (7, 2)
    assert result["utilization"]["lathe"]["mean"] == 6 / 7
    assert Path("trace.csv").read_text().splitlines()[1:] == [
        "turn,1,,,lathe.1,,,1,4",
        "turn,2,,,lathe.1,,,4,7",
    ]
    assert ["time", "2", "4"] in [line.split() for line in shopfloor(*words).out.splitlines()]


def test_the_first_replication_is_the_run_that_python_gives(write):
    words = "simulate", single_server.__file__, "--until", 500, "--seed", 3, "--json"
    mean = simulate(single_server.model, until=500, seed=3).tallies["time in system"].mean
    for trace in ([], ["--trace", "trace.csv"]):
        assert shopfloor(*words, *trace).json["tallies"]["time in system"]["mean"] == mean


@pytest.mark.parametrize(
    ("source", "code", "message"),
    [
        (HEAD + "model.flow(", 2, "m.py: line 3: '(' was never closed"),
        (HEAD + "model.flow(Dealy(1))", 2, "m.py: line 3: NameError: name 'Dealy' is not defined"),
        (HEAD + "\nexponential(0)", 2, "m.py: line 4: exponential(0): The mean must be above 0"),
        (HEAD + "model.flow(QueSeize('lath'))", 2, "Did you mean 'lathe'"),
        (HEAD + "raise SystemExit(0)", 2, "m.py: line 3: The file exits while it is loaded"),
        ("import absent_module", 2, "m.py: line 1: ModuleNotFoundError"),
        ("x = 1", 2, "m.py: The file defines no block model"),
        ("from shopfloor import *\na, b = Model('a'), Model('b')", 2, "the models a, b. Name one"),
        (HEAD + "model.flow(Create(1))", 2, "makes entities for ever"),
        (
            LATHE.replace("part.created", "part.attrs['born']"),
            1,
            "m.py: line 5: at time 4, entity 1 at 'flow 1: record': KeyError: 'born'",
        ),
        (LATHE.replace('run.tally("time",', 'run.signal("x",'), 1, "m.py: line 5: at time 4"),
        (HEAD + "model.flow(Create(1, limit=1), Hold('x'))", 1, "entity 1 waits at 'x' for a"),
        (HEAD + "raise OSError('\\x1b[2J')", 2, "OSError: \\x1b[2J"),
    ],
)
def test_a_mistake_is_one_message_with_its_line(source, code, message, write):
    answer = shopfloor("simulate", write("m.py", source))
    assert (answer.code, answer.out) == (code, "")
    assert message in answer.err
    assert "Traceback" not in answer.err


def test_a_mistake_in_a_module_beside_the_model_names_that_file(write):
    write("shop/lathe_steps.py", "def record(part, run):\n    1 / 0\n")
    source = f"{HEAD}from lathe_steps import record\nmodel.flow(Create(1, limit=1), record)"
    assert (
        "lathe_steps.py: line 2: at time 1" in shopfloor("simulate", write("shop/m.py", source)).err
    )


def test_a_model_file_may_be_a_script_and_be_saved_by_notepad(write):
    source = LATHE.replace("model", "cell") + "if __name__ == '__main__':\n    1 / 0\n"
    Path("m.py").write_bytes(source.replace("\n", "\r\n").encode("utf-8-sig"))
    assert simulate(load_model("m.py")).time == 7


def test_a_model_from_its_text_may_define_dataclasses(write):
    head = "from __future__ import annotations\nfrom dataclasses import dataclass\n"
    source = f"{head}@dataclass\nclass Tool:\n    wear: int\n{LATHE}"
    assert simulate(model_from_source(source)).time == 7


def test_a_block_model_takes_no_orders(write):
    answer = shopfloor("simulate", write("m.py", LATHE), "--orders", "orders.csv")
    assert (answer.code, "takes no orders" in answer.err) == (2, True)
