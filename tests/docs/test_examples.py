"""Every block of every page is used, as reader.py describes."""

import sys
from collections import defaultdict

import pytest

from controller.errors import BadInput
from tests.docs.needs import TOP, all_needs, needs_of
from tests.docs.reader import Reader
from tests.docs.scenes import starter
from tests.docs.terminal import Terminal, command_lines
from tests.support.daemon import NOT_INHERITED, Site
from tests.support.manual import PAGES, Block, anchors, blocks


@pytest.fixture
def reader(tmp_path, monkeypatch, tool):
    (folder := tmp_path / "desk").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a model adds its folder
    for name in NOT_INHERITED:
        monkeypatch.delenv(name, raising=False)
    with Site(tmp_path) as site, Terminal(site, tool) as terminal:
        yield Reader(terminal)


def parts():
    """Yield each scene of each page, with the blocks that are run in it."""
    for page in PAGES:
        scenes = {TOP: starter} | needs_of(page).scenes
        first_lines = {TOP: 0} | anchors(page)
        starts = [anchor for anchor in first_lines if anchor in scenes]
        by_start = defaultdict(list)
        for block in blocks(page):
            above = [anchor for anchor in starts if first_lines[anchor] < block.line]
            by_start[above[-1]].append(block)
        for anchor, its_blocks in by_start.items():
            yield pytest.param(scenes[anchor], its_blocks, id=f"{page}#{anchor}".rstrip("#"))


@pytest.mark.parametrize(("scene", "examples"), list(parts()))
def test_page(scene, examples, reader):
    scene(reader.terminal)
    for block in examples:
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at {block.page}:{block.line}")
            raise


@pytest.mark.parametrize("page", all_needs())
def test_no_need_has_outlived_its_example(page):
    needs = needs_of(page)
    assert set(needs.scenes) <= {TOP, *anchors(page)}, "a scene's heading was renamed or removed"
    for start in [*needs.bases, *needs.samples]:
        assert sum(block.text.startswith(start) for block in blocks(page)) == 1, start
    lines = [line for block in blocks(page, "sh") for line in command_lines(block.text)]
    for start in [*needs.shortened, *needs.parsed_only]:
        assert any(line.startswith(start) for line in lines), start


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
