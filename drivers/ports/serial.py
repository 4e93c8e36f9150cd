"""A serial port with one question at a time on it. It is opened when a question needs it."""

import asyncio
import errno
import os
import re
import termios
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import serial
from serial.rs485 import RS485Settings
from serial_asyncio_fast import SerialTransport

from controller.live.device import LinkError, NotCarriedOut
from drivers.ports.adaptations import Adaptations
from drivers.ports.port import KEPT_BYTES, Answer, Port
from drivers.ports.tcp import TcpPort

PORT_ERRORS = (OSError, termios.error, ValueError)
VANISHED = "the port has vanished: check its adapter and the USB cable"
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_SOCKET = re.compile(r"socket://(?:\[([0-9A-Fa-f:.%\w]+)\]|([^\s\x00/:@?#\[\]]+)):([0-9]{1,5})")


@dataclass(frozen=True, slots=True)
class Rs485:
    """How the kernel switches a transceiver with RTS. The names are the config's keys."""

    rts_high_during_send: bool = True
    rts_high_after_send: bool = False
    delay_before_send_ms: int = 0
    delay_after_send_ms: int = 0
    receive_during_send: bool = False


@dataclass(frozen=True, slots=True)
class LineSettings:
    baud: int = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: int = 1
    data_bits: int = 8
    rs485: Rs485 | None = None
    connect_delay_s: float = 0.0
    request_gap_s: float = 0.0
    close_after_reply: bool = False  # for a serial server

    @property
    def character_s(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud


def socket_address(path: str) -> tuple[str, int] | None:
    """Return the host and port in socket://HOST:PORT, or None if the path has another form."""
    found = _SOCKET.fullmatch(path)
    return (found[1] or found[2], int(found[3])) if found and 0 < int(found[3]) < 65536 else None


def socket_url(host: str, port: int) -> str:
    return f"socket://[{host}]:{port}" if ":" in host else f"socket://{host}:{port}"


def port_for(path: str, settings: LineSettings, adaptations: Adaptations) -> Port:
    """Make the port for a device file, or for a serial server."""
    if address := socket_address(path):
        return _ServedPort(address, adaptations, settings)
    return SerialPort(path, settings)


class _ServedPort(TcpPort):
    """A serial line behind a server that passes its bytes through TCP unchanged."""

    host_key = "the host in `port`"

    def __init__(
        self, address: tuple[str, int], adaptations: Adaptations, settings: LineSettings
    ) -> None:
        super().__init__(address, adaptations, settings.connect_delay_s, settings.close_after_reply)
        self._character_s = settings.character_s
        self._quiet_until = 0.0

    async def ask(
        self,
        question: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(self._quiet_until - loop.time())

        def explain_and_stay_quiet(heard: bytes) -> LinkError:
            self._quiet_until = loop.time() + timeout_s  # as on a port of our own
            return explain(heard)

        wait_s = timeout_s + len(question) * self._character_s
        return await super().ask(
            question, find_answer, explain_and_stay_quiet, wait_s, gap_s, is_read
        )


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


class SerialPort(Port):
    def __init__(self, path: str, settings: LineSettings) -> None:
        self.path, self.settings = path, settings
        self._opening: asyncio.Task[_Connection] | None = None
        self._quiet_until = 0.0

    async def ask(
        self,
        question: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        """Send once. `timeout_s` counts from the question's last byte.

        After a time-out nothing is sent for as long again, so that a late answer does not collide
        with the next question.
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
                raise explain(connection.heard) from None
        self._quiet_until = 0.0
        return answer

    async def _wait_for_silence(self, it: _Connection, gap_s: float, timeout_s: float) -> None:
        loop = asyncio.get_running_loop()
        give_up_at = max(self._quiet_until, loop.time()) + gap_s + timeout_s
        while (at := max(self._quiet_until, it.busy_until + gap_s)) > loop.time():
            if at > give_up_at:
                raise NotCarriedOut("the line is never silent: it has a second master, or noise")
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
        raise NotCarriedOut(cause)

    async def _connection(self) -> _Connection:
        if (opening := self._opening) and opening.done():
            if not opening.exception() and not opening.result().transport.is_closing():
                return opening.result()
            await self.close()
        # A task of its own, so that a cancelled caller leaves no port open and locked.
        self._opening = self._opening or asyncio.create_task(self._open())
        return await asyncio.shield(self._opening)

    async def _open(self) -> _Connection:
        try:
            opened = await asyncio.to_thread(_open_port, self.path, self.settings)
            self._quiet_until = asyncio.get_running_loop().time() + self.settings.connect_delay_s
            return _Connection(opened)
        except PORT_ERRORS as error:
            raise NotCarriedOut(_cannot_open(error)) from None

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


def _open_port(path: str, settings: LineSettings) -> serial.Serial:
    if os.path.realpath(path).startswith("/dev/pts/"):  # a pty refuses the other settings
        settings = LineSettings(settings.baud, "none", settings.stop_bits)
    opened = serial.Serial(
        path,
        settings.baud,
        bytesize=settings.data_bits,
        parity=_PARITIES[settings.parity],
        stopbits=settings.stop_bits,
        exclusive=True,
    )
    if rs485 := settings.rs485:
        try:
            opened.rs485_mode = RS485Settings(
                rts_level_for_tx=rs485.rts_high_during_send,
                rts_level_for_rx=rs485.rts_high_after_send,
                loopback=rs485.receive_during_send,
                delay_before_tx=rs485.delay_before_send_ms / 1000,
                delay_before_rx=rs485.delay_after_send_ms / 1000,
            )
        except PORT_ERRORS as error:
            opened.close()
            raise NotCarriedOut(
                f"its driver has no RS-485 mode ({error}): remove `rs485`; "
                "most USB adapters switch the direction by themselves"
            ) from None
    return opened


def _cannot_open(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return "there is no such port: plug in its adapter, or look in /dev/serial/by-id"
        case errno.EACCES | errno.EPERM:
            return "no permission to open it: add this user to the port's group, usually dialout"
        case errno.EAGAIN | errno.EBUSY:
            return "another program has it open, perhaps a running Shopfloor: stop that first"
    return f"it cannot be used as a serial port ({error}): check `port`, `baud` and `parity`"
