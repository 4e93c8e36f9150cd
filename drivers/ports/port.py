"""The interface between a bus and the serial port or TCP connection that carries its bytes.

The text of each link error is made of full sentences: what the device answered, the likely cause,
and the config key that helps. The bus puts the device's address in front.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from controller.live.device import LinkError, NotCarriedOut

Answer = TypeVar("Answer")

KEPT_BYTES = 1024  # an echo and several of the longest replies


class NoAnswer(LinkError):
    """A request was sent, and the device sent no byte in reply."""


class ReadLost(NotCarriedOut):
    """The device closed a used connection during a read. A new connection may work at once."""


class Port(ABC):
    """Carries one request at a time. The port opens when a request needs it."""

    @property
    def breaks(self) -> int:
        """How often the device has ended a connection, other than by its habit."""
        return 0

    @abstractmethod
    async def ask(
        self,
        request: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        """Send a request once, after `gap_s` of silence, and return the answer.

        `find_answer` and `explain` get all bytes that were received since the request. Raises
        `NotCarriedOut` if the request was not sent. After a time-out, raises the error that
        `explain` returns.
        """

    @abstractmethod
    async def close(self) -> None:
        """Close the port. A later request opens it again."""
