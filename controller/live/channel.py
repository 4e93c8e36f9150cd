"""Polls one device, and lets it write only when its memory is on disk.

Each machine has a channel, and each channel runs this loop in a task of its own:

1. Read the device, and report the reading. If the reading changed the driver's memory, the
   executive makes a turn, which calls `save_memory`.
2. Write whatever the driver has to send, but only if `may_write`: the journal must have the
   driver's present memory on disk. This is the write-ahead rule.
3. Wait until the next poll. `write_soon` ends the wait as soon as a new memory is on disk, so
   that a command does not wait for the next read.

The driver's memory says which command it has sent, or is about to send. So after a kill at any
moment, the journal knows of every command that a PLC may have received.

The rule has one exception. While the journal cannot be written, the cell is paused, and the driver
may still send the writes that start no motion: heartbeats, cancels and aborts.
"""

import asyncio
import re
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import structlog

from controller.errors import Refused
from controller.journal.journal import Journal
from controller.journal.records import DeviceRecord
from controller.live.device import Device, LinkError, Reading

DOWN_AFTER_S = 1.0  # so that one or two lost frames do not raise an alarm
CONFIRMATION_POLL_S = 0.1
RETRY_AFTER_BUG_S = 1.0  # after a driver has raised anything other than `LinkError`
_NUMBER = re.compile(r"\d+")

log = structlog.get_logger()


class Host(NamedTuple):
    """What a channel needs from the executive."""

    on_reading: Callable[["Channel", Reading | None], None]  # gets None for a failure
    check_for_stall: Callable[[], None]  # may pause the cell
    is_paused: Callable[[], bool]


