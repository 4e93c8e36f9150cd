"""Quick estimates for the advisor: the length of a run, and the findings of the other tools."""

from models.analysis.fluid import tool as fluid
from models.analysis.queueing import tool as queueing
from models.analysis.rates import demand_rates
from models.analysis.refusal import UnsupportedPlant
from models.analysis.visits import network
from models.plant.schema import Plant

_VISITS_PER_RUN = 8_000
_MIN_JOBS = 500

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
    return float(f"{max(_VISITS_PER_RUN / visits, _MIN_JOBS / sum(net.rates.values())):.2g}")


def consult_queueing(plant: Plant) -> Finding:
    """Return the queueing tool's estimate of the bottleneck, the cycle time and the WIP."""
    try:
        result = queueing.analyze(plant)
    except UnsupportedPlant as reason:
        return not_used("queueing", reason)
    if overloaded := result["overloaded"]:
        return finding(
            "queueing", f"Demand reaches or exceeds the capacity of {', '.join(overloaded)}."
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
