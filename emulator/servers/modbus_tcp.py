"""Serves a cell over Modbus TCP, and is the base of a serial server.

It takes pymodbus's framer and not its server, so that each reply passes through `serve` as bytes,
where `Faults` can lose, delay or damage it.
"""

import asyncio
import os
from abc import abstractmethod
from typing import cast

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from controller.errors import ShopfloorError
from emulator.cell import Cell
from emulator.servers.faults import Endpoint, Faults
from emulator.servers.modbus import Places, Registers, exception_reply
from emulator.servers.server import Server

MAX_FRAME = 260
FUNCTION = slice(7, 8)  # a frame has no checksum, so damage to its data could not be noticed
_FRAMER = FramerSocket(DecodePDU(True))


class TcpServer(Server):
    """`devices` gives the unit and base of each device on this port. Port 0 takes a free one."""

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
                f"cannot listen on {self.host}:{self.port}: {cause}; "
                "stop whatever uses that port, or choose another address"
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
        """Whether to keep a new connection."""
        return self._server is not None and not (self.faults.one_connection and self.clients)

    @abstractmethod
    def hear(self, client: "Client", heard: bytes) -> bytes:
        """Answer each whole request, and return the bytes that are left."""


class ModbusTcpServer(TcpServer):
    def hear(self, client: "Client", heard: bytes) -> bytes:
        while len(heard) >= FramerSocket.MIN_SIZE and client.is_open:
            protocol, size = heard[2:4], 6 + int.from_bytes(heard[4:6])
            if protocol != b"\0\0" or not FramerSocket.MIN_SIZE <= size <= MAX_FRAME:
                client.close()  # there is no finding the next frame in such a stream
            elif len(heard) < size:
                break
            else:
                _, unit, transaction, request = _FRAMER.decode(heard[:size])
                heard = heard[size:]
                self._serve(client, unit, transaction, request)
        return heard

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
        self._deaf_until = self._loop.time() + self._quirks.connect_delay_ms / 1000
        self._idle_timer: asyncio.TimerHandle | None = None
        self._unread = b""

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._server.admit(self._transport):
            self._server.clients.add(self._transport)
        else:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        if self._loop.time() < self._deaf_until:
            return
        if self._idle_timer:
            self._idle_timer.cancel()
        if idle_ms := self._quirks.close_when_idle_ms:
            self._idle_timer = self._loop.call_later(idle_ms / 1000, self.close)
        self._unread = self._server.hear(self, self._unread + data)

    def send(self, data: bytes, after_s: float = 0) -> None:
        if after_s:
            self._loop.call_later(after_s, self.send, data)
        elif self.is_open:
            self._transport.write(data * (1 + self._server.faults.echo))
            if self._quirks.close_after_reply:
                self.close()

    def close(self) -> None:
        self._server.clients.discard(self._transport)  # so that the next client is admitted
        self._transport.close()

    def drop(self) -> None:
        self._transport.abort()

    # A client that asks and never reads must not fill our memory with replies.
    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()
