"""An emulated device's words or named tags, for a server that knows only its wire format."""

from collections.abc import Sequence
from typing import Any

from controller.live.device import NotCarriedOut
from drivers.handshakes import wire
from drivers.handshakes.tags.tag_map import TagMap
from emulator.cell import Cell
from emulator.plcs.mailbox import Plc
from emulator.plcs.tags import TagPlc

_NO_SUCH_ADDRESS = 2  # the code of a refusal


class DeviceMemory:
    """It has the methods of a plug-in's `Link`. Without `tags`, each machine has a mailbox."""

    def __init__(self, cell: Cell, device: str, tags: Sequence[TagMap] = ()) -> None:
        self._plcs = [plc for (name, _), plc in cell.plcs.items() if name == device]
        self._image: dict[Any, Any] = {}
        self._programs = [
            TagPlc(plc, cell.layout, tag_map, self._image)
            for plc, tag_map in zip(self._plcs, tags, strict=False)
        ]

    async def read_words(self, address: int, count: int) -> Sequence[int]:
        """Return words of one mailbox."""
        plc, offset = self._locate(address, count, wire.MAILBOX_WORDS)
        return plc.read(offset, count)

    async def write_words(self, address: int, words: Sequence[int]) -> None:
        """Write words in the controller's half of one mailbox."""
        plc, offset = self._locate(address, len(words), wire.VERSION)
        plc.write(offset, words)

    async def read_tags(self, addresses: Sequence[str]) -> Sequence[Any]:
        """Return the value of each tag after one scan."""
        self._scan(addresses)
        return [self._image[address] for address in addresses]

    async def write_tag(self, address: str, value: object) -> None:
        """Write one tag, and let the programs see it."""
        self._scan([address])
        self._image[address] = value
        self._scan()

    async def close(self) -> None:
        """Do nothing, because there is no connection."""

    def _locate(self, address: int, count: int, limit: int) -> tuple[Plc, int]:
        machine, offset = divmod(address, wire.MAILBOX_WORDS)
        if not (0 <= machine < len(self._plcs) and 0 < count <= limit - offset):
            cause = f"The device refuses {count} words at address {address}."
            raise NotCarriedOut(cause, _NO_SUCH_ADDRESS, temporary=False)
        return self._plcs[machine], offset

    def _scan(self, addresses: Sequence[str] = ()) -> None:
        for address in addresses:
            if address not in self._image:
                cause = f"The device has no tag {address}."
                raise NotCarriedOut(cause, _NO_SUCH_ADDRESS, temporary=False)
        for program in self._programs:
            program.scan()
