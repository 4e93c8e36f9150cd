"""What the emulator's ends of all links share."""

from abc import ABC, abstractmethod
from typing import Self


class Server(ABC):
    """Serves inside an `async with`. It may be stopped and started meanwhile, as a PLC may."""

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
