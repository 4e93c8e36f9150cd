"""The memory that holds the records of one run, and that can return to its state at time 0."""

import hashlib
import math
from collections.abc import Iterable
from ctypes import Structure, addressof, memset, sizeof
from dataclasses import fields
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.kernel.streams import Source
from models.compiled import records
from models.compiled.compiler import Record
from models.compiled.random_times import KINDS

_CHUNK_BYTES = 16_384
_MARGIN = 128  # bytes at each end of a block, which keep threads off each other's cache lines


class Memory:
    """Creates records. After `save`, each `reset` prepares them for another run."""

    def __init__(self, max_entities: int) -> None:
        self._chunks: list[NDArray[np.uint8]] = []
        self._saved: list[NDArray[np.uint8]] = []
        self._free = self._end = 0
        self._streams: dict[str | float, Record] = {}  # by name, or by constant time
        self.run = self.new(records.Run, ready=self.new_list(), calendar=self.new_list())
        self.run.never = self._append(self.run.calendar, due=math.inf)
        size = max_entities * sizeof(records.Entity)
        self._spare = np.zeros(size + 2 * _MARGIN, np.uint8)
        self.run.unused = self._spare_at = self._spare.ctypes.data + _MARGIN
        self.run.end = self._spare_at + size

    def new(self, kind: type[Structure], /, **values: float) -> Record:
        """Return a new record. The fields that get no value are 0."""
        if self._free + sizeof(kind) > self._end:
            self._chunks.append(chunk := np.zeros(_CHUNK_BYTES + 2 * _MARGIN, np.uint8))
            self._free = chunk.ctypes.data + _MARGIN
            self._end = self._free + _CHUNK_BYTES
        record = kind.from_address(self._free)
        self._free += sizeof(kind)
        for name, value in values.items():
            setattr(record, name, value)
        return record

    def new_list(self, kind: type[Structure] = records.Entity) -> int:
        """Return the address of an empty list of entities, or of links."""
        head = self.new(kind, key=-math.inf) if kind is records.Entity else self.new(kind)
        head.next = head.previous = addressof(head)
        return addressof(head)

    def items(self, listed: Iterable[Record]) -> int:
        """Return the address of a chain of items that point to these records."""
        return linked(self.new(records.Item, record=addressof(record)) for record in listed)

    def launch(self, action: int, **values: int) -> int:
        """Return the address of a new entity, which does `action` at time 0."""
        return self._append(self.run.ready, action=action, **values)

    def _append(self, head_at: int, **values: float) -> int:
        head = records.Entity.from_address(head_at)
        entity = self.new(records.Entity, next=head_at, previous=head.previous, **values)
        records.Entity.from_address(head.previous).next = head.previous = addressof(entity)
        return addressof(entity)

    def stream(self, time: Source | float) -> int:
        """Return the address of the stream of a random or constant time."""
        key = time.name if isinstance(time, Source) else time
        if key not in self._streams:
            if isinstance(time, Source):
                law = time.distribution
                given = {
                    to: getattr(law, of.name) for to, of in zip("abc", fields(law), strict=False)
                }
                stream = self.new(
                    records.Stream, kind=KINDS.index(law.name), mean=time.mean, **given
                )
            else:
                stream = self.new(records.Stream, a=time, mean=time)
            self._streams[key] = stream
        return addressof(self._streams[key])

    def optional(self, time: Source | float) -> int:
        """Return the address of the time's stream, or 0 for the constant time 0."""
        return self.stream(time) if time else 0

    def save(self) -> None:
        """Take the present state of the records as their state at time 0."""
        self._saved = [chunk.copy() for chunk in self._chunks]

    def reset(self, seed: int | str) -> None:
        """Return to time 0, and seed each random stream by its name."""
        memset(self._spare_at, 0, self.run.unused - self._spare_at)
        for chunk, saved in zip(self._chunks, self._saved, strict=True):
            chunk[:] = saved
        for name, stream in self._streams.items():
            if isinstance(name, str):
                stream.state = int.from_bytes(
                    hashlib.sha256(f"{seed}/{name}".encode()).digest()[:8]
                )


def linked(chain: Iterable[Record], field: str = "next") -> int:
    """Link the records through a field, and return the address of the first, or 0."""
    listed = list(chain)
    for record, following in pairwise(listed):
        setattr(record, field, addressof(following))
    return addressof(listed[0]) if listed else 0
