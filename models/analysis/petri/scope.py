"""Which plants the Petri tool takes."""

from models.analysis.scope import QUEUE_CHECKS, ROUTES, SIMULATE, Scope, UnsupportedPlant, keys
from models.files.names import dotted
from models.plant.schema import Plant

_ANY_TIME = "the net has no times: anything may take any time"
_ANY_CHOICE = "the net tries every choice that a rule could make"
SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*", "room")
    | keys("stations.*.carousel", "slots turn transfer inbound.slots outbound.slots")
    | keys("stations.*.batch", "least wait")
    | keys("parts.*", "holds size")
    | keys("parts.*.route.*", "uses scrap rework rework_from")
    | keys("resources.*", "count")
    | keys("transport.track", "start")
    | keys("control", "admission batch"),
    ignored={
        "stations.*.failures": "every repair is taken to end",
        "parts.*.route.*.setup": _ANY_TIME,
        "parts.*.travel": _ANY_TIME,
        "control.delay": _ANY_TIME,
        "demand": "a fixed number of orders come, at any times, and none is lost",
        "stations.*.dispatch": _ANY_CHOICE,
        "stations.*.choose": _ANY_CHOICE,
        "stations.*.output.select": _ANY_CHOICE,
        "resources.*.choose": _ANY_CHOICE,
        "control.look_ahead": _ANY_CHOICE,
        "code": _ANY_CHOICE,
        "stations.*.batch.size": "it counts for the station's places; jobs are worked on singly",
        "transport.capacity": "a vehicle carries one job at a time",
        "supply": "raw material is taken to come in the end",
        "control.dispatch": _ANY_CHOICE,
        "control.vehicle": _ANY_CHOICE,
        "transport.track.reach": "a vehicle takes one segment at a time",
    },
    refused=dict.fromkeys(QUEUE_CHECKS, "the net has no queue that holds a job back"),
    strict=True,  # a proof that left out a way to wait would be worth nothing
)


def check(plant: Plant) -> list[dict[str, str]]:
    """As `Scope.check`. Some values of a known key make a wait that the net lacks, too."""
    ignored = SCOPE.check(plant)
    for name, station in plant.stations.items():
        if station.waits_for_a_batch:
            raise UnsupportedPlant(
                f"{dotted('stations', name, 'batch', 'least')}: the net has no machine that waits"
                f" for a full batch; give the batch a wait, or {SIMULATE}"
            )
    for name, supply in plant.supply.items():
        if supply.every is None:
            raise UnsupportedPlant(
                f"{dotted('supply', name)}: the net has no material that runs out; give the supply"
                f" `every`, or {SIMULATE}"
            )
    return ignored
