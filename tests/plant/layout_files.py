"""Writes small LIF files and openTCS models, and reads them with their warnings."""

import json

from models.files.warning import warnings_to
from models.plant.layouts.formats import read_layout


def node(name, x, y=0, types=("agv",), **own):
    return {
        "nodeId": name,
        "mapId": "hall",
        "nodePosition": {"x": x, "y": y},
        "vehicleTypeNodeProperties": [{"vehicleTypeId": it, **own} for it in types],
    }


def edge(start, end, name=None, types=("agv",), **own):
    return {
        "edgeId": name or start + end,
        "startNodeId": start,
        "endNodeId": end,
        "vehicleTypeEdgeProperties": [{"vehicleTypeId": it, **own} for it in types],
    }


def station(name, *nodes, **keys):
    return {"stationId": name, "interactionNodeIds": list(nodes), **keys}


def action(kind, requirement="CONDITIONAL", **parameters):
    return {
        "actionType": kind,
        "requirementType": requirement,
        "blockingType": "HARD",
        "actionParameters": [{"key": key, "value": value} for key, value in parameters.items()],
    }


def lif(nodes, edges=(), stations=None, more=()):
    layout = {"layoutId": "ground", "nodes": nodes, "edges": list(edges)}
    layout |= {"stations": stations} if stations else {}
    return json.dumps({"metaInformation": {"lifVersion": "1.0.0"}, "layouts": [layout, *more]})


def read(folder, content, vehicle_type=None):
    """Return the layout in a file with this content, and all warnings as one text."""
    path, warnings = folder / "floor", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings_to(warnings.append):
        return read_layout(path, vehicle_type), "\n".join(warnings)


def links(layout):
    return {edge.start + edge.end: edge for edge in layout.edges}
