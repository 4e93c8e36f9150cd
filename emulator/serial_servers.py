"""Serves a cell on a pseudo-terminal, which a controller opens like any serial port."""

import asyncio
import contextlib
import os
import struct
import tty
from abc import abstractmethod
from collections import deque
from functools import partial
from pathlib import Path

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from controller.errors import ShopfloorError
from drivers.line_format import MAX_LINE, REPLY, REQUEST, intact_lines, line
from emulator.cell import Cell
from emulator.faults import Faults
from emulator.modbus import ILLEGAL_FUNCTION, Places, Registers, exception_reply
from emulator.server import Server

MAX_FRAME = 256
WAITING_REPLIES = 100
REPLUG_S = 0.1
_FRAMER = FramerRTU(DecodePDU(True))


class PtyServer(Server):
    """`link` is made a symbolic link to the pty. A stop and a start are like replugging it."""

    def __init__(
        self, cell: Cell, devices: Places, link: Path | None = None, faults: Faults | None = None
    ) -> None:
        self.registers = Registers(cell, devices)
        self.faults = faults or Faults()
        self.link = link
        self.pty = ""
        self.unread = b""
        self._ends: tuple[int, int] | None = None
        self._replies: deque[bytes] = deque(maxlen=WAITING_REPLIES)
        self._timer: asyncio.TimerHandle | None = None

    @property
    def path(self) -> str:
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
                f"cannot make the serial port {self.path}: {error.strerror}; the emulator replaces "
                "nothing, so give `port` an unused name in a folder of yours"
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
        if self.link:  # without one it could not come back under its name
            self._unplug()
            self._timer = asyncio.get_running_loop().call_later(REPLUG_S, self._plug_in)

    def _read(self, ours: int) -> None:
        with contextlib.suppress(BlockingIOError):
            data = os.read(ours, 4096)
            if self.faults.echo:
                self._write(data)
            self.hear(data)

    def send(self, data: bytes, after_s: float = 0) -> None:
        """In order, as from a real device: a late reply holds up those behind it."""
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

    @abstractmethod
    def hear(self, data: bytes) -> None:
        """Answer each whole request for one of our units, and keep the rest in `unread`."""


def _pty_behind(link: Path) -> str | None:
    target = os.readlink(link) if link.is_symlink() else ""
    return target if target.startswith("/dev/pts/") else None


class RtuServer(PtyServer):
    """A pty has no timing, so a frame is found by its length and checksum."""

    def hear(self, data: bytes) -> None:
        heard, at, used = self.unread + data, 0, 0
        frames = []
        while at + 8 <= len(heard):
            size = 9 + heard[at + 6] if heard[at + 1] in (15, 16) else 8
            frame = heard[at : at + size]
            if len(frame) == size and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                frames.append(frame)
                at = used = at + size
            else:
                at += 1
        self.unread = heard[used:][-MAX_FRAME:]
        for frame in frames:
            if frame[0] in self.registers.units:
                self._serve(frame[0], frame[1:-2])

    def _serve(self, unit: int, request: bytes) -> None:
        self.faults.serve(
            self,
            lambda: _FRAMER.encode(self.registers.answer(unit, request), unit, 0),
            lambda code: _FRAMER.encode(exception_reply(request, code), unit, 0),
        )


class LinesServer(PtyServer):
    def hear(self, data: bytes) -> None:
        heard = self.unread + data
        self.unread = heard.rpartition(b"\n")[2][-MAX_LINE:]
        for number, unit, letter, numbers in intact_lines(REQUEST, heard):
            if unit in self.registers.units:
                answer = partial(self._answer, number, unit, letter, numbers)
                self.faults.serve(self, answer, partial(line, REPLY, number, unit, "E"))

    def _answer(self, number: int, unit: int, letter: str, numbers: list[int]) -> bytes:
        match letter, numbers:
            case "R", [address, count]:
                request = struct.pack(">BHH", 3, address, count)
            case "W", [address, *words]:
                count = len(words)
                request = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
            case _:
                return line(REPLY, number, unit, "E", ILLEGAL_FUNCTION)
        reply = self.registers.answer(unit, request)
        if reply[0] != request[0]:
            return line(REPLY, number, unit, "E", reply[1])
        read = struct.unpack_from(f">{count}H", reply, 2) if letter == "R" else ()
        return line(REPLY, number, unit, letter, *read)
