"""One device's polling, and the write-ahead rule: it writes only what the journal has on disk."""

import asyncio
from copy import deepcopy
from typing import Any, Protocol

import structlog

from controller.journal.journal import Journal
from controller.journal.records import DeviceRecord
from controller.live.device import Device, LinkError, Reading

DOWN_AFTER_S = 1.0  # a lost frame or two is no outage
CONFIRMATION_POLL_S = 0.1
REST_S = 1.0  # after a driver has raised something that it should not

log = structlog.get_logger()


class Host(Protocol):
    @property
    def paused(self) -> bool: ...

    def check_standstill(self) -> None: ...

    def heard(self, channel: "Channel", reading: Reading | None) -> None: ...


class Channel:
    def __init__(self, name: str, machine: int, device: Device, journal: Journal) -> None:
        self.name, self.machine, self.device = name, machine, device
        self.resource = f"{name}.{machine}"
        self.started = 0.0  # the model time at which it was given its task
        self.allowed = 0.0  # how long that task may take, once a poll has worked it out
        self.reading: Reading | None = None  # the last, while the link is up
        self.error: str | None = None  # why the link is down
        self.unconfirmed = False  # its address has changed, so it is neither read nor written
        self.abandoned = False  # it gets no task; if it answers after all, it is only made safe
        self.round_trip_s: float | None = None
        self.failures = 0  # all that there have been
        self._journal = journal
        self._journalled: dict[str, Any] = deepcopy(device.memory)
        self._safe_at = 0  # `journal.durable` at which that memory is on disk
        self._failing_since_s: dict[str, float] = {}
        self._write_failed_at_s = 0.0
        self._pausing: asyncio.Task[Any] | None = None
        self._nudged = False

    def restore(self, record: DeviceRecord) -> None:
        self.device.memory, self.started = deepcopy(record.memory), record.started
        self._journalled = record.memory

    @property
    def changed(self) -> bool:
        return self.device.memory != self._journalled

    def remember(self) -> None:
        """Journal the device's memory. Call it beside the step that goes with the change."""
        if self.changed:
            self._journalled = deepcopy(self.device.memory)
            handshake, task, journal = self.device.handshake, self.device.task, self._journal
            record = DeviceRecord(self.resource, handshake, self._journalled, task, self.started)
            journal.add("INSERT OR REPLACE INTO devices VALUES (?,?,?,?,?,?)", record.row())
            self._safe_at = journal.added
            journal.then(self.nudge)

    @property
    def ready(self) -> bool:
        """Whether it may be given a task."""
        return not (self.unconfirmed or self.abandoned) and self.device.ready

    @property
    def answers(self) -> bool:
        """Whether its last read succeeded, and showed no trouble."""
        return bool(self.reading and not self.reading.troubles and not self._failing_since_s)

    @property
    def may_write(self) -> bool:
        return self._journal.durable >= self._safe_at and not self.changed

    def nudge(self) -> None:
        """Write now, and not after the next read."""
        if not self._nudged:
            self._nudged = True
            if self._pausing:
                self._pausing.cancel()

    async def serve(self, host: Host) -> None:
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
                host.heard(self, reading)
                await self._write(host)
            while await self._pause(task):
                await self._write(host)

    async def _write(self, host: Host) -> None:
        self._nudged = False
        host.check_standstill()  # no `await` may come between this and the driver's decision
        # While the journal fails, the cell is paused. A write then only stops things, which is
        # safe with a memory that is not on disk: at worst, a restart finds the task in doubt.
        if self.may_write or (self._journal.failure and host.paused):
            try:
                await self.device.write(host.paused or self.abandoned)
            except Exception as error:
                await self._failed("write", error, host)
            else:
                if "write" in self._failing_since_s and self._write_has_recovered():
                    self._succeeded("write")

    def _write_has_recovered(self) -> bool:
        """Most writes send nothing, so one that succeeds proves little until some time passes."""
        return asyncio.get_running_loop().time() - self._write_failed_at_s > DOWN_AFTER_S / 2

    async def _pause(self, task: asyncio.Task[Any]) -> bool:
        """True if a write is due before the next read."""
        if self._nudged:
            return True
        self._pausing = task
        try:
            await self.device.pause()
        except asyncio.CancelledError:
            if not self._nudged or task.uncancel():
                raise
            return True
        except Exception:
            log.exception("the driver failed to pause", resource=self.resource)
            self._pausing = None
            await asyncio.sleep(REST_S)
        finally:
            self._pausing = None
        return False

    def _succeeded(self, call: str) -> None:
        if self._failing_since_s:
            self._failing_since_s.pop(call, None)
            if not self._failing_since_s:
                self.error = None

    async def _failed(self, call: str, error: Exception, host: Host) -> None:
        now_s = asyncio.get_running_loop().time()
        self.failures += 1
        if call == "write":
            self._write_failed_at_s = now_s
        expected = isinstance(error, LinkError)
        if not expected and self.error is None:
            log.exception("the driver failed", resource=self.resource)
        if now_s - self._failing_since_s.setdefault(call, now_s) >= DOWN_AFTER_S or not expected:
            self.error = str(error) if expected else f"its driver raised {error!r}"
        if call == "read" or self.error:
            host.heard(self, None)
        if not expected:
            await asyncio.sleep(REST_S)
