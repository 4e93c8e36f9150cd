"""Compiles a model's blocks to one list of functions, called instructions.

All flows and subroutines are laid out one after another, and a *position* is an index into that
list. An instruction takes an entity and the run, and returns the position at which the entity
continues, or `WAIT` if the entity stays. So the whole interpreter is this loop, in `run.py`:

    while at >= 0:
        at = code[at](entity, run)

For speed, `code[at]` goes on with the instructions that follow, until the entity waits or jumps.
See `chains.py`.

An entity's progress is only a position and a stack of return positions. It is not a generator or a
thread, which is why a run can be saved and copied.

Positions change when a model is edited, so a saved run holds labels instead. A block without a
label gets a default one, such as "flow 1: Delay 2 of 3".
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from controller.errors import BadInput, unknown
from controller.kernel.chains import MAY_GO_ON, chains

if TYPE_CHECKING:
    from controller.kernel.entity import Entity
    from controller.kernel.run import Run

WAIT = -1

Instruction = Callable[["Entity", "Run"], int]


class Block(ABC):
    """One element of a flow. Its `label` names it in jumps, in listings and in saved runs."""

    size = 1  # the number of instructions that it compiles to
    line = MAY_GO_ON  # how a chain calls each of them

    def __init__(self, label: str | None = None) -> None:
        if label is not None and not (isinstance(label, str) and label):
            raise BadInput(f"A label must be a text that is not empty, not {label!r}.")
        self.label = label

    def __repr__(self) -> str:
        """Return the text for the default label, without values that an edit may change."""
        return type(self).__name__

    @abstractmethod
    def compile(self, at: int, program: Program) -> Iterator[Instruction]:
        """Yield the block's `size` instructions. The first one has the position `at`."""

    def explain(self, entity: Entity, run: Run) -> str | None:
        """Return what an entity here waits for, or None if it waits only for time to pass."""
        return None


class Program:
    """The instructions of a model, with the block and the label at each position."""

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
        instructions: list[Instruction] = []
        for at in starts:
            try:
                instructions.extend(self.blocks[at].compile(at, self))
            except BadInput as error:
                raise BadInput(f"at {self.labels[at]!r}: {error}") from None
        self.code = chains(self.blocks, instructions, _jump)

    def position(self, label: str) -> int:
        """Return the position of a label. Raise `BadInput` if there is no such label."""
        if label not in self.positions:
            raise BadInput(unknown("label", label, self.positions))
        return self.positions[label]

    def each(self, kind: type[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each block of one class, with its position."""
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
                # The label has the count, so that after an equal block is added, a saved run is
                # refused and not misread.
                number = f" {seen[text]} of {alike[text]}" if alike[text] > 1 else ""
                label = f"{flow}: {text}{number}"
                while label in self._chosen:  # taken by the block that had it before an edit
                    label += " (new)"
            self._name(label)
            if block.size:
                yield len(self.blocks)
            self.blocks += [block] * block.size
            self.labels += [label] * block.size

    def _name(self, label: str) -> None:
        if label in self.positions:
            raise BadInput(f"{label!r} names two places in the model. Rename one of them.")
        self.positions[label] = len(self.blocks)


def _jump(run: Run, at: int, label: object) -> int:
    """Return where an entity continues after the function at `at` has returned `label`."""
    if not isinstance(label, str):
        return at + 1
    positions = run.program.positions
    target = positions[label] if label in positions else run.program.position(label)
    if target <= at:
        run.count_jump()
    return target
