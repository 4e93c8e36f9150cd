"""Quick estimates for the advisor: the length of a run, and the findings of the other tools."""

from models.analysis.fluid import tool as fluid
from models.analysis.queueing import tool as queueing
from models.analysis.rates import demand_rates
from models.analysis.refusal import UnsupportedPlant
from models.analysis.visits import network
from models.plant.calendars import WEEK_S
from models.plant.schema import Plant

_VISITS_PER_RUN = 8_000
_MIN_JOBS = 500
_MEASURED = 0.9  # the share of a run that follows its warm-up
_MIN_WEEKS = 3  # in a plant with calendars
_MAX_STRETCH = 8  # the factor by which those weeks may lengthen a run

Finding = dict[str, str]


def finding(tool: str, text: str) -> Finding:
    """Return one item of the `tools` list in the advisor's result."""
    return {"tool": tool, "finding": text}


def not_used(tool: str, refusal: UnsupportedPlant) -> Finding:
    """Return the finding that a tool refused the plant, with the reason."""
    return finding(tool, f"Not used because of {refusal.key}. {refusal.cause}")


def horizon(plant: Plant) -> float:
    """Return a run length that reaches the steady state, at about the same cost for any plant."""
    rates = demand_rates(plant)
    for name in plant.demand.keys() - rates.keys():
        rates[name] = 1 / (max(network(plant, {name: 1}).loads().values()) or 1)
    net = network(plant, rates)
    visits = sum(map(net.rate, net.visits()))
    if not visits:  # no material comes, and a simulation of any length shows that
        return float(_MIN_JOBS)
    jobs = sum(rate / net.routes[name][0].pieces for name, rate in net.rates.items())
    length = max(_VISITS_PER_RUN / visits, _MIN_JOBS / jobs)
    week = WEEK_S / plant.unit_s / _MEASURED
    if plant.calendars and (weeks := min(_MIN_WEEKS, _MAX_STRETCH * length // week)):
        return max(weeks, round(length / week)) * week  # the measures then cover whole weeks
    return float(f"{length:.2g}")


def short_run_findings(plant: Plant, until: float | None) -> list[Finding]:
    """Return a finding if a run with generated demand is too short to cover the calendars."""
    week = WEEK_S / plant.unit_s / _MEASURED
    if not (plant.calendars and until and until < week):
        return []
    text = (
        "The runs measure less than a week, so the advisor cannot judge the calendars. Give"
        f" --until {_MIN_WEEKS * week:.0f}, or more."
    )
    return [finding("calendars", text)]


def consult_queueing(plant: Plant) -> Finding:
    """Return the queueing tool's estimate of the bottleneck, the cycle time and the WIP."""
    try:
        result = queueing.analyze(plant)
    except UnsupportedPlant as reason:
        return not_used("queueing", reason)
    if result["warnings"]:
        return finding("queueing", f"Not used because of {result['warnings'][0]}")
    if overloaded := result["overloaded"]:
        return finding(
            "queueing", f"The work reaches or exceeds the capacity of {', '.join(overloaded)}."
        )
    return finding(
        "queueing",
        f"The bottleneck is {result['bottleneck']}. The estimated cycle time is"
        f" {result['cycle_time']:.3g} {plant.time_unit}, and the WIP is {result['wip']:.3g}.",
    )


def consult_fluid(plant: Plant, until: float) -> Finding:
    """Return the fluid tool's estimate of how fast the WIP grows in an overload."""
    try:
        result = fluid.analyze(plant, until)
    except UnsupportedPlant as reason:
        return not_used("fluid", reason)
    nodes = fluid.nodes_of(result)
    name = max(nodes, key=lambda node: nodes[node]["wip"])
    return finding(
        "fluid",
        f"From an empty floor, the WIP at {name} reaches {nodes[name]['wip']:,.0f} in"
        f" {until:,.12g} {plant.time_unit}.",
    )
