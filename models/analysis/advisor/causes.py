"""The causes that a plant's figures point to. None is named until a change has borne it out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from models.analysis.advisor import changes
from models.analysis.advisor.changes import Change, steps_at
from models.analysis.rates import demand_rates, scv
from models.analysis.visits import VEHICLES, network
from models.plant.schema import Plant

HEAVY = 0.92  # a load at which queues are long whatever else is done
BUSY = 0.7  # and one at which lost time is felt
SLACK = 0.85  # a busiest station below this is being kept from work
LOST_SHARE = 0.2  # of a station's time, in setups or in repairs
ERRATIC = 1.7  # an scv: the sd is 1.3 times the mean
POOR_FILL = 0.8


@dataclass(frozen=True)
class Suspect:
    cause: str
    where: str | None
    text: str
    figures: dict[str, float]
    changes: list[Change]  # the first undoes the cause itself
    least_gain: float = 0.0  # that the first must bring, if more than usual


@dataclass
class Evidence:
    plant: Plant
    simulated: dict[str, Any]  # the mean of each measure
    listed: bool  # whether it makes a list of orders
    symptom: str | None
    loads: dict[str, dict[str, float]] = field(init=False)  # by what takes the time, then by node

    def __post_init__(self) -> None:
        sold = {name: it["throughput"] or 0.0 for name, it in self.simulated["by_part"].items()}
        self.network = network(self.plant, sold | ({} if self.listed else demand_rates(self.plant)))
        self.loads = {it: self.network.loads(it) for it in ("mean", "setup", "repair")}
        if VEHICLES in self.loads["mean"]:  # the estimate knows nothing of traffic or of the rule
            used = self.simulated["vehicle_utilization"]
            self.loads["mean"][VEHICLES] = max(used, self.loads["mean"][VEHICLES] * (used > 0.95))

    @property
    def is_paced(self) -> bool:
        """Whether demand sets the pace. Otherwise something is always at its limit."""
        return not self.listed and not any(it.unlimited for it in self.plant.demand.values())

    @property
    def resources(self) -> dict[str, float]:
        return {
            name: it["utilization"] for name, it in self.simulated.get("by_resource", {}).items()
        }

    @property
    def top_load(self) -> float:
        return max([*self.loads["mean"].values(), *self.resources.values()])

    @property
    def busiest(self) -> str:
        return max(self.plant.stations, key=self.loads["mean"].__getitem__)

    def waiting(self, station: str) -> float:
        """The time in its queue, over the time in its machines."""
        working = self.loads["mean"][station] * self.network.servers[station]
        return max(self.simulated["by_station"][station]["wip"] / working - 1, 0) if working else 0


def suspects(evidence: Evidence) -> Iterator[Suspect]:
    loads = evidence.loads["mean"]
    for station in sorted(evidence.plant.stations, key=lambda name: -loads[name]):
        if loads[station]:
            yield from _capacity(evidence, station)
            yield from _variability(evidence, station)
    for finder in (_vehicles, _resources, _supply, _lumpy_demand, _cards, _room):
        yield from finder(evidence)


def in_any_case(evidence: Evidence) -> Iterator[Change]:
    """What is worth a try for a symptom, whatever its cause."""
    plant, station = evidence.plant, evidence.busiest
    if load := evidence.loads["mean"][station]:
        yield changes.more_machines(plant, station, load)
        yield changes.quicker_steps(plant, station, load)
    means = {step.time.moments()[0] for _, step in steps_at(plant, station)}
    if len(means) > 1 and plant.control.dispatch == ["fifo"]:
        yield changes.shortest_first()


def _capacity(evidence: Evidence, station: str) -> Iterator[Suspect]:
    plant = evidence.plant
    load, setup, repair = (evidence.loads[it][station] for it in ("mean", "setup", "repair"))
    machines = changes.more_machines(plant, station, load)
    rest = load
    for cause, lost, noun, change in (
        ("setups", setup, "Setups", changes.shorter_setups),
        ("breakdowns", repair, "Repairs", changes.shorter_repairs),
    ):
        if load >= BUSY and lost >= LOST_SHARE * load:
            rest -= lost
            text = (
                f"{noun} take {lost / load:.0%} of the time that {station} spends on jobs. They"
                f" raise its load from {load - lost:.0%} to {load:.0%}."
            )
            figures = {"load": load, "load_without": load - lost}
            yield Suspect(cause, station, text, figures, [change(plant, station), machines])
    if evidence.is_paced:
        cause, guilty = "overload", rest >= HEAVY
        effect = "it cannot keep up" if load >= 1 - 1e-9 else "every delay leaves a long queue"
        text = f"Demand needs {load:.0%} of the capacity of {station}, so {effect}."
    else:
        cause, guilty = "bottleneck", bool(evidence.symptom) and rest == load >= evidence.top_load
        text = f"{station} sets the pace: it is at work {load:.0%} of the time."
    if guilty and load >= SLACK * (not evidence.listed):
        remedies = [machines, changes.quicker_steps(plant, station, load)]
        remedies[:0] = _with_other_overloads(evidence, station)
        yield Suspect(cause, station, text, {"load": load}, remedies)


def _with_other_overloads(evidence: Evidence, node: str) -> Iterator[Change]:
    """Relieving only one of several overloads just moves the queue to the next."""
    plant = evidence.plant
    full = {name: load for name, load in evidence.loads["mean"].items() if load >= 1 - 1e-9}
    if evidence.is_paced and node in full and len(full) > 1:
        yield changes.together(
            changes.more_vehicles(plant, load)
            if name == VEHICLES
            else changes.more_machines(plant, name, load)
            for name, load in full.items()
        )


def _variability(evidence: Evidence, station: str) -> Iterator[Suspect]:
    plant, waiting, load = (
        evidence.plant,
        evidence.waiting(station),
        evidence.loads["mean"][station],
    )
    if evidence.is_paced and load >= 1:
        return
    rate, visits = evidence.network.rate, evidence.network.visits(station)
    squares = sum(rate(it) * it.processing**2 for it in visits) or math.inf
    own = sum(rate(it) * it.time.moments()[1] for it in visits if it.time) / squares
    with_losses = sum(rate(it) * it.variance for it in visits) / squares
    figures = {"cv": math.sqrt(own), "load": load, "waiting_over_work": waiting}
    queue = f"At a load of {load:.0%}, jobs wait {waiting:.1f} times as long as they are worked on."
    felt = evidence.symptom and own >= 0.9 and waiting >= 2 and load < HEAVY
    if felt or (own >= ERRATIC and waiting >= 0.5):
        text = f"Times at {station} have high variability, with {_spread(math.sqrt(own))}. {queue}"
        remedies = [
            changes.steadier_steps(plant, station),
            changes.more_machines(plant, station, load),
        ]
        yield Suspect("variability", station, text, figures, remedies)
    elif plant.stations[station].failures and with_losses - own >= ERRATIC and waiting >= 0.5:
        text = f"Long repairs stop {station} for many jobs at a time. {queue}"
        figures["cv"] = math.sqrt(with_losses)
        yield Suspect(
            "breakdowns", station, text, figures, [changes.shorter_repairs(plant, station)]
        )


def _spread(cv: float) -> str:
    return f"an sd of {cv:.1f} times their mean"


def _lumpy_demand(evidence: Evidence) -> Iterator[Suspect]:
    for part, demand in evidence.plant.demand.items():
        if demand.every and scv(demand.every) >= ERRATIC and evidence.top_load < 1:
            cv = math.sqrt(scv(demand.every))
            text = f"The times between orders for {part} have high variability: {_spread(cv)}."
            remedies = [changes.steadier_demand(part, demand.every)]
            yield Suspect("variability", part, text, {"cv": cv}, remedies, least_gain=0.25)


def _vehicles(evidence: Evidence) -> Iterator[Suspect]:
    load = evidence.loads["mean"].get(VEHICLES, 0)
    if load >= SLACK and (evidence.is_paced or load >= evidence.top_load):
        busiest = evidence.busiest
        working = evidence.simulated["by_station"][busiest]["utilization"]
        text = (
            f"There are too few vehicles: their load is {load:.0%}, while the busiest station,"
            f" {busiest}, works {working:.0%} of the time."
        )
        remedies = [changes.more_vehicles(evidence.plant, load)]
        remedies[:0] = _with_other_overloads(evidence, VEHICLES)
        yield Suspect("vehicles", None, text, {"load": load}, remedies)


def _resources(evidence: Evidence) -> Iterator[Suspect]:
    for name, load in evidence.resources.items():
        if load >= SLACK:
            text = f"There are too few of {name}: they are in use {load:.0%} of the time."
            remedies = [changes.more_of(evidence.plant, name, load)]
            yield Suspect("resources", name, text, {"load": load}, remedies)


def _supply(evidence: Evidence) -> Iterator[Suspect]:
    plant, rates = evidence.plant, evidence.network.rates
    for name, supply in plant.supply.items():
        if supply.every and (evidence.is_paced or evidence.symptom):
            needed = sum(rate * plant.parts[it].needs.get(name, 0) for it, rate in rates.items())
            if (load := needed * supply.every.moments()[0] / supply.quantity) >= HEAVY:
                text = f"There is too little {name}: the plant needs {load:.0%} of what comes."
                remedies = [changes.more_deliveries(name, supply.every, load)]
                yield Suspect("supply", name, text, {"load": load}, remedies)


def _cards(evidence: Evidence) -> Iterator[Suspect]:
    plant, top, fill = evidence.plant, evidence.top_load, evidence.simulated["fill_rate"] or 0.0
    if not (doubled := changes.scaled_cards(plant, 2)).edits:
        return
    figures = {"load": top, "fill_rate": fill, "inventory": evidence.simulated["inventory"]}
    if evidence.is_paced:
        starved = fill < POOR_FILL and top < HEAVY
        state = f"{fill:.0%} of orders are met at once, and no load is above {top:.0%}"
    else:
        starved = top < SLACK
        state = f"the busiest station works {top:.0%} of the time"
    if starved:
        what = (
            "is too little stock" if plant.control.policy == "base-stock" else "are too few cards"
        )
        remedies = [doubled, changes.scaled_cards(plant, 4)]
        yield Suspect("cards", None, f"There {what}: {state}.", figures, remedies)
    elif evidence.symptom == "wip" and (fill > 0.97 or not evidence.is_paced):
        text = f"There are more cards than needed: {state}, and half of them would do."
        yield Suspect("surplus", None, text, figures, [changes.scaled_cards(plant, 0.5)])


def _room(evidence: Evidence) -> Iterator[Suspect]:
    roomier, top = changes.more_room(evidence.plant), evidence.top_load
    if roomier.edits and top < (HEAVY if evidence.is_paced else SLACK):
        text = (
            f"There is too little room: full stations block others, at loads of {top:.0%} or less."
        )
        least = 0.25 if evidence.is_paced else 0.1
        yield Suspect("room", None, text, {"load": top}, [roomier], least)
