"""What a bus needs of the serial port or the TCP connection that carries its bytes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from controller.live.device import LinkError, NotCarriedOut

Answer = TypeVar("Answer")

KEPT_BYTES = 1024  # an echo and several of the longest replies


class NoAnswer(LinkError):
    """A request was sent, and nothing at all came back from the device."""


class ReadLost(NotCarriedOut):
    """A read crossed the close of a used connection. A new connection may work at once."""


class Port(ABC):
    """One question at a time. The port is opened when a question needs it."""

    @abstractmethod
    async def ask(
        self,
        question: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        """Send after `gap_s` of silence. Both functions are given all that was heard since.

        The question is sent once. Raises `NotCarriedOut` if it was not sent, and after a time-out
        the error that `explain` makes.
        """

    @abstractmethod
    async def close(self) -> None:
        """Let go of the port."""
