"""The interface of a driver: one `Device` for each machine, carousel or vehicle.

The executive keeps the write-ahead order, so a driver cannot get it wrong. `start`, `cancel`,
`resync` and `read` may change `memory`, but must send nothing that moves a machine. The executive
journals `memory` together with the outcome or the command that changed it. It calls `write` only
while the journal has the present `memory`.

`read` and `write` of one device never overlap. The other methods may be called while either of them
awaits. So `write` must decide what to send before its first `await`, and `read` must judge a reply
by the memory as it is after its last `await`.
"""

import asyncio
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from controller.errors import ShopfloorError
from controller.kernel.messages import Command, Done, Stopped
from controller.kernel.whereabouts import DeviceData

# Faults that last for some time. Each raises one alarm, which clears when a reading no longer has
# it.
FaultCondition = Literal[
    "frozen heartbeat",
    "foreign commander",
    "unknown version",
    "not ready",
    "request refused",
    "wrong device",
    "vehicle fault",
    "vehicle warning",
]


class LinkError(ShopfloorError):
    """The device gave no usable answer. The message gives the likely cause.

    The controller tries again with its next poll.
    """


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
    """What a driver has learned from one read."""

    outcome: Done | Stopped | None = None  # given once, when the task leaves `memory`
    running: bool = False  # the PLC has accepted our task and not finished it
    conditions: dict[FaultCondition, str] = field(
        default_factory=dict
    )  # each with its alarm's text
    data: DeviceData = ()  # values that the model can check, such as a vehicle's place
    late_result: str | None = None  # given once, if an earlier outcome has turned out to be wrong
    person: str | None = None  # who has confirmed the outcome, if the task is manual
    cause: str | None = None  # why the task has stopped; completes "The operation X on Y ..."
    late_write: str | None = None  # given once, if a write that got no answer has arrived too late

    @property
    def is_faulty(self) -> bool:
        """Return whether a condition keeps the device from working. A warning does not."""
        return any(kind != "vehicle warning" for kind in self.conditions)


class Device(ABC):
    """Carries out the handshake with the PLC of one machine."""

    handshake: ClassVar[str]  # journalled, so that no other handshake is given this memory
    link_remedy: ClassVar[str | None] = None  # for `link down`, if the link does not end at a PLC
    address = ""  # where its machine is; journalled, so that a change of the config is noticed
    poll_s: float = 0.01
    memory: dict[str, Any]  # JSON data, replaced from the journal before the first `read`

    @property
    @abstractmethod
    def task(self) -> int | None:
        """Return the number of the task that was started and has no outcome yet."""

    @property
    @abstractmethod
    def ready(self) -> bool:
        """Return whether `start` may be called: the PLC answers, is synchronized, and is free."""

    @property
    def numbers(self) -> tuple[int | None, int | None]:
        """Return the device number that this machine had, and the one that its PLC shows."""
        return None, None

    @property
    def status(self) -> dict[str, Any] | None:
        """Return what the model must know of the device itself, such as a battery's level.

        The executive reads this after each poll, also a failed one. If it has changed, the model
        gets it as the action "device-status". So it must be JSON data that changes rarely.
        """
        return None

    @abstractmethod
    def start(self, command: Command) -> None:
        """Store a command in `memory`. The next `write` sends it."""

    @abstractmethod
    def cancel(self) -> None:
        """Try to withdraw or abort the task. A later reading gives its outcome."""

    @abstractmethod
    def resync(self) -> None:
        """Accept the PLC's present state. A later reading reports any task as in doubt."""

    def halt(self) -> None:  # noqa: B027
        """End a motion that goes on after the last task, as on nodes that were released ahead."""

    def forget_task(self) -> None:
        """Drop the task with no outcome, because its PLC is gone. It must never start later."""
        self.memory = {}

    @abstractmethod
    async def read(self) -> Reading:
        """Read the PLC once, and change nothing in it. Raise `LinkError` if that fails."""

    @abstractmethod
    async def write(self, held: bool) -> None:
        """Send what is due, which is usually nothing. Raise `LinkError` if that fails.

        While `held`, nothing may start a motion. Cancels and aborts are still sent.
        """

    async def pause(self) -> None:
        """Wait until the next `read` is due. The channel cancels this wait to `write`."""
        await asyncio.sleep(self.poll_s)

    async def finish(self) -> None:  # noqa: B027
        """Before a clean stop, switch off what must not stay on. This may change `memory`."""

    async def close(self) -> None:  # noqa: B027
        """Close the link to the PLC."""
