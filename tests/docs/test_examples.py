"""Every block of every page is used, as reader.py describes."""

import sys

import pytest

from controller.errors import BadInput
from tests.docs.exceptions import BASES, PARSED_ONLY, SHORTENED
from tests.docs.reader import Reader
from tests.docs.samples import SAMPLES
from tests.docs.scenes import SCENES, starter
from tests.docs.terminal import Terminal, command_lines
from tests.support.daemon import NOT_INHERITED, Site
from tests.support.manual import PAGES, Block, blocks


@pytest.fixture
def reader(tmp_path, monkeypatch, tool):
    (folder := tmp_path / "desk").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a model adds its folder
    for name in NOT_INHERITED:
        monkeypatch.delenv(name, raising=False)
    with Site(tmp_path) as site, Terminal(site, tool) as terminal:
        yield Reader(terminal)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_page(page, reader):
    SCENES.get(page, starter)(reader.terminal)
    for block in blocks(page):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at {page}:{block.line}")
            raise


def test_no_exception_has_outlived_its_example():
    for page, start in [*BASES, *SAMPLES]:
        assert sum(it.text.startswith(start) for it in blocks(page)) == 1, (page, start)
    for page, start in [*SHORTENED, *PARSED_ONLY]:
        lines = [line for it in blocks(page, "sh") for line in command_lines(it.text)]
        assert any(line.startswith(start) for line in lines), (page, start)


@pytest.mark.parametrize(
    ("language", "file", "text"),
    [
        ("", "", "shopfloor check plant.toml"),
        ("yaml", "", "a: 1"),
        ("sh", "", "ls"),
        ("sh", "", "shopfloor check plant.toml --quickly"),
        ("sh", "", "shopfloor check missing.toml"),
        ("python", "", "assert 1 > 2"),
        ("toml", "", "[stations.mill]\nmachnes = 2"),
        ("toml", "", "[http]\nport = 1"),
        ("diff", "plant.toml", "-machines = 7"),
        ("text", "", "what no command has printed"),
        ("csv", "", "id,part\nA,sprocket"),
        ("json", "", '[{"id": "A"}]'),
    ],
)
def test_a_wrong_or_unknown_block_fails(reader, language, file, text):
    starter(reader.terminal)
    with pytest.raises((AssertionError, BadInput)):
        reader.follow(Block("new.md", 1, language, file, text))
