"""Commands that the model has made, and that no device has been given yet."""

from collections.abc import Callable, Iterator

from controller.kernel.entity import Task
from controller.kernel.messages import Command
from controller.kernel.run import Run
from controller.live.channel import Channel


class Outbox:
    """Keeps a queue of commands for each channel.

    It is not journalled. A restart rebuilds it from the pending tasks that no device has.
    """

    def __init__(
        self, channels: dict[str, Channel], reject: Callable[[Command, str], None]
    ) -> None:
        self._channels = channels
        self._reject = reject
        self._queues: dict[Channel, dict[int, Command]] = {}

    def __contains__(self, channel: Channel) -> bool:
        return channel in self._queues

    def post(self, command: Command) -> None:
        """Queue a command for its device, or reject it if there is no such device."""
        if channel := self._channels.get(command.resource):
            self._queues.setdefault(channel, {})[command.task] = command
        else:
            self._reject(command, f"The config has no device for {command.resource}.")

    def tasks(self, run: Run) -> list[int]:
        """Return the numbers of the pending tasks whose commands wait here."""
        return [task for queue in self._queues.values() for task in queue if task in run.tasks]

    def take_back(self, command: Command) -> bool:
        """Remove a command, and return whether it was still here."""
        channel = self._channels.get(command.resource)
        return bool(channel in self._queues and self._queues[channel].pop(command.task, None))

    def give_out(self, run: Run, kept_back: Callable[[Task], object]) -> Iterator[Channel]:
        """Start the oldest command on each device that is ready, and yield its channel.

        A command that is `kept_back` stays first in its queue.
        """
        for channel, queue in list(self._queues.items()):
            while queue and channel.ready:
                number = next(iter(queue))
                if (task := run.tasks.get(number)) and kept_back(task):
                    break
                command = queue.pop(number)
                if task and self._start(channel, command):
                    yield channel
                    break
            if not queue:
                del self._queues[channel]

    def _start(self, channel: Channel, command: Command) -> bool:
        try:
            channel.device.start(command)
        except Exception as error:  # a driver's refusal stops one task, and not the cell
            self._reject(command, str(error))
            return False
        return True
