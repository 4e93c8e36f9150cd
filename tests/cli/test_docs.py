"""The Python in the manual runs, and its `assert`s hold. A page's examples build on each other."""

import re
from pathlib import Path

import pytest

from tests.support.command import shopfloor

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["../README.md", "blocks.md", "simulation.md"])
def test_examples(page, write):
    examples = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert examples
    shopfloor("init", ".")
    names = {"__name__": __name__}
    for example in examples:
        exec(compile(example, page, "exec"), names)
