"""What `probe` sees of a machine in one read."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple


class Observation(NamedTuple):
    """A machine's state in words, with the values behind it."""

    state: str
    values: dict[str, Any]
    beat: Hashable = None  # the heartbeat's value, if there is a heartbeat
    problem: str | None = None
    tags: Sequence[dict[str, Any]] = ()  # one row for each tag


class Observable(ABC):
    """A device that can show more than whether it is ready."""

    @abstractmethod
    async def observe(self) -> Observation:
        """Read the PLC once, and change neither the PLC nor the memory. Raise `LinkError`."""

    @property
    @abstractmethod
    def adaptations(self) -> list[str]:
        """Plain sentences that say what the link has learned about its device."""
