"""Small helpers for writing the floor's flows."""

from controller.kernel.blocks import Label
from controller.kernel.parameters import Function
from controller.kernel.program import Block

Steps = list[Block | Function[object]]

DRAIN = "drain"  # the Hold where jobs that have not begun wait for the end of a drain
DELAY = "delay after a step"  # the block where jobs wait for a step's `delay`


def when(condition: Function[object], name: str, *steps: Block | Function[object]) -> Steps:
    """Return the steps, wrapped so that an entity skips them unless the condition holds."""
    past = f"after {name}"
    return [lambda entity, run: None if condition(entity, run) else past, *steps, Label(past)]
