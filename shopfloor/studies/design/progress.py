"""Showing the progress of a long command on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

from shopfloor.common.text import say

T = TypeVar("T")


class Progress:
    """A progress line, which is rewritten on a terminal, and repeated every 10 s in a log."""

    def __init__(self) -> None:
        self._rewrites = sys.stderr.isatty()
        self._pause_s = 0.2 if self._rewrites else 10.0
        self._shown_at = time.monotonic()

    def track(self, stage: str, items: Iterable[T], total: int, done: int = 0) -> Iterator[T]:
        """Yield the items, and show the count and the time left. The count starts at `done`."""
        began = time.monotonic()
        try:
            for count, item in enumerate(items, 1):
                yield item
                if (now := time.monotonic()) - self._shown_at >= self._pause_s:
                    self._shown_at = now
                    left_s = round((now - began) / count * max(0, total - done - count))
                    left = timedelta(seconds=left_s)
                    self._show(f"{stage}: {done + count:,} of {total:,}, {left} left")
        finally:
            self.clear()

    def tell(self, message: str) -> None:
        """Print a message on a line of its own."""
        self.clear()
        say(message, file=sys.stderr)

    def clear(self) -> None:
        """Erase the progress line from a terminal."""
        if self._rewrites:
            self._show("")

    def _show(self, line: str) -> None:
        if self._rewrites:
            print(f"\r{line:70}\r", end="", file=sys.stderr, flush=True)
        else:
            say(line, file=sys.stderr)
