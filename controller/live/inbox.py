"""Inputs that have arrived, and that the run has not been given yet."""

from collections.abc import Iterable
from typing import Any

from controller.journal.journal import Journal
from controller.journal.records import input_data, read_input
from controller.kernel.messages import Done, Input, Stopped


class Inbox:
    """The next turn empties the inbox, unless the model has failed.

    A driver reports an outcome only once. So each turn journals the inputs that it leaves here.
    """

    def __init__(self, journal: Journal, stored: Iterable[list[Any]]) -> None:
        self.inputs: list[Input] = [read_input(data) for data in stored]
        self.start_times: dict[int, float] = {}  # by task, for the outcomes among the inputs
        self._journal = journal
        self._journal_has_inputs = bool(self.inputs)

    def outcomes(self) -> list[Done | Stopped]:
        """Return the inputs that report the end of a task."""
        return [given for given in self.inputs if isinstance(given, Done | Stopped)]

    def has_outcome_of(self, task: int) -> bool:
        """Return whether a device has reported the task's end, and the run does not know it yet."""
        return any(outcome.task == task for outcome in self.outcomes())

    def save(self) -> None:
        """Journal the inputs that are left, or that none is left any more."""
        if self.inputs or self._journal_has_inputs:
            self._journal.put("news", [input_data(given) for given in self.inputs])
            self._journal_has_inputs = bool(self.inputs)
