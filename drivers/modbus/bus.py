"""What every Modbus link shares: taking turns on one line, and checking each reply.

A failed read or write raises `NotCarriedOut` only if it certainly had no effect. After any other
`LinkError` a write may have happened, so no link ever sends it again.
"""

import asyncio
import logging
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from pymodbus.pdu import ModbusPDU

from controller.errors import BadInput
from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.errors import CONTACT_BROKEN, StaleRead
from drivers.modbus.replies import (
    NO_GATEWAY_ANSWER,
    NO_PATH,
    check_read,
    describe,
    exception_error,
    wrong_echo,
)
from drivers.modbus.request_adapter import READS, RequestAdapter
from drivers.ports.adaptations import Adaptations
from drivers.ports.port import NoAnswer, Port, ReadLost

DEAD_AFTER = 2  # failures in a row
REST_S = 0.25  # at least, between tries at dead units
DEAD_SHARE = 0.2  # of a line's time, at most, while other units on it answer
LOST_READS = 2  # that are asked again at once; two are enough to learn of the closes
SOON_S = 0.5  # a request this soon after a reply may be too soon for a slow device


@dataclass(slots=True)
class _Health:
    failures: int = 0  # in a row
    all_failures: int = 0
    cause: str = ""
    longest: dict[int, int] = field(default_factory=dict)  # by function: the most values answered

    @property
    def dead(self) -> bool:
        return self.failures >= DEAD_AFTER


