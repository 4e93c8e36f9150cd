"""The keys that the Petri tool models, ignores or refuses."""

from collections.abc import Iterable, Iterator

from models.analysis.refusal import UnsupportedPlant
from models.analysis.scope import MEASURES, QUEUE_CHECKS, ROUTES, Scope, keys
from models.files.names import dotted
from models.plant.schema import NO_TIME, Plant

_ANY_TIME = "The net has no times, so it covers every possible duration."
_ANY_CHOICE = "The net covers every choice that a rule could make."
_OPENS_AGAIN = "The net covers every closed time, and assumes that each calendar opens again."
_NO_LOTS = "The net cannot model a job of several pieces."
_OF_LAYOUT = keys(
    "transport", "vehicle_type speed start parking chargers park_after base battery skip_calls"
)
SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*", "room")
    | keys("stations.*.carousel", "slots turn transfer inbound.slots outbound.slots")
    | keys("stations.*.batch", "least wait")
    | keys("parts.*", "holds size")
    | keys("parts.*.route.*", "uses delay scrap rework rework_from")
    | MEASURES
    | keys("resources.*", "count")
    | keys("transport.track", "start")
    | keys("control", "admission batch"),
    ignored={
        "stations.*.failures": "The net assumes that every repair ends.",
        "stations.*.maintenance": "The net assumes that every maintenance ends.",
        **dict.fromkeys(("calendars", "start", "time_zone", "transport.calendar"), _OPENS_AGAIN),
        **dict.fromkeys(keys("stations.*", "calendar at_close"), _OPENS_AGAIN),
        "resources.*.calendar": _OPENS_AGAIN,
        **dict.fromkeys(keys("stations.*", "setups set_up_for"), _ANY_TIME),
        **dict.fromkeys(keys("parts.*.route.*", "setup family"), _ANY_TIME),
        "parts.*.route.*.choose": _ANY_CHOICE,
        "control.option": _ANY_CHOICE,
        "parts.*.travel": _ANY_TIME,
        "control.delay": _ANY_TIME,
        "demand": (
            "The net has a fixed number of orders. They arrive at any time, and none is lost."
        ),
        "stations.*.dispatch": _ANY_CHOICE,
        "stations.*.choose": _ANY_CHOICE,
        "stations.*.output.select": _ANY_CHOICE,
        "resources.*.choose": _ANY_CHOICE,
        "control.look_ahead": _ANY_CHOICE,
        "code": _ANY_CHOICE,
        "stations.*.batch.pieces": "The net processes one job at a time.",
        "stations.*.batch.size": (
            "The batch size counts towards the station's places, but the net processes one job at"
            " a time."
        ),
        "transport.capacity": "The net assumes that a vehicle carries one job at a time.",
        "transport.grippers": "The net assumes that a robot carries one job at a time.",
        "transport.handling": _ANY_TIME,
        "transport.scrap_to": "The net assumes that a scrapped job leaves its station at once.",
        "supply": "The net assumes that raw material always arrives eventually.",
        "control.dispatch": _ANY_CHOICE,
        "control.vehicle": _ANY_CHOICE,
        "transport.track.reach": "The net assumes that a vehicle reserves one segment at a time.",
        **dict.fromkeys(_OF_LAYOUT, "This key belongs to a layout, which the net cannot model."),
    },
    refused={
        "transport.layout": "The net cannot model the traffic on a layout.",
        **dict.fromkeys(QUEUE_CHECKS, "The net cannot model a queue that holds a job back."),
        **dict.fromkeys(keys("parts.*", "lot transfer"), _NO_LOTS),
        "parts.*.route.*.options": "The net cannot model a step that has options.",
        "transport.rework_via": "The net cannot model a job that waits elsewhere for its rework.",
        "control.flow": "The net cannot model parts that material pushes.",
    },
    strict=True,  # an unknown key could make jobs wait, and then a proof would be wrong
)


def check(plant: Plant, *more: Iterable[UnsupportedPlant]) -> list[dict[str, str]]:
    """Do `Scope.check`, and also refuse values that cause a wait which the net cannot model."""
    return SCOPE.check(plant, _refused_values(plant), *more)


def _refused_values(plant: Plant) -> Iterator[UnsupportedPlant]:
    for name, station in plant.stations.items():
        if station.waits_for_a_batch:
            yield UnsupportedPlant(
                dotted("stations", name, "batch", "least"),
                "The net cannot model a machine that waits for a full batch.",
                "Set the batch's `wait`, or use `shopfloor simulate`.",
            )
    yield from _shared_crews(plant)
    for key, _, _, step in plant.keyed_steps():
        inspected = step.may_scrap or step.may_rework
        if inspected and step.delay != NO_TIME and plant.stations[step.station].room is not None:
            yield UnsupportedPlant(
                f"{key}.delay",
                "The net cannot model a delay after an inspection at a station with limited room.",
            )
    for name, supply in plant.supply.items():
        if supply.every is None:
            yield UnsupportedPlant(
                dotted("supply", name),
                "The net cannot model material that runs out.",
                "Set the supply's `every`, or use `shopfloor simulate`.",
            )


def _shared_crews(plant: Plant) -> Iterator[UnsupportedPlant]:
    """Refuse a crew that steps also use, since a repair might then wait for ever."""
    of_jobs = {name for step in plant.steps() for name in step.uses}
    for name, station in plant.stations.items():
        for key, work in ("failures", [station.failures]), ("maintenance", station.maintenance):
            if any(each and of_jobs & each.uses.keys() for each in work):
                yield UnsupportedPlant(
                    dotted("stations", name, key),
                    "The net cannot model a repair crew whose workers or tools a step also uses.",
                )
