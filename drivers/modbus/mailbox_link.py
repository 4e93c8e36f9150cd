"""A mailbox in a Modbus unit's holding registers."""

from collections.abc import Sequence

from controller.errors import BadInput
from drivers.handshakes import wire
from drivers.handshakes.mailbox.words import WordMailbox
from drivers.modbus.bus import Bus, Unit


class ModbusLink(WordMailbox):
    """Reaches a mailbox with the functions 3, 6 and 16."""

    def __init__(
        self, bus: Bus, unit: int = 1, base: int = 0, machine: int = 1, timeout_s: float = 0.2
    ) -> None:
        super().__init__(wire.mailbox_address(base, machine))
        if not 0 <= self._address <= 65536 - wire.MAILBOX_WORDS:
            raise BadInput(
                f"{bus.name}: With base {base}, the mailbox of machine {machine} lies outside "
                "registers 0 to 65535. Give another base."
            )
        self._unit = Unit(bus, unit, timeout_s)

    @property
    def adaptations(self) -> list[str]:
        return self._unit.adaptations

    async def read_words(self, address: int, count: int) -> Sequence[int]:
        return await self._unit.read(3, address, count)

    async def write_words(self, address: int, words: Sequence[int], guard: int | None) -> None:
        await self._unit.write("holding", address, words, guard)

    async def close(self) -> None:
        await self._unit.close()