class Bus(ABC):
    """A connection or a serial line: one request at a time, whichever unit it is for.

    A unit that does not answer holds the line for a whole time-out. So dead units queue among
    themselves, and rest between tries.
    """

    port: Port

    def __init__(self, name: str, request_gap_s: float = 0.0) -> None:
        # pymodbus would log each failed poll. Failures are reported once, as alarms.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
        self.name = name
        self.users = 0
        self.request_gap_s = request_gap_s
        self.adaptations = Adaptations(name)  # of the whole line; each unit has its own too
        self._line = asyncio.Lock()
        self._dead_queue = asyncio.Lock()
        self._rest_until = 0.0
        self._ended_at = self._answered_at = -math.inf
        self._health: defaultdict[int, _Health] = defaultdict(_Health)
        self._adapters: dict[int, RequestAdapter] = {}

    @abstractmethod
    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        """Return the reply to this very request. A write is sent once at most.

        Raises `NotCarriedOut` if the request was not sent, and otherwise `LinkError`.
        """

    @abstractmethod
    async def close(self) -> None:
        """Close the line. A later request opens it again."""

    def adapter(self, unit: int) -> RequestAdapter:
        """Return the request adapter that all users of this unit share."""
        if unit not in self._adapters:
            self._adapters[unit] = RequestAdapter(f"{self.name}, unit {unit}", unit)
        return self._adapters[unit]

    def breaks(self, unit: int) -> int:
        """Count the breaks of the contact with a unit. Another unit's silence is not one."""
        return self._health[unit].all_failures + self.port.breaks

    async def read(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        """Send a read, and return its reply. A dead unit takes turns with the other dead units."""
        health = self._health[request.dev_id]
        if not health.dead:
            return await self._ask(request, timeout_s, health)
        failures = health.failures
        async with self._dead_queue:
            if health.dead and health.failures != failures:
                raise NotCarriedOut(health.cause)  # another of its mailboxes has just tried
            if health.dead:
                await asyncio.sleep(self._rest_until - asyncio.get_running_loop().time())
            return await self._ask(request, timeout_s, health, revive=True)

    async def write(
        self, request: ModbusPDU, timeout_s: float, read_on: int | None = None
    ) -> ModbusPDU:
        """Send a write. Never wait for a dead unit: by then the write may be unwanted.

        With `read_on`, send it only if the unit's `breaks` still have this count.
        """
        try:
            health = self._health[request.dev_id]
            return await self._ask(request, timeout_s, health, read_on=read_on)
        except NotCarriedOut as error:
            if error.code is None:
                kind = StaleRead if isinstance(error, StaleRead) else NotCarriedOut
                raise kind(f"{error} The write with {describe(request)} was not sent.") from None
            raise

    async def _ask(
        self,
        request: ModbusPDU,
        timeout_s: float,
        health: _Health,
        revive: bool = False,
        read_on: int | None = None,
    ) -> ModbusPDU:
        loop, adapter = asyncio.get_running_loop(), self.adapter(request.dev_id)
        where = adapter.adaptations.link
        async with self._line:
            if health.dead and not revive:
                raise NotCarriedOut(health.cause)
            if self.request_gap_s:
                await asyncio.sleep(self._ended_at + self.request_gap_s - loop.time())
            if read_on is not None and read_on != self.breaks(request.dev_id):
                raise StaleRead(f"{where}: {CONTACT_BROKEN}")
            began = loop.time()
            try:
                reply = await self._exchange_despite_closes(request, timeout_s)
            except LinkError as error:
                keys = self._timing_keys(health, began) + _form_keys(request, health)
                hint = _hint(f"ignores {describe(request)}", keys) * isinstance(error, NoAnswer)
                self._failed(health, f"{where}: {error}{hint}", began)
                kind = NotCarriedOut if isinstance(error, NotCarriedOut) else LinkError
                raise kind(health.cause) from None
            finally:
                self._ended_at = loop.time()
            self._answered_at = self._ended_at
        if reply.isError():
            hint = _hint("always gives this reply", _form_keys(request, health))
            failure = exception_error(where, request, reply, hint)
            if reply.exception_code in (NO_PATH, NO_GATEWAY_ANSWER):
                self._failed(health, str(failure), began)
            else:
                health.failures = 0
            raise failure
        health.failures = 0
        function = request.function_code
        health.longest[function] = max(health.longest.get(function, 0), request.count)
        if function in READS:
            check_read(where, request, reply)
        elif adapter.options.check_write_echo and (wrong := wrong_echo(request, reply)):
            problem, harmless = wrong
            if not harmless:
                raise LinkError(
                    f"{where}: The device may have written something else, because {problem}. "
                    "If only the echo is wrong, set `check_write_echo = false`."
                )
            adapter.adaptations.note("echo", f"A write counts as confirmed although {problem}.")
        return reply

    async def _exchange_despite_closes(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        for _ in range(LOST_READS):
            try:
                return await self.exchange(request, timeout_s)
            except ReadLost:
                await asyncio.sleep(self.request_gap_s)
        return await self.exchange(request, timeout_s)

    def _timing_keys(self, health: _Health, began: float) -> list[str]:
        """List the pauses that could explain why a request that began then was not answered."""
        keys = [] if health.longest else ["connect_delay_ms"]
        if began - self._answered_at < self.request_gap_s + SOON_S:
            keys.append("request_gap_ms")
        return keys

    def _failed(self, health: _Health, cause: str, began: float) -> None:
        health.failures += 1
        health.all_failures += 1
        health.cause = cause
        now = asyncio.get_running_loop().time()
        self._rest_until = now + REST_S
        if any(not other.failures for other in self._health.values()):
            self._rest_until = max(self._rest_until, began + (now - began) / DEAD_SHARE)


def _form_keys(request: ModbusPDU, health: _Health) -> list[str]:
    """List the keys that avoid this request, if the unit has never answered one like it."""
    function, keys = request.function_code, []
    if function not in READS and function not in health.longest:
        keys.append("write_functions")
    if request.count > health.longest.get(function, 1):
        read_key = "max_read_bits" if function <= 2 else "max_read_registers"
        keys.append(read_key if function in READS else "max_write_registers")
    return keys


def _hint(symptom: str, keys: list[str]) -> str:
    names = " or ".join(f"`{key}`" for key in keys)
    return f" A device that {symptom} may need {names}." if keys else ""


class Unit:
    """One user's access to one unit on a bus. The last user to close also closes the line."""

    def __init__(self, bus: Bus, number: int = 1, timeout_s: float = 0.2) -> None:
        if not 0 <= number <= 255:
            raise BadInput(f"{bus.name}: There is no unit {number}. Give a unit from 0 to 255.")
        self._bus, self._adapter = bus, bus.adapter(number)
        self._ask_read = lambda request: bus.read(request, timeout_s)
        self._number, self._timeout_s = number, timeout_s
        self._closed = False
        bus.users += 1

    @property
    def adaptations(self) -> list[str]:
        """Say in plain sentences how the link has adapted to this unit and to its line."""
        return self._bus.adaptations.sentences + self._adapter.adaptations.sentences

    @property
    def breaks(self) -> int:
        """How often the contact with this unit has broken."""
        return self._bus.breaks(self._number)

    async def read(self, function: int, address: int, count: int) -> Sequence[int]:
        """Read bits or registers. If that takes several requests, they go in address order."""
        return await self._adapter.read(self._ask_read, function, address, count)

    async def write(
        self,
        area: str,
        address: int,
        values: Sequence[int],
        guard: int | None = None,
        read_on: int | None = None,
    ) -> None:
        """Write coils or holding registers.

        If that takes several requests, they go in address order. But `values[guard]` is set to 0
        before the first of them, and gets its value in the last. `Bus.write` explains `read_on`.
        """
        ask = partial(self._bus.write, timeout_s=self._timeout_s, read_on=read_on)
        await self._adapter.write(ask, area, address, values, guard)

    async def close(self) -> None:
        """Stop using the bus."""
        if not self._closed:
            self._closed = True
            self._bus.users -= 1
        if not self._bus.users:
            await self._bus.close()
