import time
from html.parser import HTMLParser

import pytest


class Page(HTMLParser):
    """What a reader of a report sees."""

    def __init__(self, path):
        super().__init__()
        self.html = path.read_text("utf-8")
        self.tags, self.texts, self.tables = [], [], []
        self._open = []
        self.feed(self.html)
        self.text = "".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._open.append(tag)
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self._open.pop()

    def handle_data(self, text):
        if self._open and self._open[-1] != "style":
            self.texts.append((self._open[-1], text))
        if {"td", "th"} & set(self._open):
            self.tables[-1][-1][-1] += text

    def within(self, tag):
        return [text for inside, text in self.texts if inside == tag and text.strip()]

    @property
    def tiles(self):
        return dict(zip(self.within("dt"), self.within("dd"), strict=True))

    def table(self, heading):
        """The rows of the first table with this heading, by their first cell."""
        head, *rows = next(table for table in self.tables if heading in table[0])
        return {row[0]: dict(zip(head, row, strict=True)) for row in rows}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads a report in the test's folder, which is the working one, an hour east of UTC."""
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        yield lambda name="report.html": Page(tmp_path / name)
    time.tzset()
