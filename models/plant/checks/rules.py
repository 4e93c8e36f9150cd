"""Checks of the rules that a plant names: dispatch rules, resource rules and queue checks."""

from controller.errors import BadInput
from models.plant import custom_rules
from models.plant.rule_names import CHECKS, parse_rule, special_rules, unknown_rule
from models.plant.schema import Plant


def rule_problems(plant: Plant, *, custom: bool = False) -> list[str]:
    """Check the built-in rules. With `custom`, check the custom rules, which runs their files."""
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
        if name not in special_rules(kind):
            parse_rule(kind, name)
    elif name not in CHECKS[kind]:
        message = unknown_rule(kind, name, CHECKS[kind])
        if kind == "add check":
            message += "" if message.endswith((".", "?")) else "."
            message += " The limits capacity, size and parts are separate keys."
        raise BadInput(message)
