"""A TCP connection that carries one request at a time, for Modbus TCP and for serial servers.

If a request gets no valid answer, the connection is reset, and the next request opens a new one. A
kill resets it too. So the kernel never delivers an old write late, and a replugged cable needs no
special handling.

Some devices close the connection after each reply, or when it is idle. A request that is sent at
that moment is lost. A lost read is sent again. A write must not be repeated, so it is never sent on
a connection that has reached the age at which the device closed the last one.
"""

import asyncio
import math
import socket
from collections.abc import Callable
from typing import cast

from controller.live.device import LinkError, NotCarriedOut
from drivers.ports.adaptations import Adaptations
from drivers.ports.port import KEPT_BYTES, Answer, Port, ReadLost
from drivers.ports.sockets import reset_on_close

CONNECT_S = 1.0  # at least: a first packet may have to wait for ARP or DNS
CLOSES_WITHIN_S = 0.1  # a later close counts as an idle time-out, not as a close after the reply
CLOSED = (
    "The device closed the connection. It may be restarting, or it accepts only one connection "
    "and another client is using that connection. If the device closes after each reply, set "
    "`close_after_reply = true`."
)


class _Connection(asyncio.BufferedProtocol):
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray(KEPT_BYTES)  # or asyncio allocates 256 kB for each reply
        self.received = b""  # since the last request
        self.replies = 0
        self.opened_at = self.replied_at = self._loop.time()
        self.idle_s = 0.0  # from the last reply to the next request, or to the close
        self.closed = self._loop.create_future()
        self._waiter: asyncio.Future[None] | None = None  # while a request waits
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = 0.0
        self._timed_out = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        reset_on_close(transport.get_extra_info("socket"))

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.received = (self.received + self._buffer[:nbytes])[-KEPT_BYTES:]
        self._wake()

    def eof_received(self) -> None:
        self.connection_lost(None)  # asyncio would call this only in the loop's next turn

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.closed.done():
            self.closed.set_result(None)
            if self._waiter is None:
                self.idle_s = self._loop.time() - self.replied_at
            self._wake()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _set_timer(self) -> None:
        """Set the timer to the latest deadline. For speed, many requests share one timer."""
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._deadline, self._check_deadline)

    def _check_deadline(self) -> None:
        timer, self._timer = self._timer, None
        if timer and timer.when() < self._deadline:
            self._set_timer()
        else:
            self._timed_out = True
            self._wake()

    async def ask(
        self, request: bytes, find_answer: Callable[[bytes], Answer | None], timeout_s: float
    ) -> Answer | None:
        """Send a request, and return its answer, or None after a time-out or a close."""
        now = self._loop.time()
        self.received, self.idle_s, self._timed_out = b"", now - self.replied_at, False
        self._deadline = now + timeout_s
        if self._timer is None or self._timer.when() > self._deadline:
            self._set_timer()
        self._transport.write(request)
        try:
            while not (self._timed_out or self.closed.done()):
                self._waiter = self._loop.create_future()
                await self._waiter
                if (answer := find_answer(self.received)) is not None:
                    self.replies += 1
                    self.replied_at, self.idle_s = self._loop.time(), 0.0
                    return answer
        finally:
            self._waiter = None
        return None

    def reset(self) -> None:
        """Close at once, and discard what is not sent."""
        if self._timer:
            self._timer.cancel()
        self._transport.abort()