class Channel:
    """Connects the executive with the `Device` of one machine."""

    def __init__(self, name: str, machine: int, device: Device, journal: Journal) -> None:
        self.name, self.machine, self.device = name, machine, device
        self.resource = f"{name}.{machine}"
        self.started = 0.0  # the model time at which the device was given its task
        self.allowed = 0.0  # how long that task may take, once a poll has computed it
        self.reading: Reading | None = None  # the last one, while the link is up
        self.status: dict[str, Any] | None = None  # the device's, as the model last got it
        self.error: str | None = None  # why the link is down
        self.unconfirmed = False  # its address has changed, so it is neither read nor written
        self.abandoned = False  # it gets no task, and only the writes that start no motion
        self.round_trip_s: float | None = None
        self.failures = 0  # failed reads and writes since the start
        self._journal = journal
        self._saved_memory: dict[str, Any] = deepcopy(device.memory)
        self._safe_at = 0  # the value of `journal.durable` at which that memory is on disk
        self._failing_since_s: dict[str, float] = {}
        self._write_failed_at_s = 0.0
        self._cause, self._cause_since_s = "", 0.0  # of the last failure, without its numbers
        self._waiting: asyncio.Task[Any] | None = None
        self._write_due = False

    def restore(self, record: DeviceRecord) -> None:
        """Give the driver the memory that the journal has for it."""
        self.device.memory, self.started = deepcopy(record.memory), record.started
        self._saved_memory = record.memory

    @property
    def changed(self) -> bool:
        """Return whether the driver's memory has changed since `save_memory`."""
        return self.device.memory != self._saved_memory

    def save_memory(self) -> None:
        """Journal the driver's memory. Call it in the same turn as the step that it belongs to."""
        if self.changed:
            self._saved_memory = deepcopy(self.device.memory)
            handshake, task, journal = self.device.handshake, self.device.task, self._journal
            record = DeviceRecord(self.resource, handshake, self._saved_memory, task, self.started)
            journal.add("INSERT OR REPLACE INTO devices VALUES (?,?,?,?,?,?)", record.row())
            self._safe_at = journal.added
            journal.then(self.write_soon)

    @property
    def ready(self) -> bool:
        """Return whether the device may be given a task."""
        return not (self.unconfirmed or self.abandoned) and self.device.ready

    @property
    def answers(self) -> bool:
        """Return whether the last read succeeded, and showed no fault condition."""
        return bool(self.reading and not self.reading.is_faulty and not self._failing_since_s)

    @property
    def may_write(self) -> bool:
        """Return whether the driver's present memory is on disk."""
        return self._journal.durable >= self._safe_at and not self.changed

    def write_soon(self) -> None:
        """End the wait between two polls, so that the driver writes before its next read."""
        if not self._write_due:
            self._write_due = True
            if self._waiting:
                self._waiting.cancel()

    async def serve(self, host: Host) -> None:
        """Poll the device until this task is cancelled."""
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task
        while self.unconfirmed:
            await asyncio.sleep(CONFIRMATION_POLL_S)
        while True:
            began_s = loop.time()
            try:
                reading = await self.device.read()
            except Exception as error:
                await self._failed("read", error, host)
            else:
                self.round_trip_s = loop.time() - began_s
                self._succeeded("read")
                host.on_reading(self, reading)
                await self._write(host)
            while await self._wait_for_poll(task):
                await self._write(host)

    async def _write(self, host: Host) -> None:
        self._write_due = False
        host.check_for_stall()  # no `await` may come between this and the driver's decision
        # While the journal fails, the cell is paused. A write then only stops things, which is
        # safe with a memory that is not on disk: at worst, a restart finds the task in doubt.
        if self.may_write or (self._journal.failure and host.is_paused()):
            try:
                await self.device.write(host.is_paused() or self.abandoned)
            except Exception as error:
                await self._failed("write", error, host)
            else:
                if "write" in self._failing_since_s and self._write_has_recovered():
                    self._succeeded("write")

    def _write_has_recovered(self) -> bool:
        """Return whether no write has failed for a while.

        Most writes send nothing, so one successful write does not show that the link works.
        """
        return asyncio.get_running_loop().time() - self._write_failed_at_s > DOWN_AFTER_S / 2

    async def _wait_for_poll(self, task: asyncio.Task[Any]) -> bool:
        """Wait for the next poll. Return True if a write is due before the next read."""
        if self._write_due:
            return True
        self._waiting = task
        try:
            await self.device.pause()
        except asyncio.CancelledError:
            if not self._write_due or task.uncancel():
                raise
            return True
        except Exception:
            log.exception("the driver failed to pause", resource=self.resource)
            self._waiting = None
            await asyncio.sleep(RETRY_AFTER_BUG_S)
        finally:
            self._waiting = None
        return False

    def _succeeded(self, call: str) -> None:
        if self._failing_since_s:
            self._failing_since_s.pop(call, None)
            if not self._failing_since_s:
                self.error = None

    def _is_new_cause(self, text: str, now_s: float) -> bool:
        """Return whether another cause than `error` has lasted, so that the alarm must name it.

        Numbers do not count, because a message may have the number of each request.
        """
        if (cause := _NUMBER.sub("", text)) != self._cause:
            self._cause, self._cause_since_s = cause, now_s
        has_lasted = now_s - self._cause_since_s >= DOWN_AFTER_S
        return has_lasted and cause != _NUMBER.sub("", self.error or "")

    async def _failed(self, call: str, error: Exception, host: Host) -> None:
        now_s = asyncio.get_running_loop().time()
        self.failures += 1
        if call == "write":
            self._write_failed_at_s = now_s
        expected = isinstance(error, LinkError)
        if not expected and self.error is None:
            log.exception("the driver failed", resource=self.resource)
        is_down = now_s - self._failing_since_s.setdefault(call, now_s) >= DOWN_AFTER_S
        text = str(error) if expected else f"The driver raised {error!r}."
        is_new = self._is_new_cause(text, now_s)
        if is_new if self.error else is_down or not expected:
            self.error = text
        if call == "read" or self.error:
            host.on_reading(self, None)
        if not expected:
            await asyncio.sleep(RETRY_AFTER_BUG_S)


def restore_channels(
    channels: dict[str, Channel], records: dict[str, DeviceRecord], journal: Journal
) -> None:
    """Give each driver its stored memory. Refuse if a device with a task has left the config."""
    for resource, record in records.items():
        channel = channels.get(resource)
        if channel and channel.device.handshake == record.handshake:
            channel.restore(record)
        elif record.task is not None:
            raise Refused(
                f"{resource} is working on task {record.task}, but its device has left the config"
                " or changed its handshake. Put the device back until that task has ended."
            )
        else:
            journal.add("DELETE FROM devices WHERE resource = ?", [resource])
