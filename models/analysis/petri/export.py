"""Write a Petri net as PNML or as Graphviz DOT.

The ids are generated, so the user's names appear only as escaped text.
"""

import textwrap
from collections.abc import Iterator
from xml.etree import ElementTree as xml

from models.analysis.petri.net import Net

_PNML = "http://www.pnml.org/version-2009/grammar/pnml"
_PT_NET = "http://www.pnml.org/version-2009/grammar/ptnet"


def _arcs(net: Net) -> Iterator[tuple[str, str, int]]:
    for number, transition in enumerate(net.transitions):
        yield from (
            (f"p{place}", f"t{number}", weight) for place, weight in transition.takes.items()
        )
        yield from (
            (f"t{number}", f"p{place}", weight) for place, weight in transition.gives.items()
        )


def pnml(net: Net) -> str:
    """Return the net as a PNML place/transition net (ISO/IEC 15909-2)."""

    def label(parent: xml.Element, tag: str, text: object) -> None:
        xml.SubElement(xml.SubElement(parent, tag), "text").text = str(text)

    root = xml.Element("pnml", xmlns=_PNML)
    whole = xml.SubElement(root, "net", id="plant", type=_PT_NET)
    label(whole, "name", net.name.strip())
    page = xml.SubElement(whole, "page", id="floor")
    for number, place in enumerate(net.places):
        element = xml.SubElement(page, "place", id=f"p{number}")
        label(element, "name", place.name)
        if place.tokens:
            label(element, "initialMarking", place.tokens)
    for number, transition in enumerate(net.transitions):
        label(xml.SubElement(page, "transition", id=f"t{number}"), "name", transition.name)
    for number, (source, target, weight) in enumerate(_arcs(net)):
        arc = xml.SubElement(page, "arc", id=f"a{number}", source=source, target=target)
        if weight > 1:
            label(arc, "inscription", weight)
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, encoding="unicode")}\n'


def dot(net: Net) -> str:
    """Return the net as a Graphviz graph, with ellipses for places and boxes for transitions."""
    lines = [f"label={_quoted(net.name)}", "labelloc=t", "node [fontsize=10]"]
    for number, place in enumerate(net.places):
        marked = ", style=filled, fillcolor=lightyellow" * bool(place.tokens)
        label = _quoted(place.name, *[f"● {place.tokens}"] * bool(place.tokens))
        lines.append(f"p{number} [shape=ellipse, label={label}{marked}]")
    for number, transition in enumerate(net.transitions):
        lines.append(f"t{number} [shape=box, style=filled, label={_quoted(transition.name)}]")
    for source, target, weight in _arcs(net):
        lines.append(f"{source} -> {target}" + f" [label={weight}]" * (weight > 1))
    return "digraph plant {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _quoted(*texts: str) -> str:
    """Wrap and escape a label, because Graphviz interprets backslashes and HTML entities."""
    lines = [line for text in texts for line in textwrap.wrap(text, 28)]
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(line.translate(escapes) for line in lines) + '"'
