"""The error with which a tool refuses a plant."""

from collections.abc import Iterable, Mapping

from controller.errors import BadInput
from models.files.names import dotted


class UnsupportedPlant(BadInput):
    """A tool cannot model `key`, so its answer for this plant would mislead.

    `cause` and `remedy` are full sentences.
    """

    def __init__(self, key: str, cause: str, remedy: str = "Use `shopfloor simulate`.") -> None:
        super().__init__(f"{key}: {cause} {remedy}")
        self.key, self.cause = key, cause


def route_takes_no_time(part: str) -> UnsupportedPlant:
    """Return the refusal of a part whose steps all take no time."""
    return UnsupportedPlant(
        dotted("parts", part, "route"), "The route takes no time.", "Give a step a time above 0."
    )


def refuse_started_orders(orders: Iterable[Mapping[str, object]]) -> None:
    """Refuse an order that starts at a later step, for a tool that starts from an empty floor."""
    for order in orders:
        for column, default in ("start_step", 1), ("step_done", 0):
            if (order.get(column) or default) != default:
                raise UnsupportedPlant(
                    column,
                    f"The order {order['id']!r} is partly made, but this tool starts every job at"
                    " its first step.",
                )
