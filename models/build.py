"""Build the block model of a plant. The kind of transport and the dispatcher are chosen here."""

from controller.errors import BadInput
from models.control.rules import Rules
from models.floor.components import Components
from models.floor.dispatch import Dispatcher
from models.floor.fleet import Fleet
from models.floor.model import FloorModel
from models.floor.pools import Pools
from models.floor.queues import Queues
from models.lookahead.dispatcher import LookAheadDispatcher
from models.plant.checks.rules import rule_problems
from models.plant.schema import Plant
from models.transport.layout.fleet import LayoutFleet
from models.transport.swaps import SwapFleet
from models.transport.table import TableFleet
from models.transport.tours import TourFleet
from models.transport.track.fleet import TrackFleet


def build_model(plant: Plant) -> FloorModel:
    """Return the model that simulates and controls the plant. This loads its custom rules."""
    if plant.code and (problems := rule_problems(plant, custom=True)):
        raise BadInput("\n".join(problems))
    rules = Rules(plant)
    queues, pools, fleet = Queues(plant, rules), Pools(plant), _build_fleet(plant, rules)
    dispatcher_class = LookAheadDispatcher if plant.control.look_ahead else Dispatcher
    dispatcher = dispatcher_class(plant, rules, queues, pools, fleet)
    return FloorModel(Components(plant, rules, queues, pools, fleet, dispatcher))


def _build_fleet(plant: Plant, rules: Rules) -> Fleet | None:
    if (transport := plant.transport) is None:
        return None
    if transport.layout:
        return LayoutFleet(plant, transport, rules)
    if transport.track:
        return TrackFleet(plant, transport, rules)
    if transport.grippers == 2:
        return SwapFleet(plant, transport, rules)
    if transport.capacity > 1 or transport.grippers:
        return TourFleet(plant, transport, rules)
    return TableFleet(plant, transport, rules)
