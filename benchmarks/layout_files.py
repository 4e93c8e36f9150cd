"""Read published LIF files and openTCS models, and compare them with a second conversion.

python benchmarks/layout_files.py FOLDER

The folder has the files in its folders `lif*` and `opentcs*`. Its folder `graphs` has some of them
as plain JSON, with nodes that have an edge, and with one-way edges and their lengths.
"""

import argparse
import json
import re
import sys
from pathlib import Path

from controller.errors import BadInput
from models.files.warning import warnings_to
from models.plant.layouts.formats import read_layout
from models.plant.layouts.keys import Layout
from models.plant.layouts.roadmap import length_of
from models.plant.layouts.survey import Survey

MILLIMETRE = 0.001  # the graphs are rounded to this


def graph_of(folder: Path, file: Path) -> Path:
    """Return the path that the file's graph has, if there is one."""
    names = {"lif-kit": "lif-kit", "opentcs-users": f"opentcs-user-{file.stem}"}
    name = names.get(file.parent.name, f"{file.parent.name}-{file.stem.lower()}")
    return folder / "graphs" / f"{name}.json"


def differences(layout: Layout, graph: dict) -> list[str]:
    """Return the nodes and the edges in which the layout and the graph differ."""
    lengths = {(edge.start, edge.end): length_of(layout, edge) for edge in layout.edges}
    expected = {(edge["from"], edge["to"]): edge["length"] for edge in graph["edges"]}
    joined = {node for link in lengths for node in link}
    places = {node["id"]: (node["x"], node["y"]) for node in graph["nodes"]}
    found = [f"node {name} is only in one" for name in joined ^ places.keys()]
    found += [f"edge {link} is only in one" for link in lengths.keys() ^ expected.keys()]
    for name in joined & places.keys():
        node, (x, y) = layout.nodes[name], places[name]
        if max(abs(node.x - x), abs(node.y - y)) > MILLIMETRE:
            found.append(f"node {name} is at {node.x, node.y}, and not at {x, y}")
    for link in lengths.keys() & expected.keys():
        if abs(lengths[link] - expected[link]) > MILLIMETRE:
            found.append(f"edge {link} has {lengths[link]} m, and not {expected[link]} m")
    return sorted(found)


def vehicle_types(file: Path) -> list[str | None]:
    """Return each vehicle type of a LIF file that has several, or else only None."""
    types = dict.fromkeys(re.findall(rb'"vehicleTypeId": *"(.*?)"', file.read_bytes()))
    return [name.decode() for name in types] if len(types) > 1 else [None]


def report(file: Path, vehicle_type: str | None, graph: Path) -> bool:
    """Print the result for one file. Return whether it loads, and agrees with its graph."""
    print(
        f"{file.parent.name}/{file.name}{f' for {vehicle_type}' if vehicle_type else ''}:", end=""
    )
    warnings: list[str] = []
    try:
        with warnings_to(warnings.append):
            layout = read_layout(file, vehicle_type)
    except BadInput as error:
        print(f" refused: {error}")
        return False
    survey = Survey.alone(layout)
    print(
        f" {len(layout.nodes)} nodes ({len(survey.region.after)} usable),"
        f" {len(layout.edges)} edges, {len(layout.stations)} stations,"
        f" {len(layout.parking)} parking places, {len(layout.chargers)} chargers,"
        f" at most {survey.passing.capacity} vehicles"
    )
    for warning in warnings:
        print(f"  warning: {warning.removeprefix(f'{file}: ')}")
    if not graph.exists():
        return True
    found = differences(layout, json.loads(graph.read_text()))
    print(*(f"  {line}" for line in found or [f"agrees with {graph.name}"]), sep="\n")
    return not found


def main() -> int:
    """Report on each file, and return 1 if any is refused or differs from its graph."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    files = [it for it in sorted(folder.glob("lif*/*.json")) if b'"layouts"' in it.read_bytes()]
    files += sorted(folder.glob("opentcs*/*.xml"))
    results = (
        [report(it, kind, graph_of(folder, it)) for kind in vehicle_types(it)] for it in files
    )
    good = sum(map(all, results))
    print(f"{good} of {len(files)} files load, and agree with their graph if they have one.")
    return 0 if files and good == len(files) else 1


if __name__ == "__main__":
    sys.exit(main())
