"""The advisor, which finds the causes of a symptom and the changes that help.

The advisor simulates the plant, and rules on the measures suggest possible causes. Each cause comes
with changes to the plant. The advisor simulates each change with the same random numbers as the
unchanged plant (common random numbers), and compares the runs in pairs.

A change is recommended if its gain is large enough and statistically significant, and if it does
not lower the throughput or the fill rate much. A cause is reported only if its first change is
recommended. Costs are not considered.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from scipy.special import bdtrc

from controller.errors import BadInput, Deadlock, ShopfloorError
from models.analysis.advisor.causes import (
    POOR_FILL_RATE,
    PossibleCause,
    general_changes,
    possible_causes,
)
from models.analysis.advisor.changes import Change
from models.analysis.advisor.deadlock import look_for_deadlock
from models.analysis.advisor.estimates import (
    consult_fluid,
    consult_queueing,
    finding,
    horizon,
    short_run_findings,
)
from models.analysis.advisor.evidence import Evidence
from models.analysis.transport import track_of
from models.build import build_model
from models.plant import lateness
from models.plant.schema import Plant
from shopfloor.common.text import counted
from shopfloor.studies.simulation.comparison import subtract
from shopfloor.studies.simulation.plants import replicate
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize

_MAX_CAUSES = 10
_REPORTED = (
    "throughput",
    "makespan",
    "delay",
    "fill_rate",
    "cycle_time",
    "wip",
    "inventory",
    *lateness.MEASURES,
)
# The measures that can rank the changes, as a sentence names them
MEASURE_NAMES = {
    "throughput": "throughput",
    "makespan": "makespan",
    "delay": "order delay",
    "weighted_tardiness": "weighted tardiness",
    "cycle_time": "cycle time",
    "inventory": "inventory",
}
_OUTPUT_MEASURES = ("throughput", "makespan")
_SIGNS = {"throughput": 1}  # for every other measure, less is better
_MIN_GAIN = 0.03  # the relative improvement that a recommended change must give
_CAUSE_GAIN = 0.1  # the gain that confirms a cause; output moves far less, and needs only _MIN_GAIN
_MAX_FILL_RATE_LOSS = 0.05
_NO_CAUSE = "The gain is too small to confirm a cause."

Result = dict[str, Any]
Orders = Sequence[dict[str, Any]]


def advise(
    plant: Plant,
    symptom: str | None = None,
    orders: Orders = (),
    *,
    until: float | None = None,
    replications: int = 10,
    seed: int = 0,
) -> Result:
    """Return the causes and the recommended changes, as `shopfloor advise --json` prints them."""
    if not (orders or plant.demand or symptom == "stuck"):
        raise BadInput(
            f"The plant {plant.name!r} has nothing to make. Give orders with --orders, or add a"
            " [demand.PART] section."
        )
    track_of(plant)  # refuses an unknown kind of transport before any simulation
    skipped = []
    if plant.control.look_ahead:
        text = "Look-ahead was turned off, because it simulates many rollouts for each decision."
        skipped.append(finding("look-ahead", text))
        control = plant.control.model_copy(update={"look_ahead": None})
        plant = plant.model_copy(update={"control": control})
    if plant.demand and not orders:
        until = until or horizon(plant)
        skipped += short_run_findings(plant, until)
    experiment = Experiment(until, until / 10 if until and not orders else 0, replications, seed)
    runs, deadlock = [], None
    try:
        runs = _simulate(plant, orders, experiment) if orders or plant.demand else []
    except Deadlock as error:
        deadlock = error
    result = look_for_deadlock(plant, orders, experiment.until, deadlock, asked=symptom == "stuck")
    settings = {"name": plant.name, "time_unit": plant.time_unit, **asdict(experiment)}
    result = {"symptom": symptom, "measure": None, "baseline": {}, **result, "settings": settings}
    result["tools"] += skipped
    if runs:
        _diagnose(result, _ChangeTester(plant, orders, experiment, runs, symptom))
    return result


def _simulate(plant: Plant, orders: Orders, experiment: Experiment) -> list[Measures]:
    return list(replicate(build_model(plant), list(orders), experiment))


@dataclass
class _ChangeTester:
    """Simulates changes with the same random numbers as the unchanged plant's `runs`."""

    plant: Plant
    orders: Orders
    experiment: Experiment
    runs: list[Measures]
    symptom: str | None

    def __post_init__(self) -> None:
        self.baseline = summarize(self.runs)
        self.measure = self._measure()
        self.tested: dict[Change, Result] = {}

    def _measure(self) -> str:
        """Return the name of the measure by which the changes are ranked."""
        symptom, demands = self.symptom, self.plant.demand.values()
        if symptom == "wip":
            return "inventory"
        if symptom == "late" and self.baseline.get("weighted_tardiness", {}).get("mean"):
            return "weighted_tardiness"
        if self.orders and self.experiment.until is None:
            return "delay" if symptom == "late" else "makespan"
        if any(demand.unlimited for demand in demands):
            return "cycle_time" if symptom == "late" else "throughput"
        if not symptom and (self.baseline["fill_rate"]["mean"] or 0) >= POOR_FILL_RATE:
            return "cycle_time"  # stock hides the floor's delays from the customers
        lost = any(demand.unmet == "lost" for demand in demands)
        return "throughput" if lost or symptom == "output" else "delay"

    def test(self, change: Change, cause: str | None) -> Result:
        if change not in self.tested:
            described = {"change": change.text, "cause": cause, "keys": change.keys()}
            self.tested[change] = described | self._effect(change)
        return self.tested[change]

    def _effect(self, change: Change) -> Result:
        if isinstance(changed := change.applied(self.plant), str):
            return {"helps": False, "problem": changed}
        try:
            runs = _simulate(changed, self.orders, self.experiment)
        except Deadlock:
            return {"helps": False, "problem": "The changed plant deadlocks."}
        except ShopfloorError as error:  # such as a larger lot that fits in no shift
            return {"helps": False, "problem": f"The changed plant cannot run. {error}"}
        differences = _reported(summarize(map(subtract, runs, self.runs)))
        gain = _gain(self.baseline, differences, self.measure)
        harm = _harm(self.baseline, differences)
        helps = (
            gain >= _MIN_GAIN and not harm and self._is_significant(runs, differences[self.measure])
        )
        return {"helps": helps, "gain": gain, "differences": differences}

    def _is_significant(self, runs: list[Measures], difference: Measures) -> bool:
        """Test the gain by the paired interval, or by the sign test, which tolerates an outlier."""
        name, sign = self.measure, _SIGNS.get(self.measure, -1)
        pairs = zip(self.runs, runs, strict=True)
        wins = sum(sign * ((new[name] or 0) - (old[name] or 0)) > 0 for old, new in pairs)
        if bdtrc(wins - 1, len(runs), 0.5) < 0.025:
            return True
        return difference["ci95"] is not None and abs(difference["mean"]) > difference["ci95"]


