"""A mailbox in a Modbus unit's holding registers."""

from collections.abc import Sequence
from contextlib import suppress

from controller.errors import BadInput
from drivers.handshakes import wire
from drivers.handshakes.mailbox.link import MailboxLink
from drivers.modbus.bus import Bus, Unit
from drivers.modbus.replies import Acknowledged


class ModbusLink(MailboxLink):
    """A mailbox in holding registers, reached with functions 3, 6 and 16."""

    def __init__(
        self, bus: Bus, unit: int = 1, base: int = 0, machine: int = 1, timeout_s: float = 0.2
    ) -> None:
        self._address = wire.mailbox_address(base, machine)
        if not 0 <= self._address <= 65536 - wire.MAILBOX_WORDS:
            raise BadInput(
                f"{bus.name}: with base {base}, the mailbox of machine {machine} lies outside "
                "registers 0 to 65535; give another base"
            )
        self._unit = Unit(bus, unit, timeout_s)

    @property
    def adaptations(self) -> list[str]:
        return self._unit.adaptations

    async def read(self) -> Sequence[int]:
        return await self._unit.read(3, self._address + wire.VERSION, wire.PLC_WORDS)

    async def write_command(self, block: Sequence[int]) -> None:
        await self._write(wire.SEQUENCE, block, guard=wire.SEQUENCE_AGAIN)

    async def write_abort(self, sequence: int) -> None:
        await self._write(wire.ABORT, [sequence])

    async def write_heartbeat(self, beat: int) -> None:
        await self._write(wire.HEARTBEAT, [beat])

    async def _write(self, offset: int, words: Sequence[int], guard: int | None = None) -> None:
        with suppress(Acknowledged):  # the device has taken it, and a later read shows its effect
            await self._unit.write("holding", self._address + offset, words, guard)

    async def close(self) -> None:
        await self._unit.close()
