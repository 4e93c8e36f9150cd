"""Serves a cell on a pseudo-terminal, which a controller opens like any serial port.

A serial server offers the same line on a TCP port.
"""

import asyncio
import contextlib
import os
import tty
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from controller.errors import ShopfloorError
from drivers.base.config import grouped
from drivers.modbus.units import SerialUnitConfig
from emulator.cell import Cell
from emulator.servers.faults import Faults
from emulator.servers.hosting import Hosting
from emulator.servers.modbus import Places, Registers, line_faults, places_of
from emulator.servers.modbus_tcp import Client, TcpServer
from emulator.servers.serial_protocols import Protocol, hear_ascii, hear_lines, hear_rtu
from emulator.servers.server import Server

WAITING_REPLIES = 100
REPLUG_S = 0.1


class PtyServer(Server):
    """Serves one line on a pty, with `link` as a symbolic link to it.

    A stop and a start are like unplugging an adapter and plugging it in again.
    """

    protocol: Protocol

    def __init__(
        self, cell: Cell, devices: Places, link: Path | None = None, faults: Faults | None = None
    ) -> None:
        self.faults = faults or Faults()
        self.registers = Registers(cell, devices, self.faults.quirks)
        self.link = link
        self.pty = ""
        self.unread = b""
        self._ends: tuple[int, int] | None = None
        self._replies: deque[bytes] = deque(maxlen=WAITING_REPLIES)
        self._timer: asyncio.TimerHandle | None = None

    @property
    def path(self) -> str:
        """The name by which a controller opens the port."""
        return str(self.link or self.pty)

    async def start(self) -> None:
        self._plug_in()

    async def stop(self) -> None:
        self._unplug()

    def _plug_in(self) -> None:
        link, self._timer = self.link, None
        try:
            if link and _pty_behind(link) and not link.exists():
                link.unlink()  # left by an emulator that was killed
            # We keep the far end open too, or ours would fail whenever no controller has it.
            self._ends = ours, theirs = os.openpty()
            self.pty = os.ttyname(theirs)
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            if link:
                link.symlink_to(self.pty)
        except OSError as error:
            self._unplug()
            raise ShopfloorError(
                f"The serial port {self.path} cannot be made: {error.strerror}. The emulator "
                "replaces no file, so give `port` an unused name in a folder that you own."
            ) from None
        asyncio.get_running_loop().add_reader(ours, self._read, ours)

    def _unplug(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self.unread = None, b""
        self._replies.clear()
        ends, self._ends = self._ends, None
        if ends:
            if self.link and _pty_behind(self.link) == self.pty:
                self.link.unlink()
            asyncio.get_running_loop().remove_reader(ends[0])
            for end in ends:
                os.close(end)

    def drop(self) -> None:
        """Unplug the port for a moment."""
        if self.link:  # without a link, the port would come back under another name
            self._unplug()
            self._timer = asyncio.get_running_loop().call_later(REPLUG_S, self._plug_in)

    def _read(self, ours: int) -> None:
        with contextlib.suppress(BlockingIOError):
            data = os.read(ours, 4096)
            if self.faults.echo:
                self._write(data)
            self.hear(data)

    def send(self, data: bytes, after_s: float = 0) -> None:
        """Send a reply. As on a real device, a late reply delays all later replies."""
        self._replies.append(data)
        if after_s and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(after_s, self._flush)
        elif not self._timer:
            self._flush()

    def _flush(self) -> None:
        self._timer = None
        while self._replies:
            self._write(self._replies.popleft())

    def _write(self, data: bytes) -> None:
        if self._ends:
            with contextlib.suppress(BlockingIOError):  # nobody listens
                os.write(self._ends[0], data)

    def hear(self, data: bytes) -> None:
        """Answer each whole request for one of our units, and keep the rest in `unread`."""
        self.unread = self.protocol(self.registers, self.faults, self, self.unread + data)


def _pty_behind(link: Path) -> str | None:
    target = os.readlink(link) if link.is_symlink() else ""
    return target if target.startswith("/dev/pts/") else None


class RtuServer(PtyServer):
    """Serves Modbus RTU."""

    protocol = staticmethod(hear_rtu)


class AsciiServer(PtyServer):
    """Serves Modbus ASCII."""

    protocol = staticmethod(hear_ascii)


class LinesServer(PtyServer):
    """Serves the mailbox as lines of text."""

    protocol = staticmethod(hear_lines)


class SerialServer(TcpServer):
    """Passes the bytes of a serial line through TCP unchanged."""

    def __init__(
        self,
        protocol: Protocol,
        cell: Cell,
        devices: Places,
        address: tuple[str, int] = ("127.0.0.1", 0),
        faults: Faults | None = None,
    ) -> None:
        super().__init__(cell, devices, *address, faults)
        self._protocol = protocol

    def hear(self, client: Client, received: bytes) -> bytes:
        return self._protocol(self.registers, self.faults, client, received)


async def serve_lines(
    kind: type[PtyServer], hosting: Hosting, sections: Mapping[str, SerialUnitConfig]
) -> dict[str, SerialUnitConfig]:
    """Start one pty or one serial server for each line."""

    def place(section: SerialUnitConfig) -> object:
        if section.server and not hosting.is_dry_run:
            return hosting.listen_address(*section.server)
        return section.port

    served: dict[str, SerialUnitConfig] = {}
    for sharing in grouped(sections, place).values():
        first, places = next(iter(sharing.values())), places_of(sharing)
        faults = line_faults(hosting, sharing)
        if first.server:
            address = hosting.listen_address(*first.server)
            with hosting.explaining_shared_address():
                server = SerialServer(kind.protocol, hosting.cell, places, address, faults)
            await hosting.stack.enter_async_context(server)
            served |= hosting.moved(sharing, port=first.port_of_server(server.host, server.port))
        else:
            pty = kind(hosting.cell, places, _link_path(hosting, Path(first.port)), faults)
            await hosting.stack.enter_async_context(pty)
            served |= hosting.moved(sharing, port=pty.path)
    return served


def _link_path(hosting: Hosting, port: Path) -> Path | None:
    if hosting.is_dry_run:
        return hosting.temporary_folder() / "tty"
    # A name in /dev belongs to real hardware, even while that is unplugged.
    return None if port.parent.resolve().is_relative_to("/dev") else port
