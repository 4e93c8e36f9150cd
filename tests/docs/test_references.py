"""What the manual's text names is there: pages, headings, files, commands and options."""

import argparse
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from shopfloor.cli import COMMANDS
from shopfloor.cli.runner import load_command
from tests.support.manual import PAGES, ROOT, SITE_PAGES, anchors, links, spans

OPTION = r"(?<![\w-])--[a-z][a-z-]*"
FOLDERS = "benchmarks|controller|deploy|docs|drivers|emulator|models|shopfloor|tests"


def targets(page):
    """Each link within the project, with its file and its anchor."""
    for link in links(page):
        if "://" not in link:
            name, _, anchor = unquote(link).partition("#")
            yield link, (PAGES[page].parent / name).resolve() if name else PAGES[page], anchor


@cache
def options():
    """By command, those of its own commands included."""

    def of(parser):
        for action in parser._actions:
            yield from action.option_strings
            if isinstance(action, argparse._SubParsersAction):
                yield from (it for inner in action.choices.values() for it in of(inner))

    names = [command.name for group in COMMANDS.values() for command in group]
    return {name: set(of(load_command(COMMANDS, name)[1])) for name in names}


def test_links_and_anchors_resolve():
    names = {path: page for page, path in PAGES.items()}
    broken = [
        f"{page}: {link}"
        for page in PAGES
        for link, path, anchor in targets(page)
        if not path.exists() or (anchor and anchor not in anchors(names[path]))
    ]
    assert broken == []


def test_the_index_links_to_every_page():
    linked = {path for _, path, _ in targets("index.md")}
    assert [page for page, path in SITE_PAGES.items() if path not in linked] == ["index.md"]


def test_the_files_that_are_named_exist():
    missing = [
        f"{page}: {path}"
        for page in PAGES
        for span in spans(page)
        for path in re.findall(rf"(?:^| )((?:{FOLDERS})/[\w./@-]+)", span)
        if not (ROOT / path).exists() and not Path(path).name.isupper()  # such as SCRIPT
    ]
    assert missing == []


def test_the_commands_and_options_that_are_named_exist():
    scripts = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py"))
    scripts += (ROOT / "deploy" / "install.sh").read_text("utf-8")
    of_any = set().union(*options().values(), re.findall(OPTION, scripts), {"--version"})
    wrong = []
    for page in PAGES:
        for span in spans(page):
            first = span.removeprefix("shopfloor ").split(" ")[0]
            if span.startswith("shopfloor ") and first[0].islower() and first not in options():
                wrong.append(f"{page}: {span}")
            if first in options() or first.startswith("--"):
                named = set(re.findall(OPTION, span))
                wrong += [f"{page}: {it}" for it in named - options().get(first, of_any)]
    assert wrong == []
