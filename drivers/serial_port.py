"""A serial port with one question at a time on it. It is opened when a question needs it."""

import asyncio
import errno
import os
import termios
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

import serial
from serial_asyncio_fast import SerialTransport

from controller.live.device import LinkError

Answer = TypeVar("Answer")

KEPT_BYTES = 1024  # an echo and several of the longest replies
PORT_ERRORS = (OSError, termios.error, ValueError)
VANISHED = "the port has vanished: check its adapter and the USB cable"
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


@dataclass(frozen=True, slots=True)
class LineSettings:
    """There are always eight data bits."""

    baud: int = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: int = 1

    @property
    def character_s(self) -> float:
        return (9 + (self.parity != "none") + self.stop_bits) / self.baud


class _Connection(asyncio.Protocol):
    """From one opening of the port to its closing."""

    def __init__(self, opened: serial.Serial) -> None:
        self._loop = asyncio.get_running_loop()
        self.heard = b""  # since the last question
        self.busy_until = self._loop.time()  # when the last byte passed, either way
        self.news = asyncio.Event()
        self.closed = asyncio.Event()
        self.serial = opened
        # On any read error it closes the port, which lets a replugged adapter keep its name.
        self.transport = SerialTransport(self._loop, self, opened)

    def data_received(self, data: bytes) -> None:
        self.heard = (self.heard + data)[-KEPT_BYTES:]
        self.busy_until = self._loop.time()
        self.news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self.news.set()


class SerialPort:
    def __init__(self, path: str, settings: LineSettings) -> None:
        self.path, self.settings = path, settings
        self._opening: asyncio.Task[_Connection] | None = None
        self._quiet_until = 0.0

    async def ask(
        self,
        question: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], str],
        timeout_s: float,
        gap_s: float = 0.0,
    ) -> Answer:
        """Send once, after `gap_s` of silence. Both functions are given all that was heard since.

        `timeout_s` counts from the question's last byte. After a time-out nothing is sent for as
        long again, so that a late answer does not collide with the next question.
        """
        loop, connection = asyncio.get_running_loop(), await self._connection()
        await self._wait_for_silence(connection, gap_s, timeout_s)
        connection.heard = b""
        await self._send(connection, question)
        connection.busy_until = loop.time() + len(question) * self.settings.character_s
        deadline = connection.busy_until + timeout_s
        self._quiet_until = deadline + timeout_s
        try:
            async with asyncio.timeout_at(deadline):
                while (answer := find_answer(connection.heard)) is None:
                    if connection.closed.is_set():
                        raise LinkError(VANISHED)
                    connection.news.clear()
                    await connection.news.wait()
        except TimeoutError:
            if (answer := find_answer(connection.heard)) is None:
                raise LinkError(explain(connection.heard)) from None
        self._quiet_until = 0.0
        return answer

    async def _wait_for_silence(self, it: _Connection, gap_s: float, timeout_s: float) -> None:
        loop = asyncio.get_running_loop()
        give_up_at = max(self._quiet_until, loop.time()) + gap_s + timeout_s
        while (at := max(self._quiet_until, it.busy_until + gap_s)) > loop.time():
            if at > give_up_at:
                raise LinkError("the line is never silent: it has a second master, or noise")
            await asyncio.sleep(at - loop.time())

    async def _send(self, connection: _Connection, question: bytes) -> None:
        # Past the transport, which would keep what does not fit and send it at some later time.
        try:
            if not connection.transport.is_closing():
                os.write(connection.serial.fileno(), question)
                return
        except BlockingIOError:
            cause = "the port sends nothing: replug its adapter"
        except PORT_ERRORS:
            cause = VANISHED
        else:
            cause = VANISHED
        await self.close()
        raise LinkError(cause)

    async def _connection(self) -> _Connection:
        if (opening := self._opening) and opening.done():
            if not opening.exception() and not opening.result().transport.is_closing():
                return opening.result()
            await self.close()
        # A task of its own, so that a cancelled caller leaves no port open and locked.
        self._opening = self._opening or asyncio.create_task(self._open())
        return await asyncio.shield(self._opening)

    async def _open(self) -> _Connection:
        settings = self.settings
        is_pty = os.path.realpath(self.path).startswith("/dev/pts/")  # which refuses any parity
        try:
            opened = await asyncio.to_thread(
                serial.Serial,
                self.path,
                settings.baud,
                parity=_PARITIES["none" if is_pty else settings.parity],
                stopbits=settings.stop_bits,
                exclusive=True,
            )
            self._quiet_until = 0.0
            return _Connection(opened)
        except PORT_ERRORS as error:
            raise LinkError(_cannot_open(error)) from None

    async def close(self) -> None:
        opening, self._opening = self._opening, None
        if opening is None:
            return
        try:
            connection = await asyncio.shield(opening)
        except LinkError:
            return
        if not connection.transport.is_closing():
            connection.transport.abort()
        await connection.closed.wait()


def _cannot_open(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return "there is no such port: plug in its adapter, or look in /dev/serial/by-id"
        case errno.EACCES | errno.EPERM:
            return "no permission to open it: add this user to the port's group, usually dialout"
        case errno.EAGAIN | errno.EBUSY:
            return "another program has it open, perhaps a running Shopfloor: stop that first"
    return f"it cannot be used as a serial port ({error}): check `port`, `baud` and `parity`"
