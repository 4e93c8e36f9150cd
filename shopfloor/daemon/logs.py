"""Writes the log to standard error: as text on a terminal, and as JSON anywhere else.

A thread does the writing, so that a reader that has stalled cannot block the control loop.
"""

import io
import os
import queue
import select
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

import structlog
from structlog.typing import EventDict, Processor

from controller.live.history import Event
from shopfloor.common.text import plain

LEVELS = ("debug", "info", "warning")
BACKLOG = 10_000  # writes
WRITTEN_AT_ONCE = 500
LAST_WRITES_S = 0.5
STDERR = 2
ORDER_LINES, ORDER_LINES_A_SECOND = 2000, 100  # the burst, and the sustained rate

log = structlog.get_logger()


class _Sink(io.TextIOBase):
    """Passes text to the writer thread. While nobody reads the log, it drops and counts text."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.dropped = 0
        self._backlog: queue.Queue[str | None] = queue.Queue()
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def isatty(self) -> bool:
        return os.isatty(STDERR)

    def write(self, text: str) -> int:
        if self._backlog.qsize() >= BACKLOG:
            self.dropped += 1
            return len(text)
        self._backlog.put(text)
        if self.dropped and self._backlog.qsize() < BACKLOG / 2:
            dropped, self.dropped = self.dropped, 0
            log.warning("log lines were dropped, because nothing read them", lines=dropped)
        return len(text)

    def finish(self) -> None:
        self._backlog.put(None)
        self._thread.join(LAST_WRITES_S)

    def _drain(self) -> None:
        # This avoids `sys.stderr`, whose lock would block the exit if this thread were stuck.
        finished = False
        while not finished:
            # Write several texts at once, because this thread seldom runs while the loop is busy.
            count = min(max(self._backlog.qsize(), 1), WRITTEN_AT_ONCE)
            texts = [self._backlog.get() for _ in range(count)]
            finished = None in texts
            data = "".join(filter(None, texts)).encode(errors="backslashreplace")
            with suppress(OSError):
                while data:
                    select.select([], [STDERR], [])
                    data = data[os.write(STDERR, data) :]


class _Logger:
    def msg(self, line: str) -> None:
        sys.stderr.write(f"{line}\n")

    debug = info = warning = error = critical = exception = msg


@contextmanager
def logging_to_stderr(level: str = "info") -> Iterator[None]:
    """Set up the log. Other output to standard error goes through the same writer thread."""
    sink, logger = _Sink(), _Logger()
    with ExitStack() as stack:
        stack.callback(sink.finish)
        if sys.stdout is sys.stderr:
            stack.enter_context(redirect_stdout(cast(TextIO, sink)))
        stack.enter_context(redirect_stderr(cast(TextIO, sink)))
        stack.callback(structlog.configure, **structlog.get_config())
        structlog.configure(
            processors=[
                structlog.processors.add_log_level,
                structlog.processors.format_exc_info,
                *(_text_format() if sink.isatty() else _json_format()),
            ],
            wrapper_class=structlog.make_filtering_bound_logger(level),
            logger_factory=lambda *_: logger,
        )
        yield


def _json_format() -> list[Processor]:
    return [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]


def _text_format() -> list[Processor]:
    renderer = structlog.dev.ConsoleRenderer(
        colors=not os.environ.get("NO_COLOR"),
        sort_keys=False,
        exception_formatter=structlog.dev.plain_traceback,
    )
    return [
        structlog.processors.TimeStamper("%H:%M:%S", utc=False),
        _without_control_characters,
        renderer,
    ]


def _without_control_characters(logger: Any, method: str, event: EventDict) -> EventDict:
    """Replace control characters, which a terminal would obey."""
    for key, value in event.items():
        if isinstance(value, str):
            lines = value.split("\n") if key == "exception" else [value]
            event[key] = "\n".join(map(plain, lines))
    return event


class EventLog:
    """Logs the cell's events. Alarms log themselves, so that they do not wait for the disk.

    The rate of lines about orders is limited. Those of a large intake would take seconds, and would
    make journald drop the lines that follow, including alarms.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._allowance, self._allowed_at_s = float(ORDER_LINES), clock()
        self._left_out = 0

    def __call__(self, event: Event) -> None:
        data = event.data
        progress = event.kind == "order" and data["state"] == "open" and data["delivered"]
        if event.kind == "order" and not progress:
            self._log_order(event)
        elif event.kind == "act":
            log.info(event.kind, time=round(event.time, 3), **data)
        elif event.kind in ("task", "job", "order"):
            log.debug(event.kind, time=round(event.time, 3), **data)

    def _log_order(self, event: Event) -> None:
        now_s = self._clock()
        earned = (now_s - self._allowed_at_s) * ORDER_LINES_A_SECOND
        self._allowance, self._allowed_at_s = min(self._allowance + earned, ORDER_LINES), now_s
        if self._allowance < 1:
            self._left_out += 1
            return
        more = {"left_out": self._left_out} if self._left_out else {}
        self._allowance, self._left_out = self._allowance - 1, 0
        log.info(event.kind, time=round(event.time, 3), **event.data, **more)
