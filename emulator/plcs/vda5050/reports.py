"""Writes the messages that a vehicle publishes: its state, its connection and its factsheet."""

import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from emulator.equipment.layout import Point
from emulator.plcs.vda5050.messages import Action
from emulator.plcs.vda5050.orders import CurrentOrder

INSTANT_ACTIONS = (
    "cancelOrder",
    "factsheetRequest",
    "startCharging",
    "startPause",
    "stateRequest",
    "stopCharging",
    "stopPause",
)
NODE_ACTIONS = "drop", "pick", "startCharging", "stopCharging"
STATE_EVERY_S = 30.0  # the longest time that the specification allows


@dataclass(slots=True)
class Sender:
    """Gives each message its header."""

    manufacturer: str
    serial_number: str
    version: str = "2.0.0"
    epoch_s: float = 0.0  # the Unix time at which the cell's clock shows 0
    sent: Counter[str] = field(default_factory=Counter)  # by topic, since the vehicle started

    def message(self, topic: str, time: float, body: dict[str, Any]) -> bytes:
        """Return the next message on this topic."""
        date = datetime.fromtimestamp(self.epoch_s + time, UTC)
        header = {
            "headerId": self.sent[topic],
            "timestamp": date.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "version": self.version,
            "manufacturer": self.manufacturer,
            "serialNumber": self.serial_number,
        }
        self.sent[topic] += 1
        return json.dumps(header | body).encode()


def order_state(order: CurrentOrder) -> dict[str, Any]:
    """Return the fields of the state that show the order."""
    return {
        "orderId": order.id,
        "orderUpdateId": order.update,
        "lastNodeId": order.last_node,
        "lastNodeSequenceId": order.last_sequence,
        "nodeStates": [
            {"nodeId": node.id, "sequenceId": node.sequence, "released": node.released}
            for _, node in order.ahead
        ],
        "edgeStates": [
            {"edgeId": edge.id, "sequenceId": edge.sequence, "released": edge.released}
            for edge, _ in order.ahead
        ],
        "actionStates": [_action_state(each) for each in (*order.actions, *order.instant_actions)],
    }


def _action_state(action: Action) -> dict[str, str]:
    state = {"actionId": action.id, "actionType": action.type, "actionStatus": action.status}
    return state | {"resultDescription": action.result} if action.result else state


def position(point: Point | None) -> dict[str, Any]:
    """Return the field `agvPosition`. None stands for a vehicle that is off the layout."""
    x, y, map_id = point or Point(0, 0, "")
    return {"x": x, "y": y, "theta": 0, "mapId": map_id, "positionInitialized": bool(point)}


def error(kind: str, text: str, level: str = "WARNING", **references: object) -> dict[str, Any]:
    """Return one entry of the field `errors`."""
    return {
        "errorType": kind,
        "errorLevel": level,
        "errorDescription": text,
        "errorReferences": [
            {"referenceKey": key, "referenceValue": str(value)} for key, value in references.items()
        ],
    }


def factsheet(other_actions: frozenset[str]) -> dict[str, Any]:
    """Return the factsheet of a vehicle that also knows these actions of its layout."""
    scopes = {"INSTANT": {*INSTANT_ACTIONS}, "NODE": {*NODE_ACTIONS, *other_actions}}
    scopes["EDGE"] = {*other_actions}
    actions = [
        {"actionType": kind, "actionScopes": [name for name in scopes if kind in scopes[name]]}
        for kind in sorted({*INSTANT_ACTIONS, *NODE_ACTIONS, *other_actions})
    ]
    timing = {"minOrderInterval": 0, "minStateInterval": 0, "defaultStateInterval": STATE_EVERY_S}
    return {
        "typeSpecification": {
            "seriesName": "Shopfloor emulator",
            "agvKinematic": "DIFF",
            "agvClass": "CARRIER",
            "maxLoadMass": 1000,
            "localizationTypes": ["NATURAL"],
            "navigationTypes": ["VIRTUAL_LINE_GUIDED"],
        },
        "physicalParameters": {
            "speedMin": 0,
            "speedMax": 100,
            "accelerationMax": 100,
            "decelerationMax": 100,
            "heightMin": 0.3,
            "heightMax": 0.3,
            "width": 0.5,
            "length": 0.5,
        },
        "protocolLimits": {"maxStringLens": {}, "maxArrayLens": {}, "timing": timing},
        "protocolFeatures": {"optionalParameters": [], "agvActions": actions},
        "agvGeometry": {},
        "loadSpecification": {},
    }
