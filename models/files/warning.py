"""Warnings about a file that was read, but that may not mean what the user intended."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object]] = ContextVar("listener", default=warnings.warn)


def warn(text: str) -> None:
    """Send the text to the listener of `warnings_to`, or else issue a Python warning."""
    _listener.get()(text)


@contextmanager
def warnings_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Send warnings to the listener: each text once, however often a file is read."""
    sent: set[str] = set()

    def send_once(text: str) -> None:
        if text not in sent:
            sent.add(text)
            listener(text)

    previous = _listener.set(send_once)
    try:
        yield
    finally:
        _listener.reset(previous)
