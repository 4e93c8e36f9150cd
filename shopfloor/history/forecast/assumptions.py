"""Parsing the assumptions of a what-if. The command and the API use the same texts."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomli_w

from controller.errors import BadInput
from models.files import limits
from models.files.documents import parse_toml, refuse
from models.files.names import printable, shown
from models.files.text import in_folder, read_text
from models.files.validation import validate
from models.lookahead.what_if import Assumptions
from models.plant import custom_rules
from models.plant.changes import apply_change, unused_additions
from models.plant.order_files import orders_from_json
from models.plant.orders import Order
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from shopfloor.common.text import float_or_nan
from shopfloor.history.forecast.present import Now


def parse_assumptions(
    now: Now,
    down: Sequence[str] = (),
    rush: Sequence[str] = (),
    changes: Sequence[str] = (),
    read_orders: Callable[[Plant], list[Order]] | None = None,
    rules: Path | None = None,
) -> Assumptions:
    """Return the assumptions that the texts describe.

    `rules` is the folder of the user's custom rules. Without it, a change cannot name new Python
    code.
    """
    if not (down or rush or changes or read_orders):
        raise BadInput("There is no change to try. Give down, rush or set, such as down mill=120.")
    plant = _changed(now, changes, rules) if changes else None
    start = datetime.fromtimestamp(now.date(0), UTC)
    assumed_plant = plant or now.present.model.plant
    rushed, orders = (
        _rushed(now, rush, assumed_plant),
        read_orders(assumed_plant) if read_orders else [],
    )
    orders_in_plant_time = [order.in_plant_time(start, now.unit_s) for order in (*rushed, *orders)]
    return Assumptions(
        dict(sorted(_downtimes(down), key=lambda downtime: downtime[1])),
        orders_in_plant_time,
        plant,
    )


def _downtimes(down: Sequence[str]) -> Iterator[tuple[str, float]]:
    for text in down:
        name, _, number = text.rpartition("=")
        length = float_or_nan(number)
        if not (name and 0 < length <= limits.TIME):
            raise BadInput(
                f"down: The value {shown(text)} is not valid. Give a name and a time above 0 in the"
                " plant's time unit, such as mill.1=120."
            )
        yield name.strip(), length


def _rushed(now: Now, rush: Sequence[str], plant: Plant) -> list[Order]:
    known = now.present.run.state.orders
    priority = min(max([0, *(order.priority for order in known.values())]) + 1, limits.PRIORITY)
    names = (name for n in range(len(known) + len(rush)) if (name := f"rush {n + 1}") not in known)
    items = []
    for text, name in zip(rush, names, strict=False):
        whole = text in plant.parts or "=" not in text
        part, quantity = (text, "1") if whole else text.rsplit("=", 1)
        items.append({"id": name, "part": part, "quantity": quantity, "priority": priority})
    return orders_from_json(items, plant, source="rush")


def _changed(now: Now, changes: Sequence[str], rules: Path | None) -> Plant:
    before, source = now.present.model.plant, printable(" ".join(changes), 200)
    data: dict[str, Any] = parse_toml(now.text, "the journal's plant")
    for change in changes:
        apply_change(data, change)
    plant = validate(Plant, data, source)
    refuse(source, unused_additions(before, plant))
    if plant.control.look_ahead != before.control.look_ahead:
        raise BadInput(
            f"{source}: A what-if does not simulate look-ahead. Use `shopfloor compare`."
        )
    new_rules = _custom_rules(plant) - _custom_rules(before)
    if rules is None and (new_rules or plant.code != before.code):
        raise BadInput(f"{source}: The API runs no new Python code. Use `shopfloor what-if`.")
    for file in {custom_rules.file_of(name) for name in new_rules} - plant.code.keys():
        assert rules
        text = read_text(in_folder(rules, file), limits.TOML_BYTES)
        data.setdefault("code", {})[file] = text
    return parse_plant(tomli_w.dumps(data), source, trusted=True)


def _custom_rules(plant: Plant) -> set[str]:
    return {name for _, _, name in custom_rules.named_rules(plant) if custom_rules.is_custom(name)}