def _gain(baseline: Measures, differences: Measures, name: str) -> float:
    """Return the relative improvement of a measure. It is negative if the measure got worse."""
    before, change = baseline[name]["mean"], differences[name]["mean"]
    return float(_SIGNS.get(name, -1) * change / before) if before and change else 0.0


def _harm(baseline: Measures, differences: Measures) -> str | None:
    """Describe the loss of throughput or fill rate that rules a change out, if there is one."""
    if (gain := _gain(baseline, differences, "throughput")) < -_MIN_GAIN:
        return f"the throughput fell by {-gain:.0%}"
    if (loss := -(differences["fill_rate"]["mean"] or 0)) > _MAX_FILL_RATE_LOSS:
        return f"the fill rate fell by {100 * loss:.0f} percentage points"
    return None


def why_rejected(change: Result, result: Result) -> str:
    """Say why one of the `rejected` changes in the advisor's result is not recommended."""
    if problem := change.get("problem"):
        return str(problem)
    measure, gain = result["measure"], change["gain"]
    subject = f"The {MEASURE_NAMES[measure]}"
    if abs(gain) < 0.005:
        return f"{subject} changed by less than 1%."
    direction = "rose" if change["differences"][measure]["mean"] > 0 else "fell"
    effect = f"{subject} {direction} by {abs(gain):.0%}"
    if gain < 0:
        return f"{effect}."
    if harm := _harm(result["baseline"], change["differences"]):
        return f"{effect}, but {harm}."
    if gain < _MIN_GAIN:
        return f"{subject} {direction} by only {gain:.1%}."
    return f"{effect}, but that may be random variation. Use more --replications to find out."


