"""Adapts two details of GitHub's Markdown, in which the pages are written, for MkDocs."""

import re


def on_page_markdown(markdown, **_):
    """Return the page in the form that MkDocs reads."""
    # A fence such as "toml mill.toml" names a file. The site shows that name above the block.
    markdown = re.sub(r"(?m)^( *```\w+) (\S+)$", r'\1 title="\2"', markdown)
    return re.sub(r"(?m)^ *\|.*", _unescape_bars_in_code, markdown)


def _unescape_bars_in_code(row):
    """In a table, GitHub needs a backslash before a bar in backticks. MkDocs would show it."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])
