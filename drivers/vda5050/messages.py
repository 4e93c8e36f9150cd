"""The messages that a vehicle sends, as far as the driver reads them.

They are outside input. A message counts only if it is small enough, and has every field on which
a decision rests. A field that the driver does not read can never spoil a message.
"""

from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

MAX_MESSAGE_BYTES = 1_000_000
LONGEST_ORDER_ID = 1000
LONGEST_TEXT = 200  # characters of a vehicle's own words in an alarm

FINISHED, FAILED, RUNNING = "FINISHED", "FAILED", "RUNNING"
PICK, DROP = "pick", "drop"
CANCEL, START_PAUSE, STOP_PAUSE = "cancelOrder", "startPause", "stopPause"
START_CHARGING, STOP_CHARGING = "startCharging", "stopCharging"
STATE_REQUEST, FACTSHEET_REQUEST = "stateRequest", "factsheetRequest"
REQUESTS = (STATE_REQUEST, FACTSHEET_REQUEST)
INSTANT_ACTIONS = (*REQUESTS, CANCEL, START_PAUSE, STOP_PAUSE, START_CHARGING, STOP_CHARGING)

T = TypeVar("T")
# Some vehicles write an empty list or text as null.
Items = Annotated[tuple[T, ...], BeforeValidator(lambda value: () if value is None else value)]
Text = Annotated[str, BeforeValidator(lambda value: "" if value is None else value)]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]


class Damaged(ValueError):
    """A message cannot be used. The text says why."""


class Part(BaseModel):
    """A JSON object in a message."""

    model_config = ConfigDict(
        alias_generator=to_camel, frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


M = TypeVar("M", bound=Part)


def parse(kind: type[M], payload: bytes) -> M:
    """Read a message. Raise `Damaged` if it cannot be used."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Damaged(f"it has more than {MAX_MESSAGE_BYTES:,} bytes")
    try:
        return kind.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        if not (field := ".".join(map(str, first["loc"]))):
            raise Damaged("it is not a JSON object") from None
        fault = "is missing" if first["type"] == "missing" else "has a wrong value"
        raise Damaged(f"`{field}` {fault}") from None


def shown(text: str) -> str:
    """Return a vehicle's own words as one short line."""
    line = "".join(each if each.isprintable() else " " for each in text[:LONGEST_TEXT])
    return " ".join(line.split()) + ("..." if len(text) > LONGEST_TEXT else "")


class ConnectionState(Part):
    """A message of the topic `connection`."""

    connection_state: str


class NodeState(Part):
    """A node that the vehicle has not reached yet."""

    sequence_id: int


class ActionState(Part):
    """An action of the vehicle's order, or an instant action."""

    action_id: str
    action_type: Text = ""
    action_status: str
    result_description: Text = ""


class Position(Part):
    """Where the vehicle is, in metres."""

    x: Coordinate
    y: Coordinate
    map_id: Text
    position_initialized: bool = True


class Load(Part):
    """Something that the vehicle carries."""

    load_id: Text = ""


class Battery(Part):
    """The battery's level in percent."""

    battery_charge: float | None = None
    charging: bool = False


class Safety(Part):
    """The emergency stop and the protective field."""

    e_stop: str = "NONE"
    field_violation: bool = False


class Reference(Part):
    """Names something that an error is about."""

    reference_key: Text = ""
    reference_value: Any = None


class Error(Part):
    """A warning or a fatal error."""

    error_type: Text = ""
    error_level: Text = ""
    error_description: Text = ""
    error_references: Items[Reference] = ()

    @cached_property
    def about(self) -> dict[str, str]:
        """The references by their keys, such as "orderId"."""
        return {each.reference_key: str(each.reference_value) for each in self.error_references}

    def __str__(self) -> str:
        words = shown(self.error_description).rstrip(".")
        return shown(self.error_type) + (f" ({words})" if words else "")


class State(Part):
    """A message of the topic `state`."""

    header_id: Annotated[int, Field(ge=-(2**63), lt=2**64)]
    timestamp: Text = ""
    order_id: Annotated[Text, Field(max_length=LONGEST_ORDER_ID)]
    order_update_id: int
    last_node_id: Text = ""
    last_node_sequence_id: int = 0
    node_states: Items[NodeState]
    action_states: Items[ActionState]
    driving: bool
    paused: bool | None = None
    operating_mode: str
    agv_position: Position | None = None
    loads: tuple[Load, ...] | None = None  # None if the vehicle cannot tell
    battery_state: Battery = Battery()
    errors: Items[Error] = ()
    safety_state: Safety = Safety()

    @cached_property
    def time_s(self) -> float:
        """The time by the vehicle's own clock, or 0 if it cannot be read."""
        with suppress(ValueError):
            time = datetime.fromisoformat(self.timestamp)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        return 0.0

    @cached_property
    def actions(self) -> dict[str, ActionState]:
        """The actions by their ids."""
        return {action.action_id: action for action in self.action_states}

    @cached_property
    def has_work(self) -> bool:
        """Whether the vehicle's order has nodes or actions left, so that it takes no other."""
        return bool(self.node_states) or any(
            action.action_status not in (FINISHED, FAILED)
            and action.action_type not in INSTANT_ACTIONS
            for action in self.action_states
        )

    @property
    def is_busy(self) -> bool:
        """Whether the vehicle has work, or still moves."""
        return self.has_work or self.driving

    def why_failed(self, action_id: str) -> str:
        """Return what the vehicle says about an action that has failed."""
        errors = (str(error) for error in self.errors if action_id in error.about.values())
        result = self.actions[action_id].result_description if action_id in self.actions else ""
        return next(errors, shown(result).rstrip(".") or "no reason")
