"""Serves a cell's mailboxes over Modbus TCP.

It takes pymodbus's framer and not its server, so that each reply passes through `serve` as bytes,
where `Faults` can lose, delay or damage it.
"""

import asyncio
import os
from typing import cast

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from controller.errors import ShopfloorError
from emulator.cell import Cell
from emulator.faults import Faults
from emulator.modbus import Places, Registers, exception_reply
from emulator.server import Server

MAX_FRAME = 260
FUNCTION = slice(7, 8)  # a frame has no checksum, so damage to its data could not be noticed


class ModbusTcpServer(Server):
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
        self.registers = Registers(cell, devices)
        self.host, self.port = host, port
        self.framer = FramerSocket(DecodePDU(True))
        self.clients: set[asyncio.Transport] = set()
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        """Listen, and set `port`. After `stop` it listens on the same port again."""
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _Client(self), self.host, self.port, reuse_address=True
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

    def serve(self, client: "_Client", unit: int, transaction: int, request: bytes) -> None:
        self.faults.serve(
            client,
            lambda: self.framer.encode(self.registers.answer(unit, request), unit, transaction),
            lambda code: self.framer.encode(exception_reply(request, code), unit, transaction),
            FUNCTION,
        )


class _Client(asyncio.Protocol):
    def __init__(self, server: ModbusTcpServer) -> None:
        self._server = server
        self._buffer = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._server.admit(self._transport):
            self._server.clients.add(self._transport)
        else:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= FramerSocket.MIN_SIZE and not self._transport.is_closing():
            protocol, size = self._buffer[2:4], 6 + int.from_bytes(self._buffer[4:6])
            if protocol != b"\0\0" or not FramerSocket.MIN_SIZE <= size <= MAX_FRAME:
                self._transport.close()  # there is no finding the next frame in such a stream
                return
            if len(self._buffer) < size:
                return
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            _, unit, transaction, request = self._server.framer.decode(frame)
            self._server.serve(self, unit, transaction, request)

    def send(self, data: bytes, after_s: float = 0) -> None:
        if after_s:
            asyncio.get_running_loop().call_later(after_s, self.send, data)
        elif not self._transport.is_closing():
            self._transport.write(data * (1 + self._server.faults.echo))

    def drop(self) -> None:
        self._transport.abort()

    # A client that asks and never reads must not fill our memory with replies.
    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()
