"""Which time of the plant file a setup measures. That depends on the machine's task before it."""

import json
import sqlite3
from collections.abc import Callable

from models.plant.rewriting import Key
from models.plant.schema import Plant
from shopfloor.history.ledger import group_of
from shopfloor.history.period import pruned_until
from shopfloor.history.steps import Planned

UNKNOWN = ""  # the family after a setup that did not end, or after a step that the plant has lost


class Families:
    """Follows the family that each machine is set up for."""

    def __init__(
        self,
        database: sqlite3.Connection,
        plant: Plant,
        first_row: int,
        steps_of: Callable[[str, list[int]], list[Planned]],
    ) -> None:
        """`steps_of` gives the steps that fit a machine and the arguments of its task."""
        self._plant, self._steps_of = plant, steps_of
        self._is_pruned = pruned_until(database) is not None
        self._families: dict[str, str] = {}
        if any(station.setups for station in plant.stations.values()):
            for machine, op, args, outcome, _ in database.execute(
                "SELECT resource, op, args, outcome, max(rowid) FROM tasks"
                " WHERE rowid < ? AND op IN ('process', 'setup') GROUP BY resource",
                [first_row],
            ):
                self.follow(machine, op, json.loads(args), outcome)

    def follow(self, machine: str, op: str, args: list[int], outcome: str) -> None:
        """Record a task that has ended."""
        families = {planned.family for planned in self._steps_of(machine, args)}
        is_known = len(families) == 1 and (op == "process" or outcome == "done")
        self._families[machine] = families.pop() if is_known else UNKNOWN

    def setup_key(self, machine: str, planned: Planned) -> Key | None:
        """Return the key of the machine's setup for this step, or None if that is not known."""
        name = group_of(machine)
        station = self._plant.stations[name]
        listed = [old for old, row in station.setups.items() if planned.family in row]
        old = self._families.get(machine, UNKNOWN if self._is_pruned else station.set_up_for)
        if old in listed:
            return "stations", name, "setups", str(old), planned.family
        return None if listed and old == UNKNOWN else (*planned.key, "setup")
