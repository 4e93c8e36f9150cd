"""Accepts connections, and passes them to uvicorn's HTTP protocol.

uvicorn's own server is not used. It would take over the signals, wait for open streams when it
stops, and let silent clients use up the file descriptors that the links to the PLCs need.
"""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

from shopfloor.daemon.tasks import cancel, in_background
from shopfloor.web.http import limits
from shopfloor.web.http.throttle import PAUSE_S

SWEEP_S = 1.0
LAST_ANSWERS_S = 0.1
SEND_BUFFER_BYTES = 128 * 2**10  # the default would keep megabytes for a stalled client


class _Connection(H11Protocol):
    quiet_since_s = 0.0
    _unsent_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.quiet_since_s = time.monotonic()

    def on_response_complete(self) -> None:
        self.quiet_since_s = time.monotonic()
        super().on_response_complete()

    @property
    def idle(self) -> bool:
        answered = self.cycle is None or self.cycle.response_complete
        return answered and not self.transport.get_write_buffer_size()

    def drop_if_silent(self, now_s: float) -> None:
        """Close the connection if the client has long sent no request, or read no answer."""
        before, self._unsent_bytes = self._unsent_bytes, self.transport.get_write_buffer_size()
        if not self.idle and not 0 < before <= self._unsent_bytes:
            self.quiet_since_s = now_s
        elif now_s - self.quiet_since_s > limits.IDLE_S:
            self.transport.abort()


class _Server:
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None) -> None:
        self._tls, self._state = tls, ServerState()
        self._config = uvicorn.Config(
            app, http="h11", ws="none", lifespan="off", interface="asgi3", proxy_headers=False,
            log_config=None, access_log=False, timeout_keep_alive=int(limits.IDLE_S),
        )  # fmt: skip
        logging.getLogger("uvicorn.error").disabled = True  # it would log each malformed request
        self._handshakes: dict[asyncio.Task[None], None] = {}

    @property
    def _open(self) -> list[_Connection]:
        return [client for client in self._state.connections if isinstance(client, _Connection)]

    async def accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError:  # the client left at once, or no file descriptor is free
                await asyncio.sleep(0.1)
                continue
            if self._has_room():
                task = asyncio.create_task(self._handshake(client))
                self._handshakes[task] = None
                task.add_done_callback(self._handshakes.pop)
            else:
                client.close()
            await asyncio.sleep(PAUSE_S)

    def _has_room(self) -> bool:
        """At the limit, make room by closing a connection that has no request."""
        if len(self._state.connections) + len(self._handshakes) < limits.CONNECTIONS:
            return True
        idle = [client for client in self._open if client.idle]
        if len(self._handshakes) > len(idle):
            return next(iter(self._handshakes)).cancel()
        if idle:
            min(idle, key=lambda client: client.quiet_since_s).transport.abort()
        return bool(idle)

    async def _handshake(self, client: socket.socket) -> None:
        with suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: _Connection(self._config, self._state, {}),
                client,
                ssl=self._tls,
                ssl_handshake_timeout=limits.IDLE_S if self._tls else None,
            )

    async def drop_silent_clients(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            for connection in self._open:
                connection.drop_if_silent(time.monotonic())

    async def close(self) -> None:
        if self._state.tasks:
            await asyncio.wait(self._state.tasks, timeout=LAST_ANSWERS_S)
        for connection in self._open:
            connection.transport.abort()
        await cancel(*self._handshakes, *self._state.tasks)


@asynccontextmanager
async def accepting(
    app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    """Serve `app` on the listening socket until the block ends."""
    server = _Server(app, tls)
    listener.setblocking(False)
    try:
        async with in_background(server.accept(listener), server.drop_silent_clients()):
            yield
    finally:
        await server.close()
