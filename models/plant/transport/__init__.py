"""The keys and the checks of each kind of transport. Read `kind.py` first.

To add a kind, write one module like `travel_times.py`, list it in `KINDS`, and give
`keys.Transport` its key. `models.transport` has the code that moves the vehicles.
"""

from typing import Any

from models.plant.transport import layout, track, travel_times
from models.plant.transport.kind import TransportKind

# By the key of [transport] that selects the kind.
KINDS: dict[str, TransportKind[Any]] = {
    "times": travel_times.KIND,
    "track": track.KIND,
    "layout": layout.KIND,
}
