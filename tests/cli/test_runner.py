import math
import os
import signal
import subprocess
import sys
from importlib.metadata import version
from itertools import chain

import pytest

from shopfloor.cli import COMMANDS, main
from shopfloor.cli.output import print_json, print_table
from shopfloor.common.text import figure
from tests.support.command import MODULE, SCRIPT, process, shopfloor

MODEL = """\
import os
from shopfloor import Create, Model
print("loading")
model = Model("chatty")
model.flow(Create(every=1), lambda part, run: print("step"), lambda part, run: os.write(1, b"raw"))
"""


def imported_by(*words):
    lines = process(sys.executable, "-X", "importtime", *words).err.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_and_import_load_only_the_kernel():
    for words in (["-m", "shopfloor", "--help"], ["-c", "from shopfloor import *"]):
        loaded = imported_by(*words)
        assert "controller.kernel.run" in loaded
        assert not loaded & {"pydantic", "rich", "asyncio", "models", "drivers"}
        live = {name for name in loaded if name.startswith("controller.live.")}
        assert live <= {"controller.live.actions"}  # the declarations, for the list of commands


@pytest.mark.parametrize("command", [*chain(*COMMANDS.values())], ids=lambda command: command.name)
def test_each_command_is_listed_and_has_help(command, capsys):
    for words, expected in [(["--help"], command.help), ([command.name, "--help"], "--json")]:
        with pytest.raises(SystemExit, match="0"):
            main(words)
        assert expected in capsys.readouterr().out


def test_version():
    assert shopfloor("--version").out == f"shopfloor {version('shopfloor')}\n"
    assert shopfloor("--version", "--json").json == {"version": version("shopfloor")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name a command"),
        (["simulte"], "Did you mean 'simulate'"),
        (["simulate"], "The following arguments are required: PLANT|MODEL.py. See"),
        (["simulate", "p.toml", "--untill", "5"], "See `shopfloor simulate --help`"),
        (["simulate", "p.toml", "--until", "nan"], "--until: The value 'nan' is not valid"),
        (["simulate", "p.toml", "--until", "-5"], "--until: The value '-5' is not valid"),
        (["simulate", "p.toml", "--replications", "0"], "whole number of 1 or more"),
        (["simulate", "p.toml", "--start", "Monday"], "Write it as 2027-03-04T06:00"),
        (["simulate", "absent.toml"], "absent.toml: There is no such file"),
        (["check", "absent.py"], "absent.py: There is no such file"),
    ],
)
def test_bad_input_exits_2_and_is_one_json_object_on_request(words, message):
    plain, as_json = shopfloor(*words), shopfloor(*words, "--json")
    assert (plain.code, plain.out, as_json.code) == (2, "", 2)
    assert message in plain.err
    assert message in as_json.json["error"]


def test_a_model_that_prints_does_not_spoil_the_json(write):
    answer = process(SCRIPT, "simulate", write("model.py", MODEL), "--until", "1", "--json")
    assert answer.json["time"] == {"mean": 1, "ci95": None}
    assert answer.err == "loading\nstep\nraw"


def test_ctrl_c(write):
    model = write("model.py", MODEL.replace('print("step")', "None").replace('b"raw"', 'b""'))
    with subprocess.Popen(
        [SCRIPT, "simulate", model, "--until", "1e15", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        assert running.stderr.readline() == "loading\n"
        running.send_signal(signal.SIGINT)
        out, err = running.communicate()
    assert (running.returncode, err) == (130, "error: interrupted\n")
    assert '"error": "interrupted"' in out


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["simulate", "m.py", "--until=1e5"]])
def test_a_closed_pipe_ends_it_quietly(words, write):
    write("m.py", MODEL)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*MODULE, *words], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.stderr == ""
    assert done.returncode in (0, 141)


def test_another_broken_pipe_is_an_error(write):
    answer = process(SCRIPT, "check", write("m.py", "raise BrokenPipeError('a socket')"))
    assert (answer.code, answer.err) == (2, "error: m.py: line 1: BrokenPipeError: a socket\n")


def test_a_table_keeps_text_as_text(capsys):
    print_table(("part", "n"), [("[red]a[/]", 1), ("\x1b[2J\n", 22), ("齿轮", 333)])
    assert capsys.readouterr().out.splitlines() == [
        "part         n",
        "---------  ---",
        "[red]a[/]    1",
        "\\x1b[2J\\n   22",
        "齿轮       333",
    ]


def test_json_has_no_nan(capsys):
    print_json({"a": [math.nan, {"b": -math.inf}]})
    assert "".join(capsys.readouterr().out.split()) == '{"a":[null,{"b":null}]}'


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((None,), "-"),
        ((0,), "0"),
        ((1200.0,), "1,200"),
        ((100.0, 0.0), "100"),
        ((2 / 3,), "0.6667"),
        ((12.3456, 0.27), "12.35 ± 0.27"),
        ((5.0, 1e-15), "5.00000 ± 0.00000"),
    ],
)
def test_a_figure_shows_the_digits_that_mean_something(numbers, text):
    assert figure(*numbers) == text
