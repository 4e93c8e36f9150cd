"""What the user should hear of a file that was read all the same."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object]] = ContextVar("listener", default=warnings.warn)


def warn(text: str) -> None:
    """A Python warning, unless somebody listens."""
    _listener.get()(text)


@contextmanager
def warnings_to(listener: Callable[[str], object]) -> Iterator[None]:
    """The listener hears each text once, however often a file is read."""
    heard: set[str] = set()

    def once(text: str) -> None:
        if text not in heard:
            heard.add(text)
            listener(text)

    token = _listener.set(once)
    try:
        yield
    finally:
        _listener.reset(token)
