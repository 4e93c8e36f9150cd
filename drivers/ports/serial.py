"""A serial port that carries one request at a time.

Each request goes through these steps:

1. Open the port, if it is not open. It is locked, so that no second program can use it.
2. Wait until the line has been silent for the protocol's gap.
3. Discard the bytes received so far, and write the request directly to the device file.
4. Collect bytes until the protocol finds its answer in them, or until the time-out.

A failure before step 3 has written anything raises `NotCarriedOut`. After a later failure, the
device may have obeyed. After a time-out, the port sends nothing for one more time-out, so that a
late answer does not collide with the next request.

A read error closes the port, so a USB adapter that is plugged in again gets its old name, and the
next request opens it. A path of the form socket://HOST:PORT names a serial server, for which
`port_for` returns a TCP connection with the same timing.
"""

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
VANISHED = "The serial port has disappeared. Check its adapter and the USB cable."
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_SOCKET = re.compile(r"socket://(?:\[([0-9A-Fa-f:.%\w]+)\]|([^\s\x00/:@?#\[\]]+)):([0-9]{1,5})")


@dataclass(frozen=True, slots=True)
class Rs485:
    """Sets how the kernel switches a transceiver with RTS. The fields are the config's keys."""

    rts_high_during_send: bool = True
    rts_high_after_send: bool = False
    delay_before_send_ms: int = 0
    delay_after_send_ms: int = 0
    receive_during_send: bool = False


@dataclass(frozen=True, slots=True)
class LineSettings:
    """Holds the speed, the character format and the pauses of a serial line."""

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
        """Return the time that one character takes, with its start, parity and stop bits."""
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud


def socket_address(path: str) -> tuple[str, int] | None:
    """Return the host and port in socket://HOST:PORT, or None if the path has another form."""
    found = _SOCKET.fullmatch(path)
    return (found[1] or found[2], int(found[3])) if found and 0 < int(found[3]) < 65536 else None


def socket_url(host: str, port: int) -> str:
    """Return socket://HOST:PORT, with an IPv6 address in brackets."""
    return f"socket://[{host}]:{port}" if ":" in host else f"socket://{host}:{port}"


def port_for(path: str, settings: LineSettings, adaptations: Adaptations) -> Port:
    """Make the port for a device file, or for a serial server."""
    if address := socket_address(path):
        return _SerialServerPort(address, adaptations, settings)
    return SerialPort(path, settings)


class _SerialServerPort(TcpPort):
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
        request: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(self._quiet_until - loop.time())

        def explain_and_stay_quiet(received: bytes) -> LinkError:
            self._quiet_until = loop.time() + timeout_s  # as `SerialPort` does
            return explain(received)

        wait_s = timeout_s + len(request) * self._character_s
        return await super().ask(
            request, find_answer, explain_and_stay_quiet, wait_s, gap_s, is_read
        )


class _Connection(asyncio.Protocol):
    """Collects the received bytes, from one opening of the port until it closes."""

    def __init__(self, opened: serial.Serial) -> None:
        self._loop = asyncio.get_running_loop()
        self.received = b""  # since the last request
        self.busy_until = self._loop.time()  # when the last byte was sent or received
        self.changed = asyncio.Event()
        self.closed = asyncio.Event()
        self.serial = opened
        # The transport closes the port on any read error, so a replugged adapter keeps its name.
        self.transport = SerialTransport(self._loop, self, opened)

    def data_received(self, data: bytes) -> None:
        self.received = (self.received + data)[-KEPT_BYTES:]
        self.busy_until = self._loop.time()
        self.changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self.changed.set()


class SerialPort(Port):
    """Carries requests over a serial port of this computer."""

    def __init__(self, path: str, settings: LineSettings) -> None:
        self.path, self.settings = path, settings
        self._opening: asyncio.Task[_Connection] | None = None
        self._quiet_until = 0.0

    async def ask(
        self,
        request: bytes,
        find_answer: Callable[[bytes], Answer | None],
        explain: Callable[[bytes], LinkError],
        timeout_s: float,
        gap_s: float = 0.0,
        is_read: bool = False,
    ) -> Answer:
        """Send the request once. `timeout_s` counts from the request's last byte."""
        loop, connection = asyncio.get_running_loop(), await self._connection()
        await self._wait_for_silence(connection, gap_s, timeout_s)
        connection.received = b""
        await self._send(connection, request)
        connection.busy_until = loop.time() + len(request) * self.settings.character_s
        deadline = connection.busy_until + timeout_s
        self._quiet_until = deadline + timeout_s
        try:
            async with asyncio.timeout_at(deadline):
                while (answer := find_answer(connection.received)) is None:
                    if connection.closed.is_set():
                        raise LinkError(VANISHED)
                    connection.changed.clear()
                    await connection.changed.wait()
        except TimeoutError:
            if (answer := find_answer(connection.received)) is None:
                raise explain(connection.received) from None
        self._quiet_until = 0.0
        return answer

    async def _wait_for_silence(
        self, connection: _Connection, gap_s: float, timeout_s: float
    ) -> None:
        loop = asyncio.get_running_loop()
        give_up_at = max(self._quiet_until, loop.time()) + gap_s + timeout_s
        while (at := max(self._quiet_until, connection.busy_until + gap_s)) > loop.time():
            if at > give_up_at:
                raise NotCarriedOut(
                    "The line is never silent. Check it for a second master, and for noise."
                )
            await asyncio.sleep(at - loop.time())

    async def _send(self, connection: _Connection, request: bytes) -> None:
        # Bypass the transport: it would buffer what does not fit, and send that at a later time.
        try:
            if not connection.transport.is_closing():
                os.write(connection.serial.fileno(), request)
                return
        except BlockingIOError:
            cause = "The serial port sends nothing. Unplug its adapter, and plug it in again."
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
        # A separate task opens the port, so that a cancelled caller leaves no port open and locked.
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
                f"The port's driver has no RS-485 mode ({error}). Remove `rs485`. Most USB "
                "adapters switch the direction by themselves."
            ) from None
    return opened


def _cannot_open(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return (
                "There is no such port. Plug in its adapter, or look for its name in "
                "/dev/serial/by-id."
            )
        case errno.EACCES | errno.EPERM:
            return (
                "This user has no permission to open the port. Add the user to the port's group, "
                "which is usually dialout."
            )
        case errno.EAGAIN | errno.EBUSY:
            return (
                "Another program has the port open, perhaps a running Shopfloor. Stop that "
                "program first."
            )
    return f"The file cannot be used as a serial port ({error}). Check `port`, `baud` and `parity`."
