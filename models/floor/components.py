"""The objects that a plant's model is made of. None of them changes during a run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from models.control.rules import Rules
from models.floor.calendars import Calendars
from models.floor.dispatch import Dispatcher
from models.floor.fleet import Fleet
from models.floor.options import Options
from models.floor.pools import Pools
from models.floor.queues import Queues
from models.floor.time_sheets import stations_with_sheets
from models.floor.unlimited import UnlimitedDemand
from models.floor.working_time import WorkingTime
from models.plant.needs import job_counter
from models.plant.schema import Plant
from models.state import catalog
from models.state.catalog import Part


@dataclass(frozen=True)
class Components:
    """A plant with its rules, fleet and dispatcher. `models/build.py` creates them."""

    plant: Plant
    rules: Rules
    queues: Queues
    pools: Pools
    fleet: Fleet | None
    dispatcher: Dispatcher

    def __post_init__(self) -> None:
        if (self.fleet is None) != (self.plant.transport is None):
            raise ValueError("The fleet does not match the plant's transport. Use build_model.")
        if self.dispatcher.looks_ahead != bool(self.plant.control.look_ahead):
            raise ValueError("The dispatcher does not match the plant's control. Use build_model.")

    @cached_property
    def parts(self) -> dict[str, Part]:
        """Return the plant's parts by name, in the form that a run uses."""
        return catalog.parts(self.plant)

    @cached_property
    def count_jobs(self) -> Callable[[str, int], int]:
        """Return a function that counts the jobs for a quantity of a part, and its components."""
        return job_counter(self.plant)

    @property
    def working_time(self) -> WorkingTime:
        """Return the object that knows when the calendars let a job start."""
        return self.dispatcher.working_time

    @cached_property
    def calendars(self) -> Calendars:
        """Return the object that opens and closes the equipment."""
        return Calendars(self.working_time, self.dispatcher.notice_outage)

    @cached_property
    def options(self) -> Options:
        """Return the object that chooses among the options of a step."""
        return Options(self.plant, self.fleet, self.working_time)

    @cached_property
    def unlimited_demand(self) -> UnlimitedDemand:
        """Return the object that creates the orders of unlimited demand."""
        return UnlimitedDemand(self.plant)

    @cached_property
    def has_lots(self) -> bool:
        """Return whether any part is made in lots."""
        return any(part.lot for part in self.parts.values())

    @cached_property
    def has_inspections(self) -> bool:
        """Return whether any step can end in scrap or rework."""
        return any(step.inspection for part in self.parts.values() for step in part.steps())

    @cached_property
    def is_plain(self) -> bool:
        """Return whether the plant can take the shortcuts of `plain.py`."""
        has_rules = any(map(self.dispatcher.has_rules, self.plant.stations))
        has_states = self.working_time.calendars or stations_with_sheets(self.plant)
        return not (self.fleet or self.has_lots or has_rules or has_states)

    @cached_property
    def avoids_deadlock(self) -> bool:
        """Return whether places are granted by the banker's rule. See `places.py`."""
        return self.plant.control.admission == "safe"