def _reported(estimates: Measures) -> Measures:
    return {name: estimates[name] for name in _REPORTED if name in estimates}


def _means(estimates: Measures) -> Measures:
    return {
        name: _means(estimate)
        if all(isinstance(inner, dict) for inner in estimate.values())
        else estimate["mean"]
        for name, estimate in estimates.items()
    }


def _diagnose(result: Result, tester: _ChangeTester) -> None:
    plant, until, symptom = tester.plant, tester.experiment.until, tester.symptom
    evidence = Evidence(plant, _means(tester.baseline), tester.orders, symptom)
    result["measure"] = tester.measure
    result["baseline"] = _reported(tester.baseline)
    result["loads"] = evidence.loads
    result["required_loads"] = evidence.required
    result["bottleneck"] = evidence.bottleneck
    if not tester.orders:
        result["tools"].append(consult_queueing(plant))
    if nodes := list(evidence.simulated.get("by_node", ()))[:3]:
        share = evidence.simulated["vehicle_wait"]
        text = f"Vehicles wait for {share:.1%} of their time, and longest at {', '.join(nodes)}."
        result["tools"].append(finding("traffic", text))
    for possible in _confirmed(tester, list(possible_causes(evidence))[:_MAX_CAUSES]):
        named = {"cause": possible.cause, "where": possible.where, "text": possible.text}
        result["causes"].append(named | {"figures": possible.figures})
    if until and evidence.is_demand_limited and evidence.top_load > 1:
        result["tools"].append(consult_fluid(plant, until))
    for change in general_changes(evidence) if symptom not in (None, "stuck") else ():
        tester.test(change, None)
    tested = list(tester.tested.values())
    ranked = sorted(
        (change for change in tested if change["helps"]), key=lambda change: -change["gain"]
    )
    if symptom or result["causes"]:
        result["changes"] += ranked
    else:  # a healthy plant needs no changes
        result["rejected"] += [change | {"helps": False, "problem": _NO_CAUSE} for change in ranked]
    result["rejected"] += [change for change in tested if not change["helps"]]
    changes = counted(len(tested), "change")
    text = f"The advisor measured the plant, and tested {changes} with the same random numbers."
    result["tools"].append(finding("simulation", text))


def _confirmed(tester: _ChangeTester, causes: list[PossibleCause]) -> Iterator[PossibleCause]:
    """Return the causes whose removal helps, with the greatest gain first."""
    gains: dict[tuple[str, str | None], tuple[float, PossibleCause]] = {}
    for possible in causes:
        first = tester.test(possible.changes[0], possible.cause)
        required = max(possible.min_gain, _CAUSE_GAIN * (tester.measure not in _OUTPUT_MEASURES))
        confirmed = first["helps"] and first["gain"] >= required
        # Too few vehicles is a cause even if no more fit, as on a short loop.
        if confirmed or ("problem" in first and possible.cause == "vehicles"):
            gains.setdefault((possible.cause, possible.where), (first.get("gain", 0.0), possible))
            for change in possible.changes[1:]:
                tester.test(change, possible.cause)
    return (possible for _, possible in sorted(gains.values(), key=lambda pair: -pair[0]))
