"""What the examples of a page need, if they cannot run just as they stand.

Each folder of docs/ has a module of the same name in tests/docs/folders, and `top.py` has the
pages outside those folders. The module's `NEEDS` gives a `Needs` for each page that has any.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

TOP = ""  # in the place of an anchor: the top of the page
BRIEFLY = "--until 100 --warmup 10 --replications 2"
INSTALLING = dict.fromkeys(
    ["python3 -m venv", "~/.shopfloor/bin/pip", "export PATH"],
    "installs packages; benchmarks/installs.py tries that",
)


class Base(NamedTuple):
    """What a fragment of TOML is merged into before it is checked."""

    file: str = ""  # a shipped example, in the place of base-plant.toml
    before: str = ""  # TOML that the page takes for granted


@dataclass(frozen=True)
class Needs:
    """The needs of one page. Apart from `scenes`, a key is the start of a block or a command."""

    # By a heading's anchor. From that heading on, the examples run as a test of their own, in a
    # new folder that this function of scenes.py prepares. The top of a page has `starter`.
    scenes: dict[str, Callable] = field(default_factory=dict)
    # For a block of TOML that does not fit base-plant.toml.
    bases: dict[str, Base] = field(default_factory=dict)
    # For a command that takes too long: more options, which override its own.
    shortened: dict[str, str] = field(default_factory=dict)
    # For a command that is only parsed, by the shell and by `shopfloor`: why it is not run.
    parsed_only: dict[str, str] = field(default_factory=dict)
    # For a block that no command on the page prints or reads: a function of the terminal and the
    # block's text. It checks the text itself, or returns real output that must contain the text.
    samples: dict[str, Callable] = field(default_factory=dict)


@cache
def all_needs():
    """Return the needs of all the folders, by page."""
    found = {}
    for path in sorted(Path(__file__).with_name("folders").glob("*.py")):
        found |= import_module(f"tests.docs.folders.{path.stem}").NEEDS
    return found


def needs_of(page):
    return all_needs().get(page, Needs())


def entry_for(table, text):
    """Return the entry of the first key that the text starts with, or None."""
    return next((entry for start, entry in table.items() if text.startswith(start)), None)
