"""What the driver needs from a broker. `mqtt_connection` implements it, and tests replace it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

Listener = Callable[[bytes, bool], None]  # gets a message, and whether the broker had retained it


class Connection(ABC):
    """One connection for all vehicles. It may lose, repeat, delay and reorder messages."""

    @abstractmethod
    def listen(self, topic: str, listener: Listener) -> None:
        """Subscribe to a topic that has no wildcard. All such calls come before `connect`."""

    @abstractmethod
    async def connect(self) -> int:
        """Make sure that the connection is up and subscribed, or raise `LinkError`.

        Return a number that changes with each new connection to the broker.
        """

    @abstractmethod
    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message at most once, and not retained. Never keep it for a later connection."""

    @abstractmethod
    async def close(self) -> None:
        """End the connection. Each vehicle's device calls this."""
