"""The base class of the emulator's servers."""

from abc import ABC, abstractmethod
from typing import Self


class Server(ABC):
    """Serves inside an `async with`. Like a PLC, it may be stopped and started meanwhile."""

    @abstractmethod
    async def start(self) -> None:
        """Begin to answer requests."""

    @abstractmethod
    async def stop(self) -> None:
        """Stop answering. The cell keeps its state."""

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
