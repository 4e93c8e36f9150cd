"""Serves a cell over Modbus TCP, and is the base of a serial server.

It uses pymodbus's framer and not its server, so that each reply passes through `Faults` as bytes.
`Faults` can then lose, delay or damage it.
"""

import asyncio
import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import cast

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from controller.errors import ShopfloorError
from drivers.base.config import grouped
from drivers.modbus.config import ModbusTcp
from emulator.cell import Cell
from emulator.servers.faults import Endpoint, Faults
from emulator.servers.hosting import Hosting
from emulator.servers.modbus import Places, Registers, exception_reply, line_faults, places_of
from emulator.servers.server import Server

MAX_FRAME = 260
FUNCTION = slice(7, 8)  # a frame has no checksum, so damage to its data could not be noticed
_FRAMER = FramerSocket(DecodePDU(True))


async def serve(hosting: Hosting, sections: Mapping[str, ModbusTcp]) -> dict[str, ModbusTcp]:
    """Start one server for each address."""

    def place(section: ModbusTcp) -> tuple[str, int]:
        if hosting.is_dry_run:
            return section.line
        return hosting.listen_address(section.host, section.port)

    served: dict[str, ModbusTcp] = {}
    for address, sharing in grouped(sections, place).items():
        host, port = hosting.listen_address(*address)
        faults = line_faults(hosting, sharing)
        with hosting.explaining_shared_address():
            server = ModbusTcpServer(hosting.cell, places_of(sharing), host, port, faults)
        await hosting.stack.enter_async_context(server)
        served |= hosting.moved(sharing, host=host, port=server.port)
    return served


class TcpServer(Server):
    """Serves the units on one TCP port. Port 0 takes a free port."""

    def __init__(
        self,
        cell: Cell,
        devices: Places,
        host: str = "127.0.0.1",
        port: int = 0,
        faults: Faults | None = None,
    ) -> None:
        self.faults = faults or Faults()
        self.registers = Registers(cell, devices, self.faults.quirks)
        self.host, self.port = host, port
        self.clients: set[asyncio.Transport] = set()
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        """Listen, and set `port`. After `stop` it listens on the same port again."""
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: Client(self), self.host, self.port, reuse_address=True
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            raise ShopfloorError(
                f"The emulator cannot listen on {self.host}:{self.port}: {cause}. "
                "Stop the program that uses that port, or choose another address."
            ) from None
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        """Stop listening and drop every client. The cell keeps its state."""
        server, self._server = self._server, None
        if server is not None:
            server.close()
            for client in list(self.clients):
                client.abort()
            await asyncio.sleep(0)  # their sockets close in the loop's next turn

    def admit(self, client: asyncio.Transport) -> bool:
        """Return whether to keep a new connection."""
        return self._server is not None and not (self.faults.one_connection and self.clients)

    @abstractmethod
    def hear(self, client: "Client", received: bytes) -> bytes:
        """Answer each whole request, and return the bytes that are left."""


class ModbusTcpServer(TcpServer):
    """Answers requests that have the header of Modbus TCP."""

    def hear(self, client: "Client", received: bytes) -> bytes:
        while len(received) >= FramerSocket.MIN_SIZE and client.is_open:
            protocol, size = received[2:4], 6 + int.from_bytes(received[4:6])
            if protocol != b"\0\0" or not FramerSocket.MIN_SIZE <= size <= MAX_FRAME:
                client.close()  # the next frame cannot be found in such a stream
            elif len(received) < size:
                break
            else:
                _, unit, transaction, request = _FRAMER.decode(received[:size])
                received = received[size:]
                self._serve(client, unit, transaction, request)
        return received

    def _serve(self, client: Endpoint, unit: int, transaction: int, request: bytes) -> None:
        def framed(reply: bytes) -> bytes:
            return reply and self.faults.quirks.tcp_frame(transaction, unit, reply)

        self.faults.serve(
            client,
            lambda: framed(self.registers.answer(unit, request)),
            lambda code: framed(exception_reply(request, code)),
            FUNCTION,
        )


class Client(asyncio.Protocol):
    """The emulator's end of one connection."""

    def __init__(self, server: TcpServer) -> None:
        self._server, self._quirks = server, server.faults.quirks
        self._loop = asyncio.get_running_loop()
        self._ignore_until = self._loop.time() + self._quirks.connect_delay_ms / 1000
        self._idle_timer: asyncio.TimerHandle | None = None
        self._unread = b""

    @property
    def is_open(self) -> bool:
        """Whether the connection can still carry a reply."""
        return not self._transport.is_closing()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Keep the connection, if the server admits it."""
        self._transport = cast(asyncio.Transport, transport)
        if self._server.admit(self._transport):
            self._server.clients.add(self._transport)
        else:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        """Forget the connection."""
        self._server.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        """Pass the bytes to the server, unless a quirk ignores them."""
        if self._loop.time() < self._ignore_until:
            return
        if self._idle_timer:
            self._idle_timer.cancel()
        if idle_ms := self._quirks.close_when_idle_ms:
            self._idle_timer = self._loop.call_later(idle_ms / 1000, self.close)
        self._unread = self._server.hear(self, self._unread + data)

    def send(self, data: bytes, after_s: float = 0) -> None:
        """Send a reply now, or after `after_s` seconds."""
        if after_s:
            self._loop.call_later(after_s, self.send, data)
        elif self.is_open:
            self._transport.write(data * (1 + self._server.faults.echo))
            if self._quirks.close_after_reply:
                self.close()

    def close(self) -> None:
        """Close the connection after its replies are sent."""
        self._server.clients.discard(self._transport)  # so that the next client is admitted
        self._transport.close()

    def drop(self) -> None:
        """Break the connection at once."""
        self._transport.abort()

    def pause_writing(self) -> None:
        """Stop reading, so that a client that never reads cannot fill our memory."""
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        """Read again, because the client has taken its replies."""
        self._transport.resume_reading()
