"""The keys that the fluid tool and the queueing tool both model, ignore or refuse."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from models.analysis.options import rule_of
from models.analysis.refusal import UnsupportedPlant
from models.analysis.scope import MEASURES, QUEUE_CHECKS, ROUTES, Scope, keys
from models.analysis.transport import has_layout
from models.files.names import dotted
from models.plant.schema import Plant

_FIFO = "The tool assumes that jobs are served first in, first out."
_NO_RESOURCES = "This tool cannot model a job that needs a worker or a tool besides its machine."
_FREE_CAROUSEL = "The tool assumes that a carousel is never full or busy."
_EMPTY_TRIPS = "The tool assumes that an empty vehicle starts where a random job was set down."
_NO_CHARGING = "The tool assumes that a battery never runs low."
_NO_CREW = "This tool cannot model a machine that waits for a repair crew."
FLOW_SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*.failures", "uptime repair clock")
    | keys("stations.*.carousel", "turn transfer")
    | keys("parts.*.route.*", "setup family delay choose scrap rework rework_from")
    | MEASURES
    | keys("stations.*", "setups calendar")
    | keys("stations.*.maintenance.*", "name every clock time")
    | keys("calendars.*", "open closed")
    | keys("transport", "calendar speed vehicle_type")
    | keys("control", "option")
    | keys("parts.*", "size lot")
    | keys("demand.*", "every quantity unlimited unmet"),
    ignored={
        "stations.*.room": "The tool assumes an unlimited waiting room.",
        "stations.*.carousel.slots": _FREE_CAROUSEL,
        "stations.*.carousel.inbound.slots": _FREE_CAROUSEL,
        "stations.*.carousel.outbound.slots": _FREE_CAROUSEL,
        "stations.*.at_close": "The tool assumes that work pauses at the close.",
        "stations.*.set_up_for": "The tool spreads the setups evenly over all jobs.",
        "stations.*.dispatch": _FIFO,
        "stations.*.choose": "The tool assumes that a station's machines are identical.",
        "stations.*.output.select": _FIFO,
        "control.dispatch": _FIFO,
        "control.look_ahead": _FIFO,
        "resources": "No step or part needs these resources.",
        "code": "The tool does not run custom rules.",
        "control.vehicle": _EMPTY_TRIPS,
        "control.admission": "The tool assumes that no job waits for a place.",
        "transport.track.start": _EMPTY_TRIPS,
        "transport.track.reach": "The tool assumes that vehicles never block each other.",
        "transport.layout": (
            "The tool takes the quickest way on the layout, and assumes that vehicles never block"
            " each other."
        ),
        "transport.base": "The tool assumes that vehicles never block each other.",
        **dict.fromkeys(keys("transport", "start parking park_after skip_calls"), _EMPTY_TRIPS),
        "transport.chargers": _NO_CHARGING,
        **dict.fromkeys(
            keys("transport.battery", "charges_in start low enough reserve"), _NO_CHARGING
        ),
    },
    refused={
        "stations.*.batch": "This tool cannot model machines that process batches.",
        "parts.*.route.*.uses": _NO_RESOURCES,
        "parts.*.holds": _NO_RESOURCES,
        "parts.*.transfer": "This tool cannot model a lot that is at several steps at once.",
        "stations.*.failures.uses": _NO_CREW,
        "stations.*.maintenance.*.uses": _NO_CREW,
        "stations.*.maintenance.*.renews": "This tool cannot model failures that are prevented.",
        "transport.battery.runs_for": "This tool cannot model vehicles that must charge.",
        "transport.capacity": "This tool cannot model vehicles that carry several jobs.",
        **dict.fromkeys(
            keys("transport", "grippers handling scrap_to rework_via"),
            "This tool cannot model a robot that loads machines. Simulate the plant instead.",
        ),
        **dict.fromkeys(QUEUE_CHECKS, "This tool cannot model a queue that holds a job back."),
    },
)

_SPLITS = {
    "random": "The tool splits the flow evenly among the options.",
    "shortest-time": "The tool sends the whole flow to the quickest option.",
}
_HANDLING = "transport.handling"
_BALANCED = "The tool splits the flow in fixed shares, which balance the options."


def check(scope: Scope, plant: Plant, *more: Iterable[UnsupportedPlant]) -> list[dict[str, str]]:
    """Do `Scope.check`, refuse lots that a store forms, and say how the options are split."""
    if has_layout(plant):  # its handling is a part of each trip, and loads no machine
        refused = {key: why for key, why in scope.refused.items() if key != _HANDLING}
        scope = replace(scope, modelled=scope.modelled | {_HANDLING}, refused=refused)
    notes = scope.check(plant, _lots_of_stores(plant), *more)
    for name, part in plant.parts.items():
        notes += [
            {
                "key": dotted("parts", name, "route", index, "options"),
                "why": _SPLITS.get(rule_of(plant, step), _BALANCED),
            }
            for index, step in enumerate(part.route)
            if len(step.alternatives) > 1
        ]
    return notes


def _lots_of_stores(plant: Plant) -> Iterator[UnsupportedPlant]:
    for name, part in plant.parts.items():
        if part.lot and plant.control.policy != "push":
            yield UnsupportedPlant(
                dotted("parts", name, "lot"),
                'This tool can model lots only under the policy "push". Under another policy, the'
                " size of a lot depends on the stock.",
            )
