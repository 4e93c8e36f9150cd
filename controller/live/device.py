"""What the executive needs of a driver: one `Device` for each machine, carousel or vehicle.

The executive owns the write-ahead order, so a driver cannot get it wrong. `start`, `cancel`,
`resync` and `read` may change `memory` but put nothing that moves a machine on the wire. The
executive journals `memory` together with the outcome or command that changed it, and calls
`write` only while the journal holds the present `memory`.

`read` and `write` of one device never overlap. The plain methods may be called while either is
waiting, so `write` must decide what to send before its first `await`, and `read` must judge a
reply by the memory that it finds after its last.
"""

import asyncio
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from controller.errors import ShopfloorError
from controller.kernel.messages import Command, Done, Stopped

# Conditions that last. Each raises one alarm, which clears when a reading no longer has it.
FaultCondition = Literal[
    "frozen heartbeat",
    "foreign commander",
    "unknown version",
    "not ready",
    "request refused",
    "wrong device",
]


class LinkError(ShopfloorError):
    """No usable answer. The message gives the likely cause. The next call tries again."""


class NotCarriedOut(LinkError):
    """The request certainly had no effect: it was never sent, or the device refused it.

    `code` is the device's reason, or None if nothing was sent. If the cause is `temporary`, such
    as a busy device, the same request may succeed later.
    """

    def __init__(self, message: str, code: int | None = None, *, temporary: bool = True) -> None:
        super().__init__(message)
        self.code, self.temporary = code, temporary


@dataclass(frozen=True, slots=True)
class Reading:
    outcome: Done | Stopped | None = None  # given once, as `memory` lets go of the task
    running: bool = False  # the PLC has accepted our task and not finished it
    conditions: dict[FaultCondition, str] = field(
        default_factory=dict
    )  # with details for the alarm
    data: tuple[int, ...] = ()  # the device's own words, such as a vehicle's segment
    late_result: str | None = None  # given once, if an earlier outcome has turned out to be wrong


class Device(ABC):
    """One machine's conversation with its PLC."""

    handshake: ClassVar[str]  # journalled with the memory, which no other handshake may be given
    address = ""  # where its machine is; journalled, so that a change of the config is noticed
    poll_s: float = 0.01
    memory: dict[str, Any]  # JSON data, replaced from the journal before the first `read`

    @property
    @abstractmethod
    def task(self) -> int | None:
        """The task that was started and has no outcome yet."""

    @property
    @abstractmethod
    def ready(self) -> bool:
        """Whether `start` may be called: the PLC answers, is in step with us, and is free."""

    @property
    def numbers(self) -> tuple[int | None, int | None]:
        """The device number that this machine had, and the one that its PLC shows now, if any."""
        return None, None

    @abstractmethod
    def start(self, command: Command) -> None:
        """Take on a command. The next `write` sends it."""

    @abstractmethod
    def cancel(self) -> None:
        """Try to withdraw or abort the task. A later reading says what became of it."""

    @abstractmethod
    def resync(self) -> None:
        """Accept the PLC's state as it is. A later reading gives any task as in doubt."""

    def forget_task(self) -> None:
        """Drop the task with no outcome, because its PLC is gone. It must never start later."""
        self.memory = {}

    @abstractmethod
    async def read(self) -> Reading:
        """Ask the PLC once, and change nothing there. Raises `LinkError`."""

    @abstractmethod
    async def write(self, held: bool) -> None:
        """Send whatever is due, which is mostly nothing. Raises `LinkError`.

        While `held`, nothing may start a motion; cancels and aborts still go out.
        """

    async def pause(self) -> None:
        """Wait until another `read` is worthwhile. The executive cancels this to `write`."""
        await asyncio.sleep(self.poll_s)

    async def finish(self) -> None:  # noqa: B027
        """Before a clean stop, switch off what must not stay on. This may change `memory`."""

    async def close(self) -> None:  # noqa: B027
        """Let go of the link."""
