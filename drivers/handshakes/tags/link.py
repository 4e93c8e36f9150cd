"""What the tags handshake needs of a link: to read one machine's tags, and to write one tag."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from drivers.handshakes.tag import Place, Tag
from drivers.handshakes.tags.tag_map import TagMap


class TagLink(ABC):
    """Reads and writes raise `LinkError` with the likely cause, and the next call tries again.

    A write is sent at most once. If it fails, the class of the error says what became of it:

    - `NotCarriedOut`: the write certainly had no effect. It has a `code` if the device refused it.
    - `Acknowledged`: the device has taken the write, and applies it late.
    - Any other `LinkError`: the write may have happened, or may happen after later writes.
    """

    def __init__(self, tags: TagMap) -> None:
        self.tags = tags
        self.refused: Mapping[Place, str] = {}  # outputs that cannot be read, each with the cause
        # Why the PLC can start nothing although it answers, such as a CPU in STOP. It is no error
        # of `read`, because the handshake must still be able to withdraw a start.
        self.obstacle: str | None = None
        # What the last `read` has got, even if it then failed. A link may leave this empty.
        self.partial: Mapping[Place, Any] = {}

    @property
    def adaptations(self) -> list[str]:
        """Plain sentences that say what the link has learned about its device."""
        return []

    @property
    @abstractmethod
    def breaks(self) -> int:
        """How often the contact with the PLC has broken. The PLC may have restarted each time."""

    @abstractmethod
    async def read(self, with_settings: bool) -> dict[Place, Any]:
        """Read the inputs and the signals, and also the settings if they are asked for.

        Leave out the outputs that have `verify = false` or that cannot be read. The PLC may scan
        during a read, so `fault` must be read after `done`, and `fault_code` after `fault`.
        """

    async def read_fault_again(self, image: dict[Place, Any]) -> None:  # noqa: B027
        """Update `fault` and its code in `image`, if `read` may have read them before `done`."""

    def forget_refusals(self) -> None:  # noqa: B027
        """Try the `refused` outputs again in the next read. A device may refuse only for a time."""

    @abstractmethod
    async def write(self, tag: Tag, contents: Sequence[Any], stops: bool = False) -> None:
        """Write these contents to the tag's places.

        The write was decided on the last read. So raise `NotCarriedOut` if the contact has broken
        since the first answer of that read, unless the write only `stops` something.
        """

    @abstractmethod
    async def close(self) -> None:
        """Release whatever no other machine shares."""
