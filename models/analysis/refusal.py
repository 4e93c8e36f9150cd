"""The error with which a tool refuses a plant."""

from collections.abc import Iterable, Iterator, Mapping

from controller.errors import BadInput
from models.files.names import dotted


class UnsupportedPlant(BadInput):
    """A tool cannot model `key`, so its answer for this plant would mislead.

    `cause` and `remedy` are full sentences.
    """

    def __init__(self, key: str, cause: str, remedy: str = "Use `shopfloor simulate`.") -> None:
        super().__init__(f"{key}: {cause} {remedy}")
        self.key, self.cause = key, cause


def refuse_all(*groups: Iterable[UnsupportedPlant]) -> None:
    """Raise the first refusal, if there is one. Its message gets a line for each other refusal."""
    if refusals := [refusal for group in groups for refusal in group]:
        refusals[0].args = ("\n".join(dict.fromkeys(map(str, refusals))),)
        raise refusals[0]


def route_takes_no_time(part: str) -> UnsupportedPlant:
    """Return the refusal of a part whose steps all take no time."""
    return UnsupportedPlant(
        dotted("parts", part, "route"), "The route takes no time.", "Give a step a time above 0."
    )


def started_orders(orders: Iterable[Mapping[str, object]]) -> Iterator[UnsupportedPlant]:
    """Refuse the first order that starts at a later step, for a tool that starts empty."""
    for order in orders:
        for column, default in ("start_step", 1), ("step_done", 0):
            if (order.get(column) or default) != default:
                yield UnsupportedPlant(
                    column,
                    f"The order {order['id']!r} is partly made, but this tool starts every job at"
                    " its first step.",
                )
                return
