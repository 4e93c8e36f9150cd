"""A model's blocks, compiled to one list of functions.

Each function takes an entity and the run, and gives the position where the entity goes on, or
`WAIT` if it stays. Positions last as long as the process; a saved run holds their labels.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput, unknown

if TYPE_CHECKING:
    from controller.kernel.entity import Entity
    from controller.kernel.run import Run

WAIT = -1

Instruction = Callable[["Entity", "Run"], int]


class Block(ABC):
    """One element of a flow. `label` names it for jumps, for listing, and in saved runs."""

    size = 1  # the instructions that it compiles to

    def __init__(self, label: str | None = None) -> None:
        if label is not None and not (isinstance(label, str) and label):
            raise BadInput(f"a label is a text, not {label!r}")
        self.label = label

    def __repr__(self) -> str:
        """Part of the default label, so it leaves out what an edit may change, such as times."""
        return type(self).__name__

    @abstractmethod
    def compile(self, at: int, program: Program) -> Iterator[Instruction]: ...

    def explain(self, entity: Entity, run: Run) -> str | None:
        """What an entity here waits for, or None if waiting here is no sign of trouble."""
        return None


class Program:
    def __init__(
        self, flows: dict[str, list[Block]], subroutines: set[str], capacities: dict[str, int]
    ) -> None:
        self.subroutines = subroutines
        self.capacities = capacities
        self.blocks: list[Block] = []
        self.labels: list[str] = []  # by position
        self.positions: dict[str, int] = {}  # by label
        # By position, the time of each wait before it is drawn. A fork draws it again from that.
        self.plans: dict[int, Callable[[Entity, Run], object]] = {}
        self._chosen = {block.label for flow in flows.values() for block in flow}
        starts = [start for name, flow in flows.items() for start in self._lay_out(name, flow)]
        self.code: list[Instruction] = []
        for at in starts:
            try:
                self.code.extend(self.blocks[at].compile(at, self))
            except BadInput as error:
                raise BadInput(f"at {self.labels[at]!r}: {error}") from None

    def position(self, label: str) -> int:
        if label not in self.positions:
            raise BadInput(unknown("label", label, self.positions))
        return self.positions[label]

    def each(self, kind: type[Any]) -> Iterator[tuple[int, Any]]:
        """Every block of a kind, with its position."""
        for at, block in enumerate(self.blocks):
            if isinstance(block, kind) and self.positions[self.labels[at]] == at:
                yield at, block

    def _lay_out(self, flow: str, blocks: list[Block]) -> Iterator[int]:
        self._name(flow)
        alike = Counter(repr(block) for block in blocks if block.label is None)
        seen: Counter[str] = Counter()
        for block in blocks:
            label = block.label
            if label is None:
                seen[text := repr(block)] += 1
                # With the count in it, the label is lost, and not misread, when a twin is added.
                twin = f" {seen[text]} of {alike[text]}" if alike[text] > 1 else ""
                label = f"{flow}: {text}{twin}"
                while label in self._chosen:  # by the block that had it before an edit
                    label += " (new)"
            self._name(label)
            if block.size:
                yield len(self.blocks)
            self.blocks += [block] * block.size
            self.labels += [label] * block.size

    def _name(self, label: str) -> None:
        if label in self.positions:
            raise BadInput(f"{label!r} names two places in the model; rename one")
        self.positions[label] = len(self.blocks)
