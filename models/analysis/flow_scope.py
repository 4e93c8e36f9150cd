"""The scope that the fluid and the queueing tool share."""

from models.analysis.scope import QUEUE_CHECKS, ROUTES, Scope, keys

_IN_TURN = "jobs are taken first in, first out"
_SHARED = "this tool cannot show a job that needs a worker or a tool besides its machine"
FLOW_SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*.failures", "uptime repair clock")
    | keys("stations.*.carousel", "turn transfer")
    | keys("parts.*.route.*", "setup scrap rework rework_from")
    | keys("parts.*", "size")
    | keys("demand.*", "every unlimited unmet"),
    ignored={
        "stations.*.room": "the waiting room is taken to be unlimited",
        "stations.*.carousel.slots": "the carousel is taken never to be full, or busy",
        "stations.*.carousel.inbound.slots": "the carousel is taken never to be full, or busy",
        "stations.*.carousel.outbound.slots": "the carousel is taken never to be full, or busy",
        "stations.*.dispatch": _IN_TURN,
        "stations.*.choose": "all its machines are alike",
        "stations.*.output.select": _IN_TURN,
        "control.dispatch": _IN_TURN,
        "control.look_ahead": _IN_TURN,
        "resources": "no step or part needs them",
        "code": "rules of your own are not run",
        "control.vehicle": "a vehicle comes from wherever any job is set down",
        "control.admission": "no job waits for a place",
        "transport.track.start": "a vehicle comes from wherever any job is set down",
        "transport.track.reach": "vehicles never hold each other up",
    },
    refused={
        "stations.*.batch": "this tool has no machines that take several jobs at once",
        "parts.*.route.*.uses": _SHARED,
        "parts.*.holds": _SHARED,
        "supply": "this tool takes raw material to be at hand",
        "transport.capacity": "this tool's vehicles carry one job each",
        **dict.fromkeys(QUEUE_CHECKS, "this tool's queues never hold a job back"),
    },
)
