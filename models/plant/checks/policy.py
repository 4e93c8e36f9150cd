"""Checks of the keys of `[control]` that set the policy. `models.plant.pac` explains them."""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.needs import made_parts, products
from models.plant.pac import POLICY_KEYS, settings
from models.plant.schema import Plant


def policy_problems(plant: Plant) -> list[str]:
    """Check that the policy has the keys that it needs and no others, and that batches can form."""
    return list(_key_problems(plant)) or list(_setting_problems(plant))


def _key_problems(plant: Plant) -> Iterator[str]:
    control, made = plant.control, dict.fromkeys(made_parts(plant))
    used, names = POLICY_KEYS[control.policy], Names("made part", made)
    for key in dict.fromkeys(key for keys in POLICY_KEYS.values() for key in keys):
        by_part = getattr(control, key)
        if by_part and key not in used:
            takes = f"only {', '.join(used)}" if used else "no settings"
            yield (
                f"control.{key}: The policy {control.policy!r} does not use this key. It takes"
                f" {takes}. Remove this key, or choose another policy."
            )
            continue
        for name in by_part:
            if problem := names.problem(name):
                yield f"{dotted('control', key, name)}: {problem}"
    pulled = [name for name in made if control.flow.get(name) == "pull"]
    need_cards = {"kanban": made, "conwip": products(plant), "push-pull": pulled}
    for name in need_cards.get(control.policy, ()):
        if name not in control.cards:
            yield (
                f"control.cards: The part {name!r} has no cards, so it could never be made. Give"
                f" the part at least one card, such as cards = {{ {dotted(name)} = 3 }}."
            )


def _setting_problems(plant: Plant) -> Iterator[str]:
    for name, setting in settings(plant).items():
        if setting.batch > setting.process_tags:
            yield (
                f"{dotted('control', 'batch', name)}: A batch of {setting.batch} can never form,"
                f" because the number of process tags is only {setting.process_tags:g}. Raise"
                f" {dotted('control', 'tags', name)} to at least {setting.batch}."
            )
