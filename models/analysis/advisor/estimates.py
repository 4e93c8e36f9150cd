"""What the quick tools add to the advisor's picture, each in a line."""

from models.analysis.fluid import tool as fluid
from models.analysis.queueing import tool as queueing
from models.analysis.rates import demand_rates
from models.analysis.scope import UnsupportedPlant
from models.analysis.visits import network
from models.plant.schema import Plant

_VISITS = 8_000  # in one replication
_LEAST_JOBS = 500

Findings = list[dict[str, str]]


def horizon(plant: Plant) -> float:
    """A length of run that shows the long run, and takes about as long for any plant."""
    rates = demand_rates(plant)
    for name in plant.demand.keys() - rates.keys():
        rates[name] = 1 / (max(network(plant, {name: 1}).loads().values()) or 1)
    net = network(plant, rates)
    visits = sum(map(net.rate, net.visits()))
    return float(f"{max(_VISITS / visits, _LEAST_JOBS / sum(net.rates.values())):.2g}")


def consult_queueing(plant: Plant) -> Findings:
    try:
        result = queueing.analyze(plant)
    except UnsupportedPlant as reason:
        return [{"tool": "queueing", "finding": f"not used, for {reason.cause}"}]
    if result["overloaded"]:
        finding = f"overloaded: {', '.join(result['overloaded'])}"
    else:
        finding = (
            f"the bottleneck is {result['bottleneck']}; it estimates a cycle time of"
            f" {result['cycle_time']:.3g} {plant.time_unit} and a WIP of {result['wip']:.3g}"
        )
    return [{"tool": "queueing", "finding": finding}]


def consult_fluid(plant: Plant, until: float) -> Findings:
    """How fast an overload grows."""
    try:
        result = fluid.analyze(plant, until)
    except UnsupportedPlant as reason:
        return [{"tool": "fluid", "finding": f"not used, for {reason.cause}"}]
    nodes = fluid.nodes_of(result)
    name = max(nodes, key=lambda it: nodes[it]["wip"])
    finding = (
        f"from an empty floor, the WIP at {name} reaches {nodes[name]['wip']:,.0f} in"
        f" {until:,.12g} {plant.time_unit}"
    )
    return [{"tool": "fluid", "finding": finding}]
