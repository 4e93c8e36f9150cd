"""The checks of a plant that involve several keys, one module for each topic.

`schema.py` has already checked each value by itself. A check yields one line for each problem, in
the form `key: Cause. Remedy.` If the problem must end in a deadlock, the line is a
`CertainDeadlock`. Start at `plant_problems`, which runs all the checks.
"""

from models.files.names import Names
from models.plant.checks.calendars import (
    calendar_problems,
    calendar_warnings,
    working_time_problems,
)
from models.plant.checks.circulation import circulation_problems
from models.plant.checks.demand import (
    demand_problems,
    growing_queue_warnings,
    instant_demand_problems,
    supply_problems,
)
from models.plant.checks.drawing import drawing_problems
from models.plant.checks.layouts import fleet_key_problems, site_problems, site_warnings
from models.plant.checks.look_ahead import look_ahead_problems
from models.plant.checks.lots import lot_problems, lot_warnings
from models.plant.checks.names import name_problems, number_problems
from models.plant.checks.parts import needs_problems, part_problems, rework_warnings
from models.plant.checks.policy import policy_problems
from models.plant.checks.programs import program_problems
from models.plant.checks.resources import resource_problems
from models.plant.checks.robots import robot_problems, robot_warnings
from models.plant.checks.rules import rule_problems
from models.plant.checks.setups import setup_problems, setup_warnings
from models.plant.checks.stations import station_problems
from models.plant.checks.tolerances import measure_problems
from models.plant.checks.transport import layout_problems, transport_problems
from models.plant.checks.unmet_demand import unmet_demand_warnings
from models.plant.checks.upkeep import crew_time_problems, maintenance_problems
from models.plant.schema import Plant


def plant_problems(plant: Plant) -> list[str]:
    """Return the problems of the plant, or an empty list if the plant is valid."""
    stations, parts = Names("station", plant.stations), Names("part", plant.parts)
    first_round = [
        *name_problems(plant),
        *number_problems(plant),
        *station_problems(plant, parts),
        *part_problems(plant, stations, parts),
        *measure_problems(plant),
        *lot_problems(plant),
        *look_ahead_problems(plant),
        *setup_problems(plant),
        *needs_problems(plant),
        *demand_problems(plant, parts),
        *supply_problems(plant, parts),
        *transport_problems(plant, stations),
        *fleet_key_problems(plant),
        *robot_problems(plant, stations),
        *resource_problems(plant),
        *calendar_problems(plant),
        *maintenance_problems(plant),
        *drawing_problems(plant, stations),
    ]
    # The checks of the second round may assume that every name in the plant exists.
    return first_round or [
        *layout_problems(plant, stations),
        *site_problems(plant),
        *working_time_problems(plant),
        *crew_time_problems(plant),
        *rule_problems(plant),
        *program_problems(plant),
        *instant_demand_problems(plant),
        *(policy_problems(plant) or circulation_problems(plant)),
    ]


def plant_warnings(plant: Plant) -> list[str]:
    """Return the things in a valid plant that probably do not mean what the user intended."""
    return [
        *setup_warnings(plant),
        *lot_warnings(plant),
        *rework_warnings(plant),
        *calendar_warnings(plant),
        *robot_warnings(plant),
        *site_warnings(plant),
        *unmet_demand_warnings(plant),
        *growing_queue_warnings(plant),
    ]
