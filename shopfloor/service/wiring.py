"""From a config's device tables to the executive's devices, and to the emulator's servers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AsyncExitStack
from ipaddress import ip_address
from typing import Any

from controller.live.device import Device
from controller.live.executive import Devices
from drivers.mailbox import MailboxDevice
from drivers.modbus_tcp import TcpLinks
from emulator.cell import Cell
from emulator.modbus_tcp import ModbusTcpServer
from shopfloor.config import LOOPBACK, DeviceTable, ModbusTcp, Setup, Timed

Tables = Mapping[str, DeviceTable]


class Driver(ABC):
    """One kind of link, at both of its ends. A run has one of each, for what its devices share.

    The emulator's ends stay up until `stack` closes. Each gives the tables that reach them.
    """

    @abstractmethod
    def device(self, table: Any, machine: int, opcodes: Mapping[str, int]) -> Device | None:
        """Opens nothing yet. None is a machine that is only waited for."""

    @abstractmethod
    async def stand_in(self, cell: Cell, tables: Any, stack: AsyncExitStack) -> Tables:
        """For a dry run: serve these devices anywhere but at their own addresses."""

    @abstractmethod
    async def emulate(
        self, cell: Cell, tables: Any, stack: AsyncExitStack, host: str | None
    ) -> Tables:
        """Serve them where a controller will look, but on loopback unless `host` is given."""


class ModbusTcpDriver(Driver):
    def __init__(self) -> None:
        self._links = TcpLinks()

    def device(self, table: ModbusTcp, machine: int, opcodes: Mapping[str, int]) -> Device:
        timeout_s = table.timeout_ms / 1000
        link = self._links.link(*table.line, table.unit, table.base, machine, timeout_s)
        return MailboxDevice(link, opcodes, table.poll_ms / 1000)

    async def stand_in(
        self, cell: Cell, tables: Mapping[str, ModbusTcp], stack: AsyncExitStack
    ) -> Tables:
        served: dict[str, DeviceTable] = {}
        for sharing in _by_line(tables).values():
            served |= await _serve(cell, sharing, LOOPBACK, 0, stack)
        return served

    async def emulate(
        self, cell: Cell, tables: Mapping[str, ModbusTcp], stack: AsyncExitStack, host: str | None
    ) -> Tables:
        moved = {
            name: table.model_copy(update={"host": host or _on_loopback(table.host)})
            for name, table in tables.items()
        }
        served: dict[str, DeviceTable] = {}
        for line, sharing in _by_line(moved).items():
            served |= await _serve(cell, sharing, *line, stack)
        return served


def _on_loopback(host: str) -> str:
    try:
        return host if ip_address(host).is_loopback else LOOPBACK
    except ValueError:
        return LOOPBACK


def _by_line(tables: Mapping[str, ModbusTcp]) -> dict[tuple[str, int], dict[str, ModbusTcp]]:
    lines: dict[tuple[str, int], dict[str, ModbusTcp]] = {}
    for name, table in tables.items():
        lines.setdefault(table.line, {})[name] = table
    return lines


async def _serve(
    cell: Cell, tables: Mapping[str, ModbusTcp], host: str, port: int, stack: AsyncExitStack
) -> Tables:
    places = {name: (table.unit, table.base) for name, table in tables.items()}
    server = await stack.enter_async_context(ModbusTcpServer(cell, places, host, port))
    address = {"host": host, "port": server.port}
    return {name: table.model_copy(update=address) for name, table in tables.items()}


class TimedDriver(Driver):
    def device(self, table: Timed, machine: int, opcodes: Mapping[str, int]) -> None:
        return None

    async def stand_in(self, cell: Cell, tables: Tables, stack: AsyncExitStack) -> Tables:
        return tables

    async def emulate(
        self, cell: Cell, tables: Tables, stack: AsyncExitStack, host: str | None
    ) -> Tables:
        return {}


DRIVERS: dict[str, type[Driver]] = {"modbus-tcp": ModbusTcpDriver, "timed": TimedDriver}


class Wiring:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._drivers = {name: kind() for name, kind in DRIVERS.items()}

    def devices(self, tables: Tables) -> Devices:
        opcodes = self._setup.opcodes()
        return {
            (name, machine): self._drivers[tables[name].driver].device(
                tables[name], machine, opcodes[name]
            )
            for name, machines in self._setup.model.devices.items()
            for machine in range(1, machines + 1)
        }

    async def stand_in(self, cell: Cell, stack: AsyncExitStack) -> Tables:
        """A device that the config lacks gets a Modbus TCP server to itself."""
        served: dict[str, DeviceTable] = {}
        for driver, tables in self._by_driver():
            served |= await driver.stand_in(cell, tables, stack)
        plain = ModbusTcp(driver="modbus-tcp", host=LOOPBACK)
        for name in self._setup.model.devices:
            if name not in served:
                served |= await self._drivers[plain.driver].stand_in(cell, {name: plain}, stack)
        return served

    async def emulate(self, cell: Cell, stack: AsyncExitStack, host: str | None) -> Tables:
        served: dict[str, DeviceTable] = {}
        for driver, tables in self._by_driver():
            served |= await driver.emulate(cell, tables, stack, host)
        return served

    def _by_driver(self) -> list[tuple[Driver, Tables]]:
        groups: dict[Driver, dict[str, DeviceTable]] = {}
        for name, table in self._setup.devices.items():
            groups.setdefault(self._drivers[table.driver], {})[name] = table
        return list(groups.items())
