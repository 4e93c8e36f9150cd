"""The error with which a tool refuses a plant."""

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
