"""The reasons why equipment cannot work."""

from typing import NamedTuple


class Outage(NamedTuple):
    """A reason why a machine, a worker, a tool or a vehicle cannot start any work.

    Only the `outage` properties of those classes know the reasons. Other code asks for an outage,
    and looks at its fields if it must tell reasons apart.
    """

    text: str  # completes the sentence "mill.1 is ..."
    interrupts: bool  # whether a task that has started stands still, too
    needs_operator: bool  # whether the outage lasts until an operator ends it
    by_calendar: bool = False  # whether it is closed time


OUT_OF_SERVICE = Outage("out of service", interrupts=False, needs_operator=True)
BROKEN_DOWN = Outage("broken down", interrupts=True, needs_operator=False)
IN_MAINTENANCE = Outage("stopped for maintenance", interrupts=True, needs_operator=False)


def closed_outage(text: str) -> Outage:
    """Return the outage of equipment that its calendar has closed."""
    return Outage(text, interrupts=False, needs_operator=False, by_calendar=True)
