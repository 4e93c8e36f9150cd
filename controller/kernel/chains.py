"""Joins the instructions that follow each other into one function, called a chain.

Python calls a function much faster from a line that always calls the same function than from a
loop that calls many. So a chain is written as source text, with one line for each instruction:

    def chain(entity, run):
        if (at := call_4(entity, run)) != 5: return at
        if (label := call_5(entity, run)) is not None: return jump(run, 5, label)
        return call_6(entity, run)

The second call is a function between two blocks, and the others are instructions. The text holds
only positions, and nothing that a user wrote.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any, Protocol

Instruction = Callable[[Any, Any], int]  # it takes an entity and the run
Jump = Callable[[Any, int, object], int]

_LONGEST = 32  # without a limit, the chains of a long flow would grow with the square of its length
_FILE = "<chain>"

# The lines that a block can have in a chain. The number -1 is both `WAIT` and `NOWHERE`.
MAY_GO_ON = "if (at := call_{at}(entity, run)) != {onward}: return at"
MAY_JUMP = "if (label := call_{at}(entity, run)) is not None: return jump(run, {at}, label)"
LEAVES = "return call_{at}(entity, run)"  # the entity always waits or jumps
# These two do the work of a very short instruction themselves, which saves its call.
HOLDS = "entity.at = {at}; run.holds[label_{at}][entity] = None; return -1"
ENDS = "entity.at = -1; return call_{at}(entity, run) if entity.held else -1"


class Block(Protocol):
    """What a chain needs to know of a block."""

    line: str
    label: str | None


def chains(blocks: Sequence[Block], calls: Sequence[Instruction], jump: Jump) -> list[Instruction]:
    """Return the chain that starts at each position. Each is written when it is first used."""

    def unwritten(start: int) -> Instruction:
        def write(entity: object, run: object) -> int:
            code[start] = _chain(blocks, calls, jump, start)
            return start

        return write

    code = [unwritten(start) for start in range(len(calls))]
    return code


def _chain(
    blocks: Sequence[Block], calls: Sequence[Instruction], jump: Jump, start: int
) -> Instruction:
    if _is_last(blocks[start]):
        return calls[start]
    lines = ["def chain(entity, run):"]
    names: dict[str, Any] = {"jump": jump}
    for at in range(start, start + _LONGEST):
        names[f"call_{at}"], names[f"label_{at}"] = calls[at], blocks[at].label
        lines.append(blocks[at].line.format(at=at, onward=at + 1))
        if _is_last(blocks[at]):
            break
    else:
        lines.append(f"return {start + _LONGEST}")
    exec(_compiled("\n    ".join(lines)), names)
    chain: Instruction = names["chain"]
    return chain


def _is_last(block: Block) -> bool:
    return block.line in (LEAVES, HOLDS, ENDS)


@lru_cache(maxsize=1024)  # a study builds many models that have the same flows
def _compiled(text: str) -> CodeType:
    return compile(text, _FILE, "exec")


def failed_position(start: int, error: Exception) -> int:
    """Return the position at which the chain from `start` raised the error that its caller has."""
    inner = error.__traceback__ and error.__traceback__.tb_next
    if inner and inner.tb_frame.f_code.co_filename == _FILE:
        return start + max(0, inner.tb_lineno - 2)  # the first call is in line 2
    return start
