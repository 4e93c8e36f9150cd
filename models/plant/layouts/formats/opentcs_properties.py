"""The `vda5050:` properties of an openTCS model, as its own driver understands them."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from models.plant.layouts.formats.draft import Draft
from models.plant.layouts.formats.record import Record, given
from models.plant.layouts.order_fields import OWN_ACTIONS, wrapped

_FROM_VEHICLE = "vda5050:mapId", "vda5050:deviationXY", "vda5050:deviationTheta"
_ACTION = re.compile(r"(vda5050:action\.[^.]+)(.*)")
_ALWAYS = {"PASSING", "ORDER_START", "ORDER_END"}


def properties(owner: Record, element: Element, defaults: Mapping[str, str] = {}) -> Record:
    """Return the element's properties by name."""
    found = {it.get("name", "").strip(): it.get("value", "") for it in element.findall("property")}
    return Record({**defaults, **found}, owner.place)


def point_defaults(vehicle: Record) -> dict[str, str]:
    """Return those properties of a vehicle that apply to each point without its own."""
    return {key: vehicle.values[key] for key in _FROM_VEHICLE if key in vehicle.values}


def node_fields(point: Record, draft: Draft) -> dict[str, Any]:
    """Return the fields of a node in an order."""
    degrees = point.number("vda5050:deviationTheta")
    return given(
        allowedDeviationXY=point.number("vda5050:deviationXY"),
        allowedDeviationTheta=degrees and math.radians(degrees),
        actions=actions(point, draft),
    )


def edge_fields(path: Record, way: str, draft: Draft) -> dict[str, Any]:
    """Return the fields of an edge in an order. `way` is "forward" or "reverse"."""
    degrees = path.number(f"vda5050:orientation.{way}")
    return given(
        orientation=degrees and wrapped(math.radians(degrees)),
        orientationType=path.word(f"vda5050:orientationType.{way}"),
        rotationAllowed=path.flag(f"vda5050:rotationAllowed.{way}"),
        actions=actions(path, draft),
    )


def actions(owner: Record, draft: Draft) -> list[dict[str, Any]]:
    """Return the actions that a vehicle makes each time that it comes to a point or a path."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for key, value in owner.values.items():
        if match := _ACTION.fullmatch(key):
            groups[match[1]][key] = value
    found = []
    for key in sorted(groups):
        action = Record(groups[key], owner.place)
        if (kind := action.text(key)) is None or kind in OWN_ACTIONS:
            continue
        if (when := action.word(f"{key}.when")) and set(re.findall(r"\w+", when)) != _ALWAYS:
            draft.note("An action that has a condition in `when` is not sent: {}.", kind)
            continue
        blocking = action.word(f"{key}.blockingType") or "NONE"
        pairs = [{"key": name, "value": it} for name, it in _parameters(action, key).items()]
        found.append(given(actionType=kind, blockingType=blocking, actionParameters=pairs))
    return found


def parameters_at(location: Record, operation: str) -> dict[str, Any]:
    """Return the parameters of an operation at a location."""
    return _parameters(location, f"vda5050:destinationAction.{operation}")


def _parameters(owner: Record, action: str) -> dict[str, Any]:
    prefix = f"{action}.parameter."
    keys = (key for key in owner.values if key.startswith(prefix))
    return {key.removeprefix(prefix): _typed(owner, key) for key in keys}


def _typed(owner: Record, key: str) -> object:
    """Return a parameter's value. It is text, unless it begins with the name of a type."""
    kind, colon, text = owner.values[key].partition(":")
    rest = Record({key: text}, owner.place)
    match kind + colon:
        case "float:" | "integer:":
            number = rest.required_number(key)
            return int(number) if number.is_integer() else number
        case "boolean:":
            return bool(rest.flag(key))
        case "string:":
            return text
    return owner.values[key]
