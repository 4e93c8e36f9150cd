"""Each kind of link at both of its ends: the executive's devices, and the emulator's servers."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import aiomqtt

from controller.errors import BadInput, ShopfloorError
from controller.live.device import Device, LinkError
from drivers.custom.device import OwnDevice, make_driver
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.mailbox.link import MailboxLink
from drivers.handshakes.tags.device import TagsDevice
from drivers.handshakes.tags.tag_map import TABLES
from drivers.modbus.bus import Bus, Unit
from drivers.modbus.mailbox_link import ModbusLink
from drivers.modbus.serial import AsciiBus, RtuBus
from drivers.modbus.tcp import TcpBus
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import MqttLink, MqttSession
from drivers.ports.serial import socket_url
from drivers.serial_lines.bus import LinesBus
from emulator.cell import Cell
from emulator.servers.faults import Faults
from emulator.servers.modbus import Places
from emulator.servers.modbus_tcp import ModbusTcpServer
from emulator.servers.mosquitto import Mosquitto
from emulator.servers.mqtt import MqttServer
from emulator.servers.serial import AsciiServer, LinesServer, PtyServer, RtuServer, SerialServer
from models.files.names import dotted
from shopfloor.config.custom_drivers import driver_class, failure
from shopfloor.config.devices import DeviceTable, ModbusTcp, Mqtt, OnBus, Own, Plc, Serial, Timed
from shopfloor.config.loading import LoadedConfig
from shopfloor.config.values import LOOPBACK

Tables = Mapping[str, DeviceTable]
Opcodes = Mapping[str, int]
T = TypeVar("T")

ANSWERS_WITHIN_S = 0.3  # a real device, on a broker that the emulator is about to use


class Ends(ABC):
    """A run has one of each kind, for what its devices share.

    The emulator's ends stay up until `stack` closes. Each gives the tables that reach them.
    """

    def __init__(self, setup: LoadedConfig) -> None:
        self.setup = setup
        self.faults: list[Faults] = []  # of each link that the emulator serves

    def _faults_of(self, devices: Collection[str]) -> Faults:
        self.faults.append(self.setup.config.faults.of_link(devices))
        return self.faults[-1]

    @abstractmethod
    def device(self, table: Any, name: str, machine: int, opcodes: Opcodes) -> Device | None:
        """Opens nothing yet. None is a machine that is only waited for."""

    async def stand_in(self, cell: Cell, tables: Any, stack: AsyncExitStack) -> Tables:
        """For a dry run: serve these devices anywhere but at their own addresses."""
        return {}

    async def emulate(
        self, cell: Cell, tables: Any, stack: AsyncExitStack, host: str | None
    ) -> Tables:
        """Serve them where a controller will look, but on loopback unless `host` is given."""
        return {}


def _grouped(tables: Mapping[str, T], key: Callable[[T], Hashable]) -> dict[Any, dict[str, T]]:
    groups: dict[Hashable, dict[str, T]] = {}
    for name, table in tables.items():
        groups.setdefault(key(table), {})[name] = table
    return groups


def _moved(tables: Mapping[str, Any], **keys: object) -> dict[str, Any]:
    return {name: table.model_copy(update=keys) for name, table in tables.items()}


def _places(tables: Mapping[str, OnBus]) -> Places:
    return {name: (it.unit, it.tag_maps or it.base) for name, it in tables.items()}


def _mailbox(link: MailboxLink, table: Plc, machine: int, opcodes: Opcodes) -> Device:
    number, confirm_s = table.device_number_of(machine), table.confirm_ms / 1000
    poll_s = table.poll_ms / 1000
    return MailboxDevice(link, opcodes, poll_s, device_number=number, confirm_s=confirm_s)


def _on_loopback(host: str) -> str:
    try:
        return host if ip_address(host).is_loopback else LOOPBACK
    except ValueError:
        return LOOPBACK


@contextmanager
def _one_address() -> Iterator[None]:
    """Explain a clash between devices that differ only in their host."""
    try:
        yield
    except BadInput as error:
        raise BadInput(
            f"the emulator has one address for all hosts, and there {error}, or port"
        ) from None


def _scratch(stack: AsyncExitStack) -> Path:
    return Path(stack.enter_context(TemporaryDirectory(prefix="shopfloor-")))


class _BusEnds(Ends):
    def __init__(self, setup: LoadedConfig) -> None:
        super().__init__(setup)
        self._buses: dict[Hashable, Bus] = {}

    @abstractmethod
    def _bus(self, table: Any) -> Bus: ...

    def _bus_faults(self, tables: Mapping[str, OnBus]) -> Faults:
        """A config that reads whole blocks is for a device where the whole blocks exist."""
        faults = self._faults_of(tables)
        if any(table.unit_options.widens_reads for table in tables.values()):
            faults.quirks = replace(faults.quirks, gaps_read_as_zero=True)
        return faults

    def device(self, table: OnBus, name: str, machine: int, opcodes: Opcodes) -> Device:
        if table.line not in self._buses:
            self._buses[table.line] = self._bus(table)
        bus = self._buses[table.line]
        adapter = bus.adapter(table.unit)
        adapter.options = table.unit_options
        timeout_s, poll_s = table.timeout_ms / 1000, table.poll_ms / 1000
        if maps := table.tag_maps:
            for role, tag in (maps[machine - 1].inputs() | maps[machine - 1].outputs()).items():
                words = [(TABLES[kind], at) for kind, at in tag.places]
                adapter.inner_words.update(words[1:])
                if role in ("fault", "fault_code"):
                    adapter.fault_words.update(words)
            return TagsDevice(Unit(bus, table.unit, timeout_s), maps[machine - 1], opcodes, poll_s)
        link = ModbusLink(bus, table.unit, table.base, machine, timeout_s)
        return _mailbox(link, table, machine, opcodes)


class TcpEnds(_BusEnds):
    def _bus(self, table: ModbusTcp) -> Bus:
        return TcpBus(
            *table.line,
            request_gap_s=table.request_gap_ms / 1000,
            connect_delay_s=table.connect_delay_ms / 1000,
            close_after_reply=table.close_after_reply,
            check_transaction_id=table.check_transaction_id,
            check_unit_id=table.check_unit_id,
        )

    async def stand_in(
        self, cell: Cell, tables: Mapping[str, ModbusTcp], stack: AsyncExitStack
    ) -> Tables:
        served: dict[str, DeviceTable] = {}
        for sharing in _grouped(tables, lambda it: it.line).values():
            served |= await self._serve(cell, sharing, LOOPBACK, 0, stack)
        return served

    async def emulate(
        self, cell: Cell, tables: Mapping[str, ModbusTcp], stack: AsyncExitStack, host: str | None
    ) -> Tables:
        lines = _grouped(tables, lambda it: (host or _on_loopback(it.host), it.port))
        served: dict[str, DeviceTable] = {}
        for (address, port), sharing in lines.items():
            with _one_address():
                served |= await self._serve(cell, sharing, address, port, stack)
        return served

    async def _serve(
        self, cell: Cell, tables: Mapping[str, OnBus], host: str, port: int, stack: AsyncExitStack
    ) -> Tables:
        faults = self._bus_faults(tables)
        server = ModbusTcpServer(cell, _places(tables), host, port, faults)
        await stack.enter_async_context(server)
        return _moved(tables, host=host, port=server.port)


class RtuEnds(_BusEnds):
    _server: type[PtyServer] = RtuServer

    def _bus(self, table: Serial) -> Bus:
        return RtuBus(table.port, table.settings)

    async def stand_in(
        self, cell: Cell, tables: Mapping[str, Serial], stack: AsyncExitStack
    ) -> Tables:
        folder, served = _scratch(stack), dict[str, DeviceTable]()
        for number, sharing in enumerate(_grouped(tables, lambda it: it.port).values()):
            if next(iter(sharing.values())).server:
                served |= await self._serve_socket(cell, sharing, (LOOPBACK, 0), stack)
            else:
                served |= await self._serve(cell, sharing, folder / f"tty{number}", stack)
        return served

    async def emulate(
        self, cell: Cell, tables: Mapping[str, Serial], stack: AsyncExitStack, host: str | None
    ) -> Tables:

        def place(table: Serial) -> Path | tuple[str, int]:
            if server := table.server:
                return host or _on_loopback(server[0]), server[1]
            return Path(table.port)

        served: dict[str, DeviceTable] = {}
        for port, sharing in _grouped(tables, place).items():
            if isinstance(port, Path):
                # A name in /dev belongs to real hardware, even while that is unplugged.
                link = None if port.parent.resolve().is_relative_to("/dev") else port
                served |= await self._serve(cell, sharing, link, stack)
            else:
                with _one_address():
                    served |= await self._serve_socket(cell, sharing, port, stack)
        return served

    async def _serve_socket(
        self,
        cell: Cell,
        tables: Mapping[str, Serial],
        address: tuple[str, int],
        stack: AsyncExitStack,
    ) -> Tables:
        faults = self._bus_faults(tables)
        server = SerialServer(self._server.protocol, cell, _places(tables), address, faults)
        await stack.enter_async_context(server)
        return _moved(tables, port=socket_url(server.host, server.port))

    async def _serve(
        self, cell: Cell, tables: Mapping[str, Serial], link: Path | None, stack: AsyncExitStack
    ) -> Tables:
        server = self._server(cell, _places(tables), link, self._bus_faults(tables))
        await stack.enter_async_context(server)
        return _moved(tables, port=server.path)


class AsciiEnds(RtuEnds):
    _server = AsciiServer

    def _bus(self, table: Serial) -> Bus:
        return AsciiBus(table.port, table.settings)


class LinesEnds(RtuEnds):
    _server = LinesServer

    def _bus(self, table: Serial) -> Bus:
        return LinesBus(table.port, table.settings)


class MqttEnds(Ends):
    def __init__(self, setup: LoadedConfig) -> None:
        super().__init__(setup)
        self._sessions: dict[Broker, MqttSession] = {}

    def device(self, table: Mqtt, name: str, machine: int, opcodes: Opcodes) -> Device:
        broker = table.broker(self.setup.path)
        session = self._sessions.setdefault(broker, MqttSession(broker))
        link = MqttLink(session, table.topic, machine, table.timeout_ms / 1000)
        return _mailbox(link, table, machine, opcodes)

    async def stand_in(
        self, cell: Cell, tables: Mapping[str, Mqtt], stack: AsyncExitStack
    ) -> Tables:
        served: dict[str, DeviceTable] = {}
        for sharing in _grouped(tables, lambda it: it.address).values():
            served |= await self._serve(cell, await self._private(sharing, 0, stack), stack)
        return served

    async def emulate(
        self, cell: Cell, tables: Mapping[str, Mqtt], stack: AsyncExitStack, host: str | None
    ) -> Tables:
        """Never on another host's broker, where it would answer in the name of real devices."""
        served: dict[str, DeviceTable] = {}
        for (address, port), sharing in _grouped(tables, lambda it: it.address).items():
            if address in ("localhost", _on_loopback(address)) and await _listens(address, port):
                await asyncio.gather(*(self._require_silence(*it) for it in sharing.items()))
            else:
                sharing = await self._private(sharing, port, stack)
            served |= await self._serve(cell, sharing, stack)
        return served

    async def _require_silence(self, name: str, table: Mqtt) -> None:
        session = MqttSession(table.broker(self.setup.path))
        link = MqttLink(session, table.topic, 1, ANSWERS_WITHIN_S)
        try:
            with suppress(LinkError):
                await link.read()
                raise ShopfloorError(
                    f"{dotted('devices', name)}: something already answers at {table.topic} on "
                    f"{session.broker}; stop it, or give the emulator another `topic` or `port`"
                )
        finally:
            await link.close()

    async def _private(
        self, tables: Mapping[str, Mqtt], port: int, stack: AsyncExitStack
    ) -> dict[str, Mqtt]:
        broker = Mosquitto(_scratch(stack), port)
        stack.callback(broker.stop)
        await asyncio.to_thread(broker.start)
        none = dict.fromkeys(("username", "password_file", "ca_file", "cert_file", "key_file"))
        return _moved(tables, host=broker.host, port=broker.port, tls=False, **none)

    async def _serve(self, cell: Cell, tables: Mapping[str, Mqtt], stack: AsyncExitStack) -> Tables:
        for name, table in tables.items():  # each with a connection of its own, as on a floor
            broker = table.broker(self.setup.path)
            faults = self._faults_of([name])
            try:
                server = MqttServer(cell, {name: table.topic}, broker.client, faults)
                await stack.enter_async_context(server)
            except aiomqtt.MqttError as error:
                raise ShopfloorError(broker.explain(error)) from None
        return tables


async def _listens(host: str, port: int) -> bool:
    try:
        _, writer = await asyncio.open_connection(host, port)
    except OSError:
        return False
    writer.close()
    return True


class OwnEnds(Ends):
    """Its code may reach anything, so a dry run never makes it: a mailbox stands in."""

    def device(self, table: Own, name: str, machine: int, opcodes: Opcodes) -> Device:
        key = f"{self.setup.path}: {dotted('devices', name)}"
        try:
            kind = driver_class(table.class_name, table.options, self.setup.path)
            driver = make_driver(kind, name, machine, table.options)
        except ShopfloorError as error:
            raise BadInput(f"{key}: {error}") from None
        except Exception as error:
            raise BadInput(f"{key}: its driver cannot be made: {failure(error)}") from None
        return OwnDevice(driver, table.poll_ms / 1000, table.timeout_ms / 1000)


class TimedEnds(Ends):
    def device(self, table: Timed, name: str, machine: int, opcodes: Opcodes) -> None:
        return None

    async def stand_in(self, cell: Cell, tables: Tables, stack: AsyncExitStack) -> Tables:
        return tables
