"""Checks of the policy."""

from collections.abc import Iterator

from models.files.names import Names, dotted
from models.plant.needs import made_parts, products
from models.plant.pac import POLICY_KEYS, settings
from models.plant.schema import Plant


def policy_problems(plant: Plant) -> list[str]:
    return list(_key_problems(plant)) or list(_setting_problems(plant))


def _key_problems(plant: Plant) -> Iterator[str]:
    control, made = plant.control, dict.fromkeys(made_parts(plant))
    used, names = POLICY_KEYS[control.policy], Names("made part", made)
    for key in dict.fromkeys(key for keys in POLICY_KEYS.values() for key in keys):
        table = getattr(control, key)
        if table and key not in used:
            takes = f"it takes {', '.join(used)}" if used else "it takes no settings"
            yield f"control.{key}: policy {control.policy!r} does not use this; {takes}"
            continue
        for name in table:
            if problem := names.problem(name):
                yield f"{dotted('control', key, name)}: {problem}"
    pulled = [name for name in made if control.flow.get(name) == "pull"]
    needing = {"kanban": made, "conwip": products(plant), "push-pull": pulled}.get(
        control.policy, ()
    )
    for name in needing:
        if name not in control.cards:
            yield f"control.cards: {name!r} has none, so it could never be made; give it some"


def _setting_problems(plant: Plant) -> Iterator[str]:
    for name, setting in settings(plant).items():
        if setting.batch > setting.process_tags:
            yield (
                f"{dotted('control', 'batch', name)}: a batch of {setting.batch} can never form"
                f" from {setting.process_tags:g} process tags; give it at least as many tags"
            )
