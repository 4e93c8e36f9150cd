"""The keys that the fluid tool and the queueing tool both model, ignore or refuse."""

from models.analysis.scope import QUEUE_CHECKS, ROUTES, Scope, keys

_FIFO = "The tool assumes that jobs are served first in, first out."
_NO_RESOURCES = "This tool cannot model a job that needs a worker or a tool besides its machine."
_FREE_CAROUSEL = "The tool assumes that a carousel is never full or busy."
_EMPTY_TRIPS = "The tool assumes that an empty vehicle starts where a random job was set down."
FLOW_SCOPE = Scope(
    modelled=ROUTES
    | keys("stations.*.failures", "uptime repair clock")
    | keys("stations.*.carousel", "turn transfer")
    | keys("parts.*.route.*", "setup scrap rework rework_from")
    | keys("parts.*", "size")
    | keys("demand.*", "every unlimited unmet"),
    ignored={
        "stations.*.room": "The tool assumes an unlimited waiting room.",
        "stations.*.carousel.slots": _FREE_CAROUSEL,
        "stations.*.carousel.inbound.slots": _FREE_CAROUSEL,
        "stations.*.carousel.outbound.slots": _FREE_CAROUSEL,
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
    },
    refused={
        "stations.*.batch": "This tool cannot model machines that process batches.",
        "parts.*.route.*.uses": _NO_RESOURCES,
        "parts.*.holds": _NO_RESOURCES,
        "supply": "This tool cannot model a limited supply of raw material.",
        "transport.capacity": "This tool cannot model vehicles that carry several jobs.",
        **dict.fromkeys(QUEUE_CHECKS, "This tool cannot model a queue that holds a job back."),
    },
)
