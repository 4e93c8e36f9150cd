"""The advisor: from a symptom to its causes, and to changes that simulation shows to help."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from scipy.special import bdtrc

from controller.errors import BadInput, Deadlock
from models.analysis.advisor.causes import POOR_FILL, Evidence, Suspect, in_any_case, suspects
from models.analysis.advisor.changes import Change
from models.analysis.advisor.deadlock import look_for_deadlock
from models.analysis.advisor.estimates import consult_fluid, consult_queueing, horizon
from models.build import build_model
from models.plant.schema import Plant
from shopfloor.studies.simulation.comparison import subtract
from shopfloor.studies.simulation.plants import replicate
from shopfloor.studies.simulation.replications import Experiment, Measures, summarize

SHOWN = 5  # changes
_MOST_SUSPECTS = 8
_REPORTED = ("throughput", "makespan", "delay", "fill_rate", "cycle_time", "wip", "inventory")
_OF_OUTPUT = ("throughput", "makespan")
_SIGNS = {"throughput": 1}  # of the others, less is better
_LEAST_GAIN = 0.03  # that is worth a change
_CAUSE_GAIN = 0.1  # and that makes a cause. For output the least will do, as it moves far less.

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
    """What `shopfloor advise --json` gives."""
    if not (orders or plant.demand or symptom == "stuck"):
        raise BadInput(
            f"{plant.name!r} has nothing to make; give it orders with --orders, or a [demand] table"
        )
    skipped = []
    if plant.control.look_ahead:
        finding = "left out, since it simulates many futures for each decision"
        skipped.append({"tool": "look-ahead", "finding": finding})
        control = plant.control.model_copy(update={"look_ahead": None})
        plant = plant.model_copy(update={"control": control})
    if plant.demand and not orders:
        until = until or horizon(plant)
    experiment = Experiment(until, until / 10 if until and not orders else 0, replications, seed)
    runs, stuck = [], None
    try:
        runs = _simulate(plant, orders, experiment) if orders or plant.demand else []
    except Deadlock as error:
        stuck = error
    result = look_for_deadlock(plant, orders, experiment.until, stuck, asked=symptom == "stuck")
    settings = {"name": plant.name, "time_unit": plant.time_unit, **asdict(experiment)}
    result = {"symptom": symptom, "measure": None, "baseline": {}, **result, "settings": settings}
    result["tools"] += skipped
    if runs:
        _diagnose(result, _Trial(plant, orders, experiment, runs, symptom))
    return result


def _simulate(plant: Plant, orders: Orders, experiment: Experiment) -> list[Measures]:
    return list(replicate(build_model(plant), list(orders), experiment))


@dataclass
class _Trial:
    """Simulates changes on the random numbers that the plant itself met."""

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
        """What the changes are ranked by."""
        symptom, demand = self.symptom, self.plant.demand.values()
        if symptom == "wip":
            return "inventory"
        if self.orders and self.experiment.until is None:
            return "delay" if symptom == "late" else "makespan"
        if any(it.unlimited for it in demand):
            return "cycle_time" if symptom == "late" else "throughput"
        if not symptom and (self.baseline["fill_rate"]["mean"] or 0) >= POOR_FILL:
            return "cycle_time"  # stock hides the floor's troubles from the customers
        lost = any(it.unmet == "lost" for it in demand)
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
            return {"helps": False, "problem": "the plant then deadlocks"}
        differences = _reported(summarize(map(subtract, runs, self.runs)))
        gain = self._gain(differences, self.measure)
        harm = self._gain(differences, "throughput") < -_LEAST_GAIN
        harm |= (differences["fill_rate"]["mean"] or 0) < -0.05
        helps = gain >= _LEAST_GAIN and not harm and self._is_sure(runs, differences[self.measure])
        return {"helps": helps, "gain": gain, "differences": differences}

    def _gain(self, differences: Measures, name: str) -> float:
        """The share by which a measure got better."""
        before, change = self.baseline[name]["mean"], differences[name]["mean"]
        return float(_SIGNS.get(name, -1) * change / before) if before and change else 0.0

    def _is_sure(self, runs: list[Measures], difference: Measures) -> bool:
        """By the paired interval, or by the sign test, which one wild run cannot spoil."""
        name, sign = self.measure, _SIGNS.get(self.measure, -1)
        pairs = zip(self.runs, runs, strict=True)
        wins = sum(sign * ((new[name] or 0) - (old[name] or 0)) > 0 for old, new in pairs)
        if bdtrc(wins - 1, len(runs), 0.5) < 0.025:
            return True
        return difference["ci95"] is not None and abs(difference["mean"]) > difference["ci95"]


def _reported(estimates: Measures) -> Measures:
    return {name: estimates[name] for name in _REPORTED}


def _means(estimates: Measures) -> Measures:
    return {
        name: _means(it) if all(isinstance(inner, dict) for inner in it.values()) else it["mean"]
        for name, it in estimates.items()
    }


def _diagnose(result: Result, trial: _Trial) -> None:
    plant, until, symptom = trial.plant, trial.experiment.until, trial.symptom
    evidence = Evidence(plant, _means(trial.baseline), bool(trial.orders), symptom)
    result["measure"] = trial.measure
    result["baseline"] = _reported(trial.baseline)
    result["loads"] = evidence.loads["mean"]
    if not trial.orders:
        result["tools"] += consult_queueing(plant)
    for suspect in _confirmed(trial, list(suspects(evidence))[:_MOST_SUSPECTS]):
        named = {"cause": suspect.cause, "where": suspect.where, "text": suspect.text}
        result["causes"].append(named | {"figures": suspect.figures})
    if until and evidence.is_paced and evidence.top_load > 1:
        result["tools"] += consult_fluid(plant, until)
    for change in in_any_case(evidence) if symptom not in (None, "stuck") else ():
        trial.test(change, None)
    tested = list(trial.tested.values())
    ranked = sorted((it for it in tested if it["helps"]), key=lambda it: -it["gain"])
    if symptom or result["causes"]:  # a healthy plant needs no changes
        result["changes"] += ranked[:SHOWN]
    result["rejected"] += [it for it in tested if not it["helps"]]
    changes = f"{len(tested)} changes" if len(tested) != 1 else "1 change"
    finding = f"measured the plant, and tested {changes} on the same random numbers"
    result["tools"].append({"tool": "simulation", "finding": finding})


def _confirmed(trial: _Trial, suspected: list[Suspect]) -> Iterator[Suspect]:
    """Those whose undoing helps, with the greatest gain first."""
    gains: dict[tuple[str, str | None], tuple[float, Suspect]] = {}
    for suspect in suspected:
        first = trial.test(suspect.changes[0], suspect.cause)
        least = max(suspect.least_gain, _CAUSE_GAIN * (trial.measure not in _OF_OUTPUT))
        borne_out = first["helps"] and first["gain"] >= least
        # Adding what is short may be impossible, as with vehicles on a short loop.
        if borne_out or ("problem" in first and suspect.cause == "vehicles"):
            gains.setdefault((suspect.cause, suspect.where), (first.get("gain", 0.0), suspect))
            for change in suspect.changes[1:]:
                trial.test(change, suspect.cause)
    return (suspect for _, suspect in sorted(gains.values(), key=lambda pair: -pair[0]))
