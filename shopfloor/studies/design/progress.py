"""How far a long command has come, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from shopfloor.common.text import say

T = TypeVar("T")


class Progress:
    """On a terminal one line that is rewritten. In a log, a line now and then."""

    def __init__(self) -> None:
        self._rewrites = sys.stderr.isatty()
        self._pause_s = 0.2 if self._rewrites else 10.0
        self._shown_at = time.monotonic()

    def track(self, stage: str, items: Iterable[T], total: int, done: int = 0) -> Iterator[T]:
        """`done` of the `total` were done before."""
        began = time.monotonic()
        try:
            for count, item in enumerate(items, 1):
                yield item
                if (now := time.monotonic()) - self._shown_at >= self._pause_s:
                    self._shown_at = now
                    left_s = round((now - began) / count * max(0, total - done - count))
                    left = f"{left_s // 3600}:{left_s // 60 % 60:02}:{left_s % 60:02}"
                    self._show(f"{stage}: {done + count:,} of {total:,}, {left} to go")
        finally:
            self.clear()

    def tell(self, message: str) -> None:
        self.clear()
        say(message, file=sys.stderr)

    def clear(self) -> None:
        if self._rewrites:
            self._show("")

    def _show(self, line: str) -> None:
        if self._rewrites:
            print(f"\r{line:70}\r", end="", file=sys.stderr, flush=True)
        else:
            say(line, file=sys.stderr)
