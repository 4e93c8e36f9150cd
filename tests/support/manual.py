"""The manual's pages, and the code, links and headings in them."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
# A page is named by its path under docs/, such as "start/tutorial.md".
SITE_PAGES = {path.relative_to(DOCS).as_posix(): path for path in sorted(DOCS.rglob("*.md"))}
PAGES = {name: ROOT / name for name in ("README.md", "CONTRIBUTING.md")} | SITE_PAGES
_MARKDOWN = MarkdownIt("commonmark").enable("table")


class Block(NamedTuple):
    """A fence that opens with "toml mill.toml" has that `language` and that `file`."""

    page: str
    line: int
    language: str
    file: str
    text: str


def text_of(page):
    return PAGES[page].read_text("utf-8")


def html_of(page):
    """Return the page as a Git host renders it."""
    return _MARKDOWN.render(text_of(page))


@cache
def _tokens(page):
    return _MARKDOWN.parse(text_of(page))


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]


def blocks(page, language=None):
    found = [
        Block(page, token.map[0] + 1, *token.info.partition(" ")[::2], token.content)
        for token in _tokens(page)
        if token.type in ("fence", "code_block")
    ]
    return [block for block in found if language in (None, block.language)]


def spans(page):
    """Return the texts that stand in backticks."""
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    targets = (token.attrs.get("href") or token.attrs.get("src") for token in _inline(page))
    return [target for target in targets if target]


def anchors(page):
    """Return each heading's anchor, as GitHub makes it, with the heading's line."""
    tokens, seen, lines = _tokens(page), Counter(), {}
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            title = "".join(child.content for child in heading.children).lower()
            anchor = re.sub(r"[^\w -]", "", title).replace(" ", "-")
            lines[f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor] = opening.map[0] + 1
            seen[anchor] += 1
    return lines