class TcpPort(Port):
    """Carries requests over a TCP connection, and learns when the device closes connections."""

    host_key = "`host`"  # where the config names the host

    def __init__(
        self,
        address: tuple[str, int],
        adaptations: Adaptations,
        connect_delay_s: float = 0.0,
        close_after_reply: bool = False,
    ) -> None:
        self._address, self._adaptations = address, adaptations
        self._connect_delay_s, self._close_after_reply = connect_delay_s, close_after_reply
        self._connection: _Connection | None = None
        # When the device last closed a connection. This is forgotten if a connection lasts longer.
        self._closed_after: int | None = None  # this many replies
        self._closed_idle_s = math.inf
        self._keeps_connections = False  # the device has answered twice on one connection
        self._breaks = 0  # without that of the present connection

    @property
    def breaks(self) -> int:
        return self._breaks + bool(self._connection and self._has_broken(self._connection))

    def _has_broken(self, connection: _Connection) -> bool:
        if not connection.closed.done():
            return False
        return not (self._is_used_up(connection) or connection.idle_s > self._closed_idle_s / 2)

    def _is_used_up(self, connection: _Connection) -> bool:
        return self._close_after_reply or connection.replies == self._adaptations.choice("closes")

    async def ask(
        self,
        request: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        connection = await self._ready(timeout_s, gap_s, is_read)
        idle_s = asyncio.get_running_loop().time() - connection.replied_at
        try:
            answer = await connection.ask(request, find_answer, timeout_s)
        except BaseException:
            self._drop()
            raise
        if answer is not None:
            self._note_still_open(connection, idle_s)
            return answer
        self._drop()
        if connection.received or not connection.closed.done():
            raise explain(connection.received)
        raise ReadLost(CLOSED) if is_read and connection.replies else LinkError(CLOSED)

    async def _ready(self, timeout_s: float, gap_s: float, is_read: bool) -> _Connection:
        """Return a connection that can take the request at once."""
        loop, connection = asyncio.get_running_loop(), self._connection
        if connection and connection.replies:
            if gap_s:
                await asyncio.sleep(connection.replied_at + gap_s - loop.time())
            if not await self._may_reuse(connection, is_read):
                self._drop()
        elif connection and connection.closed.done():
            self._drop()
        if self._connection is None:
            self._connection = await self._connect(max(timeout_s, CONNECT_S))
        connection = self._connection
        if not connection.replies:
            if wait_s := max(self._connect_delay_s, gap_s):
                await asyncio.sleep(connection.opened_at + wait_s - loop.time())
            if connection.closed.done():
                self._drop()
                raise NotCarriedOut(CLOSED)
        return connection

    async def _may_reuse(self, connection: _Connection, is_read: bool) -> bool:
        loop = asyncio.get_running_loop()
        if self._is_used_up(connection):
            return False
        if not is_read:
            idle_s = loop.time() - connection.replied_at
            if connection.replies == self._closed_after or idle_s > self._closed_idle_s / 2:
                return False
            if not self._keeps_connections and idle_s < CLOSES_WITHIN_S:
                await asyncio.wait([connection.closed], timeout=CLOSES_WITHIN_S - idle_s)
        return not connection.closed.done()

    def _note_still_open(self, connection: _Connection, idle_s: float) -> None:
        if connection.replies == 1:
            return
        self._keeps_connections = True
        if self._closed_after and connection.replies > self._closed_after:
            self._closed_after = None
            self._adaptations.forget("closes")
        if idle_s > 1.1 * self._closed_idle_s:
            self._closed_idle_s = math.inf
            self._adaptations.forget("idle")

    def _note_close(self, connection: _Connection) -> None:
        """Adapt after two closes of the same kind. A single close may be a restart."""
        replies, idle_s = connection.replies, connection.idle_s
        if idle_s >= CLOSES_WITHIN_S:
            if self._closed_idle_s < math.inf:
                self._adaptations.note(
                    "idle",
                    f"The device closes a connection that is idle for {idle_s:.1f} s, "
                    "so a write after a pause gets a new connection.",
                )
            self._closed_idle_s = min(idle_s, self._closed_idle_s)
            return
        if replies == self._closed_after:
            when = "each reply" if replies == 1 else f"{replies} replies"
            sentence = (
                f"The device closes the connection after {when}, so the link reconnects then."
            )
            self._adaptations.learn("closes", replies, "closes", sentence)
        self._closed_after = replies

    async def _connect(self, timeout_s: float) -> _Connection:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(timeout_s):
                _, connection = await loop.create_connection(_Connection, *self._address)
        except (OSError, UnicodeError) as error:
            raise NotCarriedOut(_cannot_connect(error, self.host_key)) from None
        return connection

    def _drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            self._breaks += self._has_broken(connection)
            if connection.closed.done() and connection.replies:
                self._note_close(connection)
            connection.reset()

    async def close(self) -> None:
        self._drop()


def _cannot_connect(error: Exception, host_key: str) -> str:
    match error:
        case ConnectionRefusedError():
            return (
                "The device refused the connection. Check `port`, that the device's Modbus "
                "server is on, and that no other client has its only connection."
            )
        case socket.gaierror() | UnicodeError():
            return f"The host name is not known. Check {host_key}."
        case TimeoutError():
            return (
                "Nothing answers at this address. Check the device's power, the cable, "
                f"{host_key} and any firewall."
            )
    return (
        f"The connection failed ({error}). Check the device's power, the cable, {host_key} and "
        "`port`."
    )
