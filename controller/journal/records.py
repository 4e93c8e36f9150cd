"""The records that the journal keeps for recovery, and their stored form.

Every release reads what the earlier ones stored. Inputs and commands are stored as lists of their
values, so a new field goes last, with a default. Any other change needs a new `schema.FORMAT`.
"""

import json
import zlib
from dataclasses import dataclass, fields, replace
from itertools import starmap
from typing import Any, NamedTuple

from controller.kernel.messages import Action, Command, Done, Input, Overdue, Resolve, Stopped

_INPUTS: dict[str, Any] = {
    "done": Done,
    "stopped": Stopped,
    "overdue": Overdue,
    "resolve": Resolve,
    "act": Action,
}
_INPUT_NAMES = {kind: name for name, kind in _INPUTS.items()}

_COMPACT = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class ModelSource(NamedTuple):
    """The text that a model is built from. `kind` is "plant" or "python"."""

    kind: str
    text: str


def to_json(data: object) -> str:
    """Return compact JSON. NaN and infinity raise `ValueError`."""
    return _COMPACT.encode(data)


def pack(text: str) -> bytes:
    """Compress a text. The result includes zlib's checksum."""
    return zlib.compress(text.encode(), 1)


def _values(message: Input | Command) -> list[Any]:
    return [getattr(message, field.name) for field in fields(message)]


def input_data(given: Input) -> list[Any]:
    """Return an input in its stored form: its kind, followed by its values."""
    return [_INPUT_NAMES[type(given)], *_values(given)]


def read_input(data: list[Any]) -> Input:
    """Rebuild an input from its stored form."""
    kind, *values = data
    if kind == "act":
        values[2] = tuple(values[2])
    given: Input = _INPUTS[kind](*values)
    return given


@dataclass(frozen=True, slots=True)
class StepRecord:
    """One step of a live run: the inputs that it accepted, and the commands that it made."""

    number: int
    time: float
    inputs: list[Input]
    commands: list[Command]

    def row(self) -> tuple[int, float, str, str, int]:
        """Return the step as a row of the table `steps`."""
        inputs = to_json([input_data(given) for given in self.inputs])
        commands = to_json([_values(command) for command in self.commands])
        row = self.number, self.time, inputs, commands
        return (*row, checksum(*row))

    @classmethod
    def read(cls, number: int, time: float, inputs: str, commands: str) -> "StepRecord":
        """Rebuild a step from its row, without the checksum."""
        sent = [
            replace(command, args=tuple(command.args))
            for command in starmap(Command, json.loads(commands))
        ]
        return cls(number, time, [read_input(data) for data in json.loads(inputs)], sent)


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The saved run after a step, with the model source and the version that made it."""

    step: int
    time: float
    version: str  # of Shopfloor
    model_source: ModelSource
    run: str  # JSON

    def row(self, packed_run: bytes = b"") -> tuple[int, float, str, str, bytes, bytes]:
        """Return the snapshot as a row. `packed_run` is the run, if it is compressed already."""
        text, run = pack(self.model_source.text), packed_run or pack(self.run)
        return self.step, self.time, self.version, self.model_source.kind, text, run

    @classmethod
    def read(
        cls, step: int, time: float, version: str, kind: str, text: bytes, run: bytes
    ) -> "Snapshot":
        """Rebuild a snapshot from its row."""
        model_source = ModelSource(kind, zlib.decompress(text).decode())
        return cls(step, time, version, model_source, zlib.decompress(run).decode())


@dataclass(frozen=True, slots=True)
class DeviceRecord:
    """The memory of one machine's driver."""

    resource: str
    handshake: str  # whose memory this is
    memory: dict[str, Any]
    task: int | None
    started: float  # the model time at which the device was given that task

    def row(self) -> tuple[object, ...]:
        """Return the record as a row of the table `devices`."""
        row = self.resource, self.handshake, to_json(self.memory), self.task, self.started
        return (*row, checksum(*row))


def checksum(*values: object) -> int:
    """Return a row's checksum. SQLite has none, and a flipped bit could repeat a motion."""
    return zlib.crc32(json.dumps(values).encode())
