"""The `vda5050` tables of a layout: fields that pass through to the vehicles' orders.

Each table is checked here, so that every order is valid. It stays a plain dict, because the driver
copies it into a message. The names and the units are those of VDA 5050.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from controller.errors import BadInput
from models.files import limits
from models.files.names import shown, the_value
from models.files.validation import Section, validate
from models.plant.value_types import Name

# The controller sends these when a job or a battery needs them, and never because of a place.
OWN_ACTIONS = frozenset({"pick", "drop", "startCharging", "stopCharging"})
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # JSON can hold these, but UTF-8 cannot

Metres = Annotated[float, Field(ge=-limits.METRES, le=limits.METRES)]
Length = Annotated[float, Field(ge=0, le=limits.METRES)]
_Positive = Annotated[float, Field(gt=0, le=limits.METRES)]
_Angle = Annotated[float, Field(ge=-3.14159265359, le=3.14159265359)]


def _parameter(value: object) -> object:
    for item in value if isinstance(value, list) else [value]:
        is_text = isinstance(item, str) and not _HALF_CHARACTER.search(item)
        if not (is_text or (isinstance(item, int | float) and abs(item) < 2**63)):
            raise ValueError(
                f"{the_value(item)} cannot be a parameter of an action. Give a text, a finite"
                " number, true or false, or a list of these."
            )
    return value


_Scalar = str | float | bool
_Value = Annotated[Any, PlainValidator(_parameter, json_schema_input_type=_Scalar | list[_Scalar])]


def _not_own(action: str) -> str:
    if action in OWN_ACTIONS:
        raise ValueError(
            f"The controller itself decides when to send {shown(action)}. Remove this action."
        )
    return action


class ActionParameter(Section):
    """One parameter of an action."""

    key: Name
    value: _Value


class OrderAction(Section):
    """An action that a vehicle makes each time that it comes to a node or an edge."""

    actionType: Annotated[Name, AfterValidator(_not_own)]
    blockingType: Literal["NONE", "SOFT", "HARD"]
    actionParameters: Annotated[list[ActionParameter], Field(max_length=limits.ACTIONS)] = []


class OrderPlace(Section):
    """The fields that nodes and edges have in common."""

    actions: Annotated[list[OrderAction], Field(max_length=limits.ACTIONS)] = []


class ControlPoint(Section):
    """A point that shapes a curve."""

    x: Metres
    y: Metres
    weight: _Positive | None = None


class Trajectory(Section):
    """The curve of an edge, as a NURBS."""

    degree: Annotated[int, Field(ge=1, le=limits.DEGREE)]
    knotVector: list[Annotated[float, Field(ge=0, le=1)]]
    controlPoints: Annotated[list[ControlPoint], Field(max_length=limits.CONTROL_POINTS)]

    @model_validator(mode="after")
    def _is_curve(self) -> Self:
        knots, points = self.knotVector, len(self.controlPoints)
        if points <= self.degree or len(knots) != points + self.degree + 1:
            raise ValueError(
                f"The curve has degree {self.degree}, {points} control points and {len(knots)}"
                " knots. Give more control points than the degree, and as many knots as the"
                " control points and the degree together, plus one."
            )
        if any(a > b for a, b in pairwise(knots)) or knots[self.degree] == knots[points]:
            raise ValueError("The knots of the curve do not rise. Correct knotVector.")
        return self


class Corridor(Section):
    """How far a vehicle may leave an edge."""

    leftWidth: Length
    rightWidth: Length
    corridorRefPoint: Literal["KINEMATICCENTER", "CONTOUR"] | None = None


class OrderNode(OrderPlace):
    """The fields of a node."""

    theta: _Angle | None = None
    allowedDeviationXY: Length | None = None
    allowedDeviationTheta: Annotated[float, Field(ge=0, le=3.141592654)] | None = None


class OrderEdge(OrderPlace):
    """The fields of an edge."""

    orientation: _Angle | None = None
    orientationType: Literal["GLOBAL", "TANGENTIAL"] | None = None
    direction: Name | None = None
    rotationAllowed: bool | None = None
    maxRotationSpeed: _Positive | None = None
    minHeight: Metres | None = None
    maxHeight: Metres | None = None
    trajectory: Trajectory | None = None
    corridor: Corridor | None = None


def _checked_as(model: type[Section]) -> BeforeValidator:
    def check(table: object) -> dict[str, Any]:
        try:
            return validate(model, table, "").model_dump(exclude_unset=True)
        except BadInput as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(check, json_schema_input_type=model)


def _stop_fields(table: dict[str, Any]) -> dict[str, Any]:
    for key, value in table.items():
        own = value if key in ("pick", "drop") and isinstance(value, dict) else {key: value}
        if max(len(table), len(own)) > limits.ACTIONS:
            raise ValueError(f"An action may have {limits.ACTIONS} parameters. Remove some.")
        for parameter in own.values():
            _parameter(parameter)
    return table


def wrapped(radians: float) -> float:
    """Return the same direction as an angle from -pi to pi."""
    return math.remainder(radians, math.tau)


NodeFields = Annotated[dict[str, Any], _checked_as(OrderNode)]
EdgeFields = Annotated[dict[str, Any], _checked_as(OrderEdge)]
StopFields = Annotated[dict[str, Any], AfterValidator(_stop_fields)]
