"""From a config's device tables to the executive's devices, and to the emulator's servers."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from typing import Any

from controller.live.device import Device
from controller.live.executive import Devices
from emulator.cell import Cell
from emulator.plcs.tearing import Tearing
from shopfloor.config.devices import DeviceTable, ModbusTcp, OnBus, Plc, Timed
from shopfloor.config.loading import LoadedConfig
from shopfloor.config.values import LOOPBACK
from shopfloor.daemon import driver_factories
from shopfloor.daemon.driver_factories import Ends
from shopfloor.daemon.driver_factories import Tables as Tables

DRIVERS: dict[str, type[Ends]] = {
    "modbus-tcp": driver_factories.TcpEnds,
    "modbus-rtu": driver_factories.RtuEnds,
    "modbus-ascii": driver_factories.AsciiEnds,
    "serial-lines": driver_factories.LinesEnds,
    "mqtt": driver_factories.MqttEnds,
    "python": driver_factories.OwnEnds,
    "timed": driver_factories.TimedEnds,
}
# The keys that act on a whole line, each with the way to suit every device on it.
_LINE_KEYS = {
    "connect_delay_ms": max,
    "request_gap_ms": max,
    "close_after_reply": max,
    "check_transaction_id": min,
    "check_unit_id": min,
}


def _with_shared_keys(tables: Tables) -> Tables:
    lines: dict[object, dict[str, OnBus]] = {}
    for name, table in tables.items():
        if isinstance(table, OnBus):
            lines.setdefault(table.line, {})[name] = table
    shared: dict[str, Any] = dict(tables)
    for sharing in lines.values():
        for name, member in sharing.items():
            keys = {
                key: choose(getattr(other, key) for other in sharing.values())
                for key, choose in _LINE_KEYS.items()
                if hasattr(member, key)
            }
            shared[name] = member.model_copy(update=keys)
    return shared


class Wiring:
    def __init__(self, setup: LoadedConfig) -> None:
        self._setup = setup
        self._ends = {name: kind(setup) for name, kind in DRIVERS.items()}

    def devices(self, tables: Tables) -> Devices:
        opcodes, tables = self._setup.opcodes(), _with_shared_keys(tables)

        def device(table: DeviceTable, name: str, machine: int) -> Device | None:
            if made := self._ends[table.driver].device(table, name, machine, opcodes[name]):
                made.address = table.address_of(machine)
            return made

        return {
            (name, machine): device(tables[name], name, machine)
            for name, machines in self._setup.model.devices.items()
            if name in tables
            for machine in range(1, machines + 1)
        }

    async def stand_in(self, cell: Cell, stack: AsyncExitStack) -> Tables:
        """A device with no link in the config gets a Modbus TCP server to itself."""
        served: dict[str, DeviceTable] = {}
        for kind, tables in self._by_driver():
            served |= await kind.stand_in(cell, tables, stack)
        plain = ModbusTcp(driver="modbus-tcp", host=LOOPBACK)
        for name in self._setup.model.devices:
            if name not in served:
                served |= await self._ends[plain.driver].stand_in(cell, {name: plain}, stack)
        self._plan_faults(cell, stack)
        return served

    async def emulate(self, cell: Cell, stack: AsyncExitStack, host: str | None) -> Tables:
        served: dict[str, DeviceTable] = {}
        for kind, tables in self._by_driver():
            served |= await kind.emulate(cell, tables, stack, host)
        self._plan_faults(cell, stack)
        return served

    def fault_counts(self) -> dict[str, int]:
        """How many requests have met each bad fate in the emulator."""
        counts = (faults.counts for kind in self._ends.values() for faults in kind.faults)
        return dict(sum(counts, Counter()))

    def _plan_faults(self, cell: Cell, stack: AsyncExitStack) -> None:
        loop = asyncio.get_running_loop()
        self._load_mailbox_programs(cell)
        for it in self._setup.config.faults.events:
            plc = cell.plc(it.device, it.machine)
            stack.callback(loop.call_later(it.after_s, it.strike, plc).cancel)

    def _load_mailbox_programs(self, cell: Cell) -> None:
        """A device with a `device_number` speaks version 2. `[faults]` can ask that of all."""
        faults = self._setup.config.faults
        for number, ((name, machine), plc) in enumerate(cell.plcs.items(), 1):
            table = self._setup.devices.get(name)
            if isinstance(table, Timed) or (isinstance(table, OnBus) and table.tag_maps):
                continue
            configured = table.device_number_of(machine) if isinstance(table, Plc) else None
            if configured or faults.mailbox_version == 2:
                plc.use_version_2(configured or number)
            if faults.torn and (faults.devices is None or name in faults.devices):
                seed = f"{faults.seed} {name}.{machine}"
                plc.tearing = Tearing(faults.torn, faults.torn_ms / 1000, seed)

    def _by_driver(self) -> list[tuple[Ends, Tables]]:
        groups: dict[Ends, dict[str, DeviceTable]] = {}
        for name, table in self._setup.devices.items():
            groups.setdefault(self._ends[table.driver], {})[name] = table
        return list(groups.items())
