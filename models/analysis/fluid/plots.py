"""Draw the fluid model: WIP and flow over time, and the plant as a circuit diagram."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle

from controller.errors import BadInput
from models.analysis.fluid.tool import REDRAWN, nodes_of
from models.analysis.rates import components, demand_rates
from models.analysis.visits import Visit, network
from models.files.names import printable
from models.plant.pac import settings
from models.plant.schema import Plant

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b")
_DASHES = ("-", "--", "-.", ":")
_CONTROL = "#d55e00"
_MAX_STAGES = 60
_WIDTH = 4.0  # of a stage in the circuit

RateUnit = tuple[str, float]  # a name such as "an hour", and its length in the plant's time unit


def _literal(text: str, length: int = 60) -> str:
    """Escape dollar signs, because Matplotlib reads the text between them as a formula."""
    return printable(text, length).replace("$", r"\$")


def over_time(
    result: dict[str, Any], title: str, unit: str, rate: RateUnit | None = None
) -> Figure:
    """Return a new figure that shows each station's WIP and flow over time."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    draw_over_time(figure, result, title, unit, rate)
    return figure


def draw_over_time(
    figure: Figure | SubFigure,
    result: dict[str, Any],
    title: str,
    unit: str,
    rate: RateUnit | None = None,
) -> None:
    """Draw WIP and flow into `figure`. A large plant shows the stations with most WIP."""
    nodes = nodes_of(result)
    fullest = sorted(nodes, key=lambda name: -nodes[name]["peak_wip"])[: len(_COLOURS)]
    shown = [name for name in nodes if name in fullest and nodes[name]["peak_wip"]]
    dashes = ("-",) if result["method"] == REDRAWN else _DASHES  # smooth lines hide each other
    top, bottom = figure.subplots(2, 1, sharex=True)
    period, length = rate or (f"per {unit}", 1.0)
    for axes, measure, label, factor in (
        (top, "wip", "WIP (units)", 1.0),
        (bottom, "throughput", f"flow out (units {period})", length),
    ):
        for number, name in enumerate(shown):
            style = {"color": _COLOURS[number], "linestyle": dashes[number % len(dashes)]}
            values = [factor * value for value in nodes[name]["over_time"][measure]]
            axes.plot(result["times"], values, linewidth=1.2, **style)
        axes.set(ylabel=label, xlim=(0, result["times"][-1]))
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    bottom.set_xlabel(f"time ({unit})")
    if shown:
        names = [_literal(name, 24) for name in shown]
        figure.legend(top.lines, names, loc="outside lower center", ncols=4, frameon=False)
    of_all = f" (the {len(shown)} fullest stations)" if len(nodes) > len(_COLOURS) else ""
    top.set_title(_literal(title) + of_all, loc="left")


def circuit(plant: Plant) -> Figure:
    """Return the plant's circuit diagram, with one row for each part.

    Each stage has a capacitor for the WIP and a transistor for the machines.
    """
    rates = demand_rates(plant)
    net = network(plant, {name: 1.0 for name, part in plant.parts.items() if part.route} | rates)
    if len(net.visits()) > _MAX_STAGES:
        raise BadInput(
            f"--circuit: The diagram can show at most {_MAX_STAGES} steps, and this plant has"
            " more. Draw a smaller section of the plant."
        )
    width = _WIDTH * max(map(len, net.routes.values())) + 5
    height = 5.6 * len(net.routes)
    figure = Figure(figsize=(width * 0.6, height * 0.6 + 0.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-3.5, width - 3.5), ylim=(2.8 - height, 2.8), aspect="equal")
    axes.set_title(_literal(plant.name), loc="left")
    axes.axis("off")
    for row, (part, route) in enumerate(net.routes.items()):
        y = -5.6 * row
        feed = " + ".join(components(plant, part)) or "orders"
        if part in rates and feed == "orders":
            feed = f"{rates[part] * 3600 / plant.unit_s:.4g}/h"
        _source(axes, y, _literal(part, 16), _literal(feed, 16))
        for place, visit in enumerate(route):
            _stage(axes, place * _WIDTH, y, visit, net.servers[visit.node], plant.time_unit)
        end = len(route) * _WIDTH
        _ground(axes, end, y)
        _control(axes, y, len(route), settings(plant)[part].process_tags)
    return figure


def _wire(axes: Axes, *points: Sequence[float], width: float = 1.3, colour: str = "black") -> None:
    axes.plot(*zip(*points, strict=True), color=colour, linewidth=width)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=style)


def _ground(axes: Axes, x: float, y: float) -> None:
    _wire(axes, (x, y), (x, y - 0.7))
    for step, half in enumerate((0.3, 0.2, 0.1)):
        _wire(axes, (x - half, y - 0.7 - step * 0.12), (x + half, y - 0.7 - step * 0.12))


def _source(axes: Axes, y: float, part: str, feed: str) -> None:
    _ground(axes, -2.8, y)
    _wire(axes, (-2.8, y), (-2, y))
    axes.add_patch(Circle((-1.5, y), 0.5, fill=False, linewidth=1.3))
    _arrow(axes, (-1.82, y), (-1.16, y))
    _wire(axes, (-1, y), (0, y))
    axes.text(-1.5, y + 2.05, part, ha="center", weight="bold", color=_COLOURS[0])
    axes.text(-1.5, y + 0.7, feed, ha="center", fontsize=9)


def _stage(axes: Axes, x: float, y: float, visit: Visit, servers: int, unit: str) -> None:
    left, middle, right = x + 0.5, x + 2, x + 3.5
    _wire(axes, (x, y), (left, y))
    _wire(axes, (right, y), (x + _WIDTH, y))
    axes.plot([left, right], [y, y], "ko", markersize=3)
    for side, end in ((-1, left), (1, right)):
        _wire(axes, (middle + side * 0.12, y + 0.9), (end, y + 0.9), (end, y - 0.7))
        _wire(axes, (middle + side * 0.12, y + 0.55), (middle + side * 0.12, y + 1.25), width=2.2)
        _wire(axes, (end, y - 0.7), (middle + side * 0.5, y - 0.7), (middle + side * 0.18, y - 1.2))
    axes.add_patch(Circle((middle, y - 1), 0.6, fill=False, linewidth=1.1))
    _wire(axes, (middle - 0.35, y - 1.2), (middle + 0.35, y - 1.2), width=2.6)
    _arrow(axes, (middle + 0.18, y - 1.2), (middle + 0.47, y - 0.75))
    _wire(axes, (middle, y - 1.2), (middle, y - 2), colour=_CONTROL)
    axes.text(middle, y + 2.05, _literal(visit.node, 18), ha="center", weight="bold")
    axes.text(middle, y + 1.4, "WIP", ha="center", fontsize=9)
    capacity = f"k = {servers}, $t_e$ = {visit.mean:.3g} {unit}"
    axes.text(middle, y - 0.15, capacity, ha="center", fontsize=8.5)


def _control(axes: Axes, y: float, stages: int, tags: float) -> None:
    _wire(axes, (0.5, y - 2), (stages * _WIDTH - 2, y - 2), colour=_CONTROL)
    signal = "always on" if tags == math.inf else f"at most {tags:g} in the line"
    axes.text(
        0.3, y - 2, f"control:\n{signal}", ha="right", va="center", fontsize=9, color=_CONTROL
    )
