"""Starts the emulator's servers for a cell's devices, and gives them the config's faults."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, cast

from controller.errors import BadInput
from controller.live.device import LinkError
from drivers.base.config import DeviceConfig, grouped
from drivers.base.failures import describe_failure
from drivers.base.keys import LOOPBACK
from drivers.handshakes.mailbox.config import PlcConfig
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.tags.config import tag_maps
from drivers.plugins.link import Link
from drivers.plugins.protocol import Protocol
from drivers.registry import DEFAULT_SECTION, built_in_drivers
from emulator.cell import Cell
from emulator.equipment.layout import VEHICLE
from emulator.plcs.tearing import Tearing
from emulator.servers.faults import Faults
from emulator.servers.hosting import Hosting, is_local
from emulator.servers.memory import DeviceMemory
from models.files.names import dotted
from shopfloor.config.device_checks import library_problems
from shopfloor.config.devices import DevicePlan, FolderOf, Sections
from shopfloor.config.faults import FaultsTable
from shopfloor.daemon.devices.wiring import make_devices

Serve = Callable[[Hosting, Any], Awaitable[Sections]]

ANSWERS_WITHIN_MS = 300  # a real device, at an address that the emulator is about to use


class EmulatorServers:
    """The servers of one emulated cell. They run until `stack` closes."""

    def __init__(
        self, cell: Cell, plan: DevicePlan, faults: FaultsTable, stack: AsyncExitStack
    ) -> None:
        self._cell, self._plan, self._faults, self._stack = cell, plan, faults, stack
        self._link_faults: list[Faults] = []
        self.warnings: dict[str, str] = {}  # by device: why a control run cannot reach its server

    async def stand_in(self) -> DevicePlan:
        """Serve every device for a dry run, and return a plan that leads to no real device."""
        hosting = self._hosting(is_dry_run=True)
        served = {name: keys for name, keys in self._plan.sections.items() if not keys.has_link}
        served |= await _serve_each_driver(hosting, self._plan.sections)
        for name in self._plan.machines:
            if name not in served:
                served |= await _serve_each_driver(hosting, {name: self._default_section(name)})
        self._prepare_plcs(served)
        return replace(self._plan, sections=served)

    async def emulate(self, host: str | None) -> DevicePlan:
        """Serve the devices where a controller will look, and return the plan of those served."""
        hosting = self._hosting(is_dry_run=False, host=host)
        served = await _serve_each_driver(hosting, self._plan.sections)
        self._prepare_plcs(self._plan.sections)
        return replace(self._plan, sections=served)

    def fault_counts(self) -> dict[str, int]:
        """Count the requests that each kind of fault has struck."""
        return dict(sum((faults.counts for faults in self._link_faults), Counter()))

    def _default_section(self, name: str) -> DeviceConfig:
        keys: dict[str, Any] = DEFAULT_SECTION
        if name == VEHICLE and self._cell.fleet:
            vehicles = [f"emulator/{number}" for number in self._cell.fleet]
            keys = {"driver": "vda5050", "host": LOOPBACK, "vehicles": vehicles}
        return built_in_drivers()[keys["driver"]].model_validate(keys)

    def _hosting(self, is_dry_run: bool, host: str | None = None) -> Hosting:
        return Hosting(
            self._cell,
            self._stack,
            FolderOf(self._plan.config_path),
            self._faults_for,
            self._is_answered,
            is_dry_run,
            host,
            self.warnings,
        )

    def _faults_for(self, devices: Collection[str]) -> Faults:
        self._link_faults.append(self._faults.of_link(devices))
        return self._link_faults[-1]

    async def _is_answered(self, name: str, section: DeviceConfig) -> bool:
        quick = section.model_copy(update={"timeout_ms": ANSWERS_WITHIN_MS})
        (device,) = make_devices(
            replace(self._plan, machines={name: 1}, sections={name: quick})
        ).values()
        assert device is not None
        try:
            # One answer shows that a device is there, even if the handshake would reject it.
            await (device.link.read() if isinstance(device, MailboxDevice) else device.read())
        except LinkError:
            return False
        finally:
            await device.close()
        return True

    def _prepare_plcs(self, sections: Sections) -> None:
        """Give each mailbox its version and its torn reads, and schedule the fault events."""
        faults, loop = self._faults, asyncio.get_running_loop()
        for number, ((name, machine), plc) in enumerate(self._cell.plcs.items(), 1):
            section = sections.get(name)
            if section and (not section.has_link or tag_maps(section)):
                continue
            if isinstance(section, PlcConfig) and (values := section.value_tags()):
                plc.show_values(values)
            given = section.device_number_of(machine) if isinstance(section, PlcConfig) else None
            if given or faults.mailbox_version == 2 or (section and section.needs_version_2):
                plc.use_version_2(given or number)
            if faults.torn and (faults.devices is None or name in faults.devices):
                seed = f"{faults.seed} {name}.{machine}"
                plc.tearing = Tearing(faults.torn, faults.torn_ms / 1000, seed)
        for event in faults.events:
            fleet = self._cell.fleet if event.device == VEHICLE else {}
            target = fleet.get(event.machine) or self._cell.plc(event.device, event.machine)
            self._stack.callback(loop.call_later(event.after_s, event.strike, target).cancel)


async def _serve_each_driver(hosting: Hosting, sections: Sections) -> dict[str, DeviceConfig]:
    """Serve the devices whose drivers have a server, and leave the others out."""
    served: dict[str, DeviceConfig] = {}
    if problem := next(library_problems(sections), None):
        raise BadInput(problem)
    for driver, group in grouped(sections, lambda section: section.driver).items():
        if serve := find_server(driver):
            served |= await serve(hosting, group)
    return served


def find_server(driver: str) -> Serve | None:
    """Return the function that serves this driver's devices, if the emulator has one."""
    if driver not in built_in_drivers():
        return _serve_plugin
    module = f"emulator.servers.{driver.replace('-', '_')}"
    return cast(Serve, import_module(module).serve) if find_spec(module) else None


async def _serve_plugin(hosting: Hosting, sections: Mapping[str, Protocol]) -> Sections:
    served: dict[str, DeviceConfig] = {}
    for name, section in sections.items():
        if type(section).emulate is Protocol.emulate:
            continue
        failure = f"{dotted('devices', name)}: The emulator of the driver {section.driver!r}"
        memory = cast(Link, DeviceMemory(hosting.cell, name, tag_maps(section)))
        try:
            if (server := section.emulate(memory)) is None:
                raise TypeError("`emulate` returned no context manager")
            keys = await hosting.stack.enter_async_context(server)
            moved = _validated_again(hosting.moved({name: section}, **keys)[name])
            has_moved = moved.device_address() != section.device_address()
        except Exception as error:
            raise BadInput(f"{failure} cannot start: {describe_failure(error)}") from None
        if not has_moved:
            raise BadInput(
                f"{failure} gives the real device's address, {section.device_address()}. Its"
                " `emulate` must give the keys that lead to its own server."
            )
        host = getattr(moved, "host", "localhost")
        if not is_local(str(host)):
            raise BadInput(
                f"{failure} leaves `host` at {host!r}. Its `emulate` must give a loopback `host`."
            )
        served[name] = moved
    return served


def _validated_again(section: Protocol) -> Protocol:
    """Make the section anew. A copy keeps what the plug-in has derived from the real address."""
    keys = {key: getattr(section, key) for key in section.model_fields_set}
    return type(section).model_validate(keys, by_alias=False, by_name=True)
