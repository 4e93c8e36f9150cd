"""A vehicle's factsheet: the limits that orders must keep, and the actions that it supports.

Each limit is optional, and 0 means that there is none. So the empty factsheet stands for a vehicle
that sends none.
"""

from typing import Annotated, Any

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from drivers.vda5050.messages import Items, Part, Text, shown

ID_DIGITS = 18
NUMERIC_ID_DIGITS = 9  # a vehicle that takes only numbers may keep them in 32 bits
FEWEST_ID_DIGITS = 6  # with fewer, two orders could get the same id
LONGEST_INTERVAL_S = 60.0


def _zero_if_wrong(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return 0


Limit = Annotated[int, Field(ge=0), WrapValidator(_zero_if_wrong)]
Seconds = Annotated[float, Field(ge=0, le=LONGEST_INTERVAL_S), WrapValidator(_zero_if_wrong)]


class _Strings(Part):
    msg_len: Limit = 0
    id_len: Limit = 0
    id_numerical_only: bool | None = None
    load_id_len: Limit = 0


class _Arrays(Part):
    nodes: Limit = Field(default=0, alias="order.nodes")
    edges: Limit = Field(default=0, alias="order.edges")
    node_states: Limit = Field(default=0, alias="state.nodeStates")


class _Timing(Part):
    min_order_interval: Seconds = 0
    min_state_interval: Seconds = 0


class _Limits(Part):
    max_string_lens: _Strings = _Strings()
    max_array_lens: _Arrays = _Arrays()
    timing: _Timing = _Timing()


class _Parameter(Part):
    key: Text = ""


class _Action(Part):
    action_type: Text = ""
    action_scopes: Items[str] = ()
    action_parameters: Items[_Parameter] = ()


class _Option(Part):
    parameter: Text = ""


class _Features(Part):
    optional_parameters: Items[_Option] = ()
    agv_actions: Items[_Action] = ()


class _Type(Part):
    series_name: Text = ""
    agv_class: Text = ""


class Factsheet(Part):
    """A message of the topic `factsheet`."""

    type_specification: _Type = _Type()
    protocol_limits: _Limits = _Limits()
    protocol_features: _Features = _Features()

    @property
    def strings(self) -> _Strings:
        """The limits of texts."""
        return self.protocol_limits.max_string_lens

    @property
    def timing(self) -> _Timing:
        """The shortest times between two messages."""
        return self.protocol_limits.timing

    @property
    def most_nodes(self) -> int | None:
        """How many nodes the vehicle can hold, with the one where it is. An edge needs two."""
        arrays = self.protocol_limits.max_array_lens
        limits = arrays.nodes, arrays.edges and arrays.edges + 1, arrays.node_states
        return min((max(2, limit) for limit in limits if limit), default=None)

    @property
    def id_digits(self) -> int:
        """The length of the ids that the driver makes."""
        most = NUMERIC_ID_DIGITS if self.strings.id_numerical_only else ID_DIGITS
        return max(FEWEST_ID_DIGITS, min(most, self.strings.id_len or most))

    def takes_id(self, text: str) -> bool:
        """Return whether this id keeps the vehicle's limits."""
        is_short = len(text) <= (self.strings.id_len or len(text))
        return is_short and (text.isdecimal() or not self.strings.id_numerical_only)

    def supports(self, action: str, scope: str) -> bool:
        """Return False if the vehicle lists its actions, and this one is not among them."""
        listed = self.protocol_features.agv_actions
        return not listed or any(
            each.action_type == action and scope in (each.action_scopes or [scope])
            for each in listed
        )

    def takes_parameter(self, action: str, key: str) -> bool:
        """Return False if the vehicle lists an action's parameters, but not this one."""
        actions = (a for a in self.protocol_features.agv_actions if a.action_type == action)
        keys = [parameter.key for each in actions for parameter in each.action_parameters]
        return not keys or key in keys

    def takes_field(self, name: str) -> bool:
        """Return False if the vehicle lists the optional fields that it takes, but not this one."""
        listed = self.protocol_features.optional_parameters
        return not listed or any(name in each.parameter.split(".") for each in listed)

    def described(self) -> list[str]:
        """Return the facts that matter to the driver, in sentences."""
        kind, listed = self.type_specification, self.protocol_features.agv_actions
        facts = {
            "series": shown(kind.series_name),
            "class": shown(kind.agv_class),
            "actions": shown(", ".join(action.action_type for action in listed)),
            "nodes in an order": self.most_nodes,
            "bytes in a message": self.strings.msg_len,
            "characters in an id": self.strings.id_len,
            "seconds between orders": self.timing.min_order_interval,
        }
        given = "; ".join(f"{name}: {value}" for name, value in facts.items() if value)
        return [f"The factsheet gives {given or 'no limits'}."]
