"""Run the `shopfloor` command, in this process or in one of its own."""

import io
import json
import os
import subprocess
import sys
import sysconfig
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from shopfloor.cli import main

SCRIPT = os.path.join(sysconfig.get_path("scripts"), "shopfloor")
MODULE = (sys.executable, "-m", "shopfloor")


class Answer(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def shopfloor(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = main(list(map(str, words)))
    return Answer(code, out.getvalue(), err.getvalue())


def process(*words, cwd=None, **environment):
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    return Answer(done.returncode, done.stdout, done.stderr)
