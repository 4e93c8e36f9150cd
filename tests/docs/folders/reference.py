"""What the examples in docs/reference need. tests/docs/needs.py explains the fields."""

import re

from tests.docs.needs import TOP, Needs
from tests.docs.scenes import serving
from tests.support.daemon import until
from tests.support.manual import blocks


def _event(terminal, text):
    """The page's stream is still open, and its order is sent once more under another id."""
    (line,) = (it for it in blocks("reference/api.md", "sh")[0].text.splitlines() if '"part"' in it)
    stream = terminal.latest
    terminal.enter(terminal.local(line.replace("A-1", "A-2")))
    timeless = re.sub(r'"time":[\d.]+', '"time":0', text).replace("A-1", "A-2")
    until(lambda: timeless in re.sub(r'"time":[\d.e-]+', '"time":0', stream.read_text()))


NEEDS = {"reference/api.md": Needs(scenes={TOP: serving}, samples={"event: ": _event})}
