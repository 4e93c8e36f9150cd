"""Find the possible causes of poor performance in a plant's simulated measures.

Each rule compares a load, a lost share of time or a variability with a threshold. A rule that
matches gives a possible cause, with the changes that would remove it. The advisor reports that
cause only if a simulation shows that the first of those changes helps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from models.analysis.advisor import changes
from models.analysis.advisor.changes import Change, steps_at
from models.analysis.rates import FULL_LOAD, demand_rates, scv
from models.analysis.visits import VEHICLES, network
from models.plant.schema import Plant

HEAVY_LOAD = 0.92  # from this load up, queues are long whatever else is done
BUSY_LOAD = 0.7  # from this load up, time lost to setups or repairs matters
SLACK_LOAD = 0.85  # if the busiest station is below this load, something starves or blocks it
LOST_SHARE = 0.2  # of a station's time, in setups or in repairs
HIGH_SCV = 1.7  # the standard deviation is then 1.3 times the mean
POOR_FILL_RATE = 0.8


@dataclass(frozen=True)
class PossibleCause:
    """A cause that the measures suggest, and that a simulation has yet to confirm."""

    cause: str
    where: str | None
    text: str
    figures: dict[str, float]
    changes: list[Change]  # the first change removes the cause itself
    min_gain: float = 0.0  # the gain that the first change must give, if above the usual gain


@dataclass
class Evidence:
    """A plant with its simulated measures and its calculated loads."""

    plant: Plant
    simulated: dict[str, Any]  # the mean of each measure
    has_order_list: bool
    symptom: str | None
    loads: dict[str, dict[str, float]] = field(init=False)  # by kind of time, then by node

    def __post_init__(self) -> None:
        sold = {name: part["throughput"] or 0.0 for name, part in self.simulated["by_part"].items()}
        self.network = network(
            self.plant, sold | ({} if self.has_order_list else demand_rates(self.plant))
        )
        self.loads = {share: self.network.loads(share) for share in ("mean", "setup", "repair")}
        if VEHICLES in self.loads["mean"]:  # the estimate ignores traffic and the vehicle rule
            used = self.simulated["vehicle_utilization"]
            self.loads["mean"][VEHICLES] = max(used, self.loads["mean"][VEHICLES] * (used > 0.95))

    @property
    def is_demand_limited(self) -> bool:
        """Return whether demand sets the throughput. If not, some capacity is always the limit."""
        return not self.has_order_list and not any(
            demand.unlimited for demand in self.plant.demand.values()
        )

    @property
    def resources(self) -> dict[str, float]:
        """Return the simulated utilization of each shared resource."""
        return {
            name: resource["utilization"]
            for name, resource in self.simulated.get("by_resource", {}).items()
        }

    @property
    def top_load(self) -> float:
        """Return the highest load among the stations, the vehicles and the resources."""
        return max([*self.loads["mean"].values(), *self.resources.values()])

    @property
    def busiest(self) -> str:
        """Return the name of the station with the highest load."""
        return max(self.plant.stations, key=self.loads["mean"].__getitem__)

    def waiting_ratio(self, station: str) -> float:
        """Return the time that jobs wait at the station, divided by their time in its machines."""
        working = self.loads["mean"][station] * self.network.servers[station]
        return max(self.simulated["by_station"][station]["wip"] / working - 1, 0) if working else 0


def possible_causes(evidence: Evidence) -> Iterator[PossibleCause]:
    """Yield the causes that the evidence suggests, starting at the busiest station."""
    loads = evidence.loads["mean"]
    for station in sorted(evidence.plant.stations, key=lambda name: -loads[name]):
        if loads[station]:
            yield from _capacity(evidence, station)
            yield from _variability(evidence, station)
    for finder in (_vehicles, _resources, _supply, _variable_demand, _cards, _room):
        yield from finder(evidence)


def general_changes(evidence: Evidence) -> Iterator[Change]:
    """Yield the changes that are worth a test for any symptom, whatever its cause."""
    plant, station = evidence.plant, evidence.busiest
    if load := evidence.loads["mean"][station]:
        yield changes.more_machines(plant, station, load)
        yield changes.quicker_steps(plant, station, load)
    means = {step.time.moments()[0] for _, step in steps_at(plant, station)}
    if len(means) > 1 and plant.control.dispatch == ["fifo"]:
        yield changes.shortest_first()


def _capacity(evidence: Evidence, station: str) -> Iterator[PossibleCause]:
    plant = evidence.plant
    load, setup, repair = (evidence.loads[share][station] for share in ("mean", "setup", "repair"))
    machines = changes.more_machines(plant, station, load)
    rest = load
    for cause, lost, noun, change in (
        ("setups", setup, "Setups", changes.shorter_setups),
        ("breakdowns", repair, "Repairs", changes.shorter_repairs),
    ):
        if load >= BUSY_LOAD and lost >= LOST_SHARE * load:
            rest -= lost
            text = (
                f"{noun} take {lost / load:.0%} of the time that {station} spends on jobs. They"
                f" raise its load from {load - lost:.0%} to {load:.0%}."
            )
            figures = {"load": load, "load_without": load - lost}
            yield PossibleCause(cause, station, text, figures, [change(plant, station), machines])
    if evidence.is_demand_limited:
        cause, is_cause = "overload", rest >= HEAVY_LOAD
        effect = (
            "the station cannot keep up"
            if load >= FULL_LOAD
            else "every disturbance causes a long queue"
        )
        text = f"Demand needs {load:.0%} of the capacity of {station}, so {effect}."
    else:
        cause, is_cause = "bottleneck", bool(evidence.symptom) and rest == load >= evidence.top_load
        text = f"The bottleneck is {station}, which is busy {load:.0%} of the time."
    if is_cause and load >= SLACK_LOAD * (not evidence.has_order_list):
        remedies = [machines, changes.quicker_steps(plant, station, load)]
        remedies[:0] = _with_other_overloads(evidence, station)
        yield PossibleCause(cause, station, text, {"load": load}, remedies)


def _with_other_overloads(evidence: Evidence, node: str) -> Iterator[Change]:
    """Yield one change that relieves all overloads. Relieving only one moves the queue on."""
    plant = evidence.plant
    full = {name: load for name, load in evidence.loads["mean"].items() if load >= FULL_LOAD}
    if evidence.is_demand_limited and node in full and len(full) > 1:
        yield changes.together(
            changes.more_vehicles(plant, load)
            if name == VEHICLES
            else changes.more_machines(plant, name, load)
            for name, load in full.items()
        )


def _variability(evidence: Evidence, station: str) -> Iterator[PossibleCause]:
    plant, waiting_ratio, load = (
        evidence.plant,
        evidence.waiting_ratio(station),
        evidence.loads["mean"][station],
    )
    if evidence.is_demand_limited and load >= 1:
        return
    rate, visits = evidence.network.rate, evidence.network.visits(station)
    squares = sum(rate(visit) * visit.processing**2 for visit in visits) or math.inf
    process_scv = (
        sum(rate(visit) * visit.time.moments()[1] for visit in visits if visit.time) / squares
    )
    effective_scv = sum(rate(visit) * visit.variance for visit in visits) / squares
    figures = {"cv": math.sqrt(process_scv), "load": load, "waiting_over_work": waiting_ratio}
    queue = (
        f"At a load of {load:.0%}, jobs wait {waiting_ratio:.1f} times as long as their processing"
        " takes."
    )
    explains_symptom = (
        evidence.symptom and process_scv >= 0.9 and waiting_ratio >= 2 and load < HEAVY_LOAD
    )
    if explains_symptom or (process_scv >= HIGH_SCV and waiting_ratio >= 0.5):
        text = (
            f"The process times at {station} have high variability:"
            f" {_spread(math.sqrt(process_scv))}. {queue}"
        )
        remedies = [
            changes.steadier_steps(plant, station),
            changes.more_machines(plant, station, load),
        ]
        yield PossibleCause("variability", station, text, figures, remedies)
    elif (
        plant.stations[station].failures
        and effective_scv - process_scv >= HIGH_SCV
        and waiting_ratio >= 0.5
    ):
        text = f"Long repairs stop {station} for many jobs at a time. {queue}"
        figures["cv"] = math.sqrt(effective_scv)
        yield PossibleCause(
            "breakdowns", station, text, figures, [changes.shorter_repairs(plant, station)]
        )


def _spread(cv: float) -> str:
    return f"their standard deviation is {cv:.1f} times their mean"


def _variable_demand(evidence: Evidence) -> Iterator[PossibleCause]:
    for part, demand in evidence.plant.demand.items():
        if demand.every and scv(demand.every) >= HIGH_SCV and evidence.top_load < 1:
            cv = math.sqrt(scv(demand.every))
            text = f"The times between orders for {part} have high variability: {_spread(cv)}."
            remedies = [changes.steadier_demand(part, demand.every)]
            yield PossibleCause("variability", part, text, {"cv": cv}, remedies, min_gain=0.25)


def _vehicles(evidence: Evidence) -> Iterator[PossibleCause]:
    load = evidence.loads["mean"].get(VEHICLES, 0)
    if load >= SLACK_LOAD and (evidence.is_demand_limited or load >= evidence.top_load):
        busiest = evidence.busiest
        working = evidence.simulated["by_station"][busiest]["utilization"]
        text = (
            f"There are too few vehicles: their load is {load:.0%}, while the busiest station,"
            f" {busiest}, works {working:.0%} of the time."
        )
        remedies = [changes.more_vehicles(evidence.plant, load)]
        remedies[:0] = _with_other_overloads(evidence, VEHICLES)
        yield PossibleCause("vehicles", None, text, {"load": load}, remedies)


def _resources(evidence: Evidence) -> Iterator[PossibleCause]:
    for name, load in evidence.resources.items():
        if load >= SLACK_LOAD:
            text = f"The resource {name} has too few units: they are in use {load:.0%} of the time."
            remedies = [changes.more_resources(evidence.plant, name, load)]
            yield PossibleCause("resources", name, text, {"load": load}, remedies)


def _supply(evidence: Evidence) -> Iterator[PossibleCause]:
    plant, rates = evidence.plant, evidence.network.rates
    for name, supply in plant.supply.items():
        if supply.every and (evidence.is_demand_limited or evidence.symptom):
            needed = sum(
                rate * plant.parts[part].needs.get(name, 0) for part, rate in rates.items()
            )
            if (load := needed * supply.every.moments()[0] / supply.quantity) >= HEAVY_LOAD:
                text = (
                    f"The supply of {name} is too small: the plant needs {load:.0%} of what is"
                    " delivered."
                )
                remedies = [changes.more_deliveries(name, supply.every, load)]
                yield PossibleCause("supply", name, text, {"load": load}, remedies)


def _cards(evidence: Evidence) -> Iterator[PossibleCause]:
    plant, top, fill = evidence.plant, evidence.top_load, evidence.simulated["fill_rate"] or 0.0
    if not (doubled := changes.scaled_cards(plant, 2)).edits:
        return
    figures = {"load": top, "fill_rate": fill, "inventory": evidence.simulated["inventory"]}
    if evidence.is_demand_limited:
        starved = fill < POOR_FILL_RATE and top < HEAVY_LOAD
        state = f"{fill:.0%} of orders are met at once, and no load is above {top:.0%}"
    else:
        starved = top < SLACK_LOAD
        state = f"the busiest station works {top:.0%} of the time"
    if starved:
        what = (
            "is too little stock" if plant.control.policy == "base-stock" else "are too few cards"
        )
        remedies = [doubled, changes.scaled_cards(plant, 4)]
        yield PossibleCause("cards", None, f"There {what}: {state}.", figures, remedies)
    elif evidence.symptom == "wip" and (fill > 0.97 or not evidence.is_demand_limited):
        text = f"There are more cards than needed: {state}, and half of the cards would be enough."
        yield PossibleCause("surplus", None, text, figures, [changes.scaled_cards(plant, 0.5)])


def _room(evidence: Evidence) -> Iterator[PossibleCause]:
    roomier, top = changes.more_room(evidence.plant), evidence.top_load
    if roomier.edits and top < (HEAVY_LOAD if evidence.is_demand_limited else SLACK_LOAD):
        text = (
            "The stations have too little room: full stations block other stations, although no"
            f" load is above {top:.0%}."
        )
        least = 0.25 if evidence.is_demand_limited else 0.1
        yield PossibleCause("room", None, text, {"load": top}, [roomier], least)
