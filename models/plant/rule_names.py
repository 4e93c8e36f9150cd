"""The names of the rules that a plant file may use.

A built-in rule orders jobs or resources by one attribute, such as "lowest due". The usual rules
also have a short name, such as "edd". `models.control.rules` makes a function from each name.
"""

from collections.abc import Iterable

from controller.errors import BadInput
from models.files.names import printable, unknown_name

RANDOM = "random"
ATCS, SAME_FAMILY = "atcs", "same-family"
QUEUE_RULES = (ATCS, SAME_FAMILY)  # these weigh a job against the other waiting jobs
ORDER_COMPLETE = "order-complete"
DISPATCH = {
    "fifo": "lowest joined",
    "lifo": "highest joined",
    "spt": "lowest time",
    "edd": "lowest due",
    "lwkr": "lowest work_left",
    "mwkr": "highest work_left",
    "fewest-steps": "lowest steps_left",
    "least-slack": "lowest slack",
    "critical-ratio": "lowest critical_ratio",
    "least-setup": "lowest setup",
    "next-idle": "highest next_idle",
}
RESOURCE = {
    "lowest-number": "lowest number",
    "longest-idle": "lowest idle_since",
    "fewest-jobs": "lowest jobs",
    "least-used": "lowest busy_time",
    "nearest": "lowest distance",
}
OPTION = {
    "earliest-finish": "lowest finish",
    "first-free": "lowest wait",
    "shortest-queue": "lowest queue",
    "shortest-time": "lowest time",
}
CHECKS = {"add check": ("always",), "remove check": ("presence", ORDER_COMPLETE)}
JOB_ATTRIBUTES = (
    "number", "size", "step", "joined", "started", "due", "time", "work_left", "steps_left",
    "slack", "pieces", "late_cost", "setup", "gross_time", "next_idle", "critical_ratio",
)  # fmt: skip
RESOURCE_ATTRIBUTES = ("number", "idle_since", "jobs", "busy_time", "distance")
OPTION_ATTRIBUTES = ("number", "time", "setup", "travel", "queue", "wait", "finish")
_NAMES = {  # the short names and the attributes of each kind of rule
    "dispatch rule": (DISPATCH, JOB_ATTRIBUTES),
    "resource rule": (RESOURCE, RESOURCE_ATTRIBUTES),
    "vehicle rule": (RESOURCE, RESOURCE_ATTRIBUTES),
    "option rule": (OPTION, OPTION_ATTRIBUTES),
}


def special_rules(kind: str) -> tuple[str, ...]:
    """Return the built-in rules of this kind that do not order by one attribute."""
    return (*QUEUE_RULES, RANDOM) if kind == "dispatch rule" else (RANDOM,)


def parse_rule(kind: str, name: str) -> tuple[str, bool]:
    """Return the attribute that a built-in rule orders by, and whether the lowest goes first."""
    short_names, attributes = _NAMES[kind]
    direction, _, attribute = short_names.get(name, name).partition(" ")
    if direction not in ("lowest", "highest"):
        raise BadInput(unknown_rule(kind, name, [*short_names, *special_rules(kind)]))
    if attribute not in attributes:
        raise BadInput(unknown_name("attribute", attribute, attributes))
    return attribute, direction == "lowest"


def unknown_rule(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for a name that is neither a built-in rule nor a custom rule."""
    if name.lower().endswith(".py"):
        return f'The rule names a file but no function. Write it as "{printable(name)}:my_rule".'
    return unknown_name(kind, name, known)
