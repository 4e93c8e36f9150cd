"""Checks of the rules."""

from controller.errors import BadInput
from models.plant import custom_rules
from models.plant.rule_names import CHECKS, RANDOM, parse_rule, unknown_rule
from models.plant.schema import Plant


def rule_problems(plant: Plant, *, custom: bool = False) -> list[str]:
    """Check the plant's built-in rules, or with `custom` its custom rules, whose files then run."""
    problems = []
    for key, kind, name in custom_rules.named_rules(plant):
        try:
            if custom_rules.is_custom(name) == custom:
                _check_rule(plant, kind, name)
        except BadInput as error:
            problems.append(f"{key}: {error}")
    return problems


def _check_rule(plant: Plant, kind: str, name: str) -> None:
    if custom_rules.is_custom(name):
        custom_rules.load(plant, name, kind)
    elif kind not in CHECKS:
        if name != RANDOM:
            parse_rule(kind, name)
    elif name not in CHECKS[kind]:
        limits = "; capacity, size and parts are keys of their own" * (kind == "add check")
        raise BadInput(unknown_rule(kind, name, CHECKS[kind]) + limits)
