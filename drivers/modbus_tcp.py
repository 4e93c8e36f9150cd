"""Modbus TCP, over pymodbus's asyncio client.

A request that gets no proper reply costs its connection, and the next request makes a new one.
So a late reply is never taken for another's, and a replugged cable needs no special care.
"""

import asyncio
import contextlib
import socket
import struct
from functools import lru_cache
from typing import cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from controller.live.device import LinkError
from drivers.modbus import Bus

CONNECT_S = 1.0  # at least: a first packet may have to wait for ARP or DNS
READ_BYTES = 1024
KEPT_REPLIES = 32
CLOSED = (
    "it closed the connection: it is restarting, or takes one connection and another client has it"
)
GARBLED = "its reply is garbled: check `port`, and that any gateway is set to Modbus TCP"


class _Session(asyncio.BufferedProtocol):
    """One connection, between the socket and pymodbus.

    Left alone, pymodbus hides why it could not connect, waits out its time-out on a closed
    socket, and lets a garbled reply raise inside the event loop.
    """

    def __init__(self, host: str, port: int) -> None:
        # No time-out of its own: on Python 3.11 its `wait_for` can swallow a cancellation.
        self._client = AsyncModbusTcpClient(
            host, port=port, retries=0, reconnect_delay=0, timeout=cast(float, None)
        )
        self._heard = False  # any bytes since the last request
        self._buffer = bytearray(READ_BYTES)  # or asyncio allocates 256 kB for each reply
        # Most polls get the same reply as the last, and decoding is the dearest part of one.
        decoder = self._client.ctx.framer.decoder
        decoder.decode = lru_cache(KEPT_REPLIES)(decoder.decode)  # type: ignore[method-assign]
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = self._timeout_s = 0.0

    @property
    def connected(self) -> bool:
        return self._client.connected

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._client.ctx.connection_made(transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._heard = True
        try:
            self._client.ctx.data_received(bytes(self._buffer[:nbytes]))
        except ModbusException:
            self._fail(GARBLED)
            self.reset()

    def connection_lost(self, exc: Exception | None) -> None:
        self._client.ctx.connection_lost(exc)
        self._fail(CLOSED)

    def _fail(self, cause: str) -> None:
        reply = self._client.ctx.response_future
        if not reply.done():
            reply.set_exception(LinkError(cause))
            reply.exception()  # nobody may be waiting, which is not worth a warning

    def _watch(self) -> None:
        """One timer serves many requests: it moves on to the deadline of the latest."""
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_at(self._deadline, self._check_deadline)

    def _check_deadline(self) -> None:
        timer, self._timer = self._timer, None
        if timer and timer.when() < self._deadline:
            self._watch()
        elif self._heard:
            self._fail(GARBLED)
        else:
            self._fail(
                f"no answer within {self._timeout_s * 1000:g} ms: "
                "check the cable, `unit` and `timeout_ms`"
            )

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        self._heard, self._timeout_s = False, timeout_s
        self._deadline = asyncio.get_running_loop().time() + timeout_s
        if self._timer is None or self._timer.when() > self._deadline:
            self._watch()
        try:
            return cast(ModbusPDU, await self._client.execute(False, request))
        except ModbusException:
            raise LinkError(GARBLED if self.connected else CLOSED) from None

    def reset(self) -> None:
        """Close abruptly, or the kernel would deliver an old write once the cable is back."""
        with contextlib.suppress(OSError):
            self._transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
        if self._timer:
            self._timer.cancel()
        self._transport.abort()
        self._client.close()


class TcpBus(Bus):
    """The one connection to a host and port. It is made when a request needs it."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"{host}:{port}")
        self._host, self._port = host, port
        self._session: _Session | None = None

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        if self._session is None or not self._session.connected:
            self._session = await self._connect(max(timeout_s, CONNECT_S))
        try:
            return await self._session.exchange(request, timeout_s)
        except BaseException:
            await self.close()
            raise

    async def _connect(self, timeout_s: float) -> _Session:
        host, port = self._host, self._port
        try:
            async with asyncio.timeout(timeout_s):
                _, session = await asyncio.get_running_loop().create_connection(
                    lambda: _Session(host, port), host, port
                )
        except (OSError, UnicodeError) as error:
            raise LinkError(_cannot_connect(error)) from None
        return session

    async def close(self) -> None:
        if self._session is not None:
            self._session.reset()
            self._session = None


def _cannot_connect(error: Exception) -> str:
    match error:
        case ConnectionRefusedError():
            return (
                "connection refused: check `port`, that its Modbus server is on, "
                "and that no other client has its only connection"
            )
        case socket.gaierror() | UnicodeError():
            return "the name is not known: check `host`"
        case TimeoutError():
            return "nothing answers there: check its power, the cable, `host` and any firewall"
    return f"cannot connect ({error}): check its power, the cable, `host` and `port`"
