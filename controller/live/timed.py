"""The driver `timed`, for a machine without a PLC. It only waits for each task's time."""

import asyncio
import math
from collections.abc import Callable
from random import Random

from controller.clock import ModelClock
from controller.kernel.entity import Task
from controller.kernel.messages import Command, Done, Stopped
from controller.kernel.streams import Source
from controller.live.device import Device, Reading

LONGEST_PAUSE_S = 1.0


class TimedDevice(Device):
    """Each task takes the time that the model gives it, also across a restart."""

    handshake = "timed"

    def __init__(self, clock: ModelClock, tasks: Callable[[int], Task]) -> None:
        self.memory = {}
        self._clock, self._tasks = clock, tasks

    @property
    def task(self) -> int | None:
        return self.memory.get("task")

    @property
    def ready(self) -> bool:
        return self.task is None

    def start(self, command: Command) -> None:
        takes = self._tasks(command.task).takes
        if isinstance(takes, Source):
            takes = takes.distribution.sample(Random(command.task).random)
        self.memory = {"task": command.task, "until": self._clock.now() + takes}

    def cancel(self) -> None:
        if self.task is not None:
            self.memory = {**self.memory, "cancel": True}

    def resync(self) -> None:
        pass  # there is no PLC to synchronize with

    def _left_s(self) -> float:
        if "cancel" in self.memory:
            return 0.0
        until: float = self.memory.get("until", math.inf)
        return (until - self._clock.now()) * self._clock.unit_s

    async def read(self) -> Reading:
        if (task := self.task) is None or self._left_s() > 1e-6:
            return Reading(running=task is not None)
        outcome = Stopped(task, "cancelled") if "cancel" in self.memory else Done(task)
        self.memory = {}
        return Reading(outcome)

    async def write(self, held: bool) -> None:
        pass

    async def pause(self) -> None:
        await asyncio.sleep(min(self._left_s(), LONGEST_PAUSE_S))
