"""Find the possible causes of poor performance in a plant's simulated measures.

Each rule compares a load, a lost share of time or a variability with a threshold. A rule that
matches gives a possible cause, with the changes that would remove it. The advisor reports that
cause only if a simulation shows that the first of those changes helps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from models.analysis.advisor import changes
from models.analysis.advisor.changes import Change, steps_at
from models.analysis.advisor.evidence import Evidence
from models.analysis.advisor.shifts import another_shift
from models.analysis.rates import FULL_LOAD, scv, start_rates, supply_loads
from models.analysis.visits import VEHICLES

HEAVY_LOAD = 0.92  # from this load up, queues are long whatever else is done
BUSY_LOAD = 0.7  # from this load up, time lost to setups or repairs matters
SLACK_LOAD = 0.85  # if the busiest station is below this load, something starves or blocks it
LOST_SHARE = 0.2  # of a station's time, in setups, in repairs or in maintenance
BLOCKED_SHARE = 0.03  # of the open time of a station that limits the output
TRAFFIC_SHARE = 0.1  # of the vehicles' time, in waits on a layout
CREW_LOAD = 0.2  # from this load up, machines often wait for a repair crew
TIED_LOAD = 0.02  # a load that is this near to the highest may be the real limit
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


def possible_causes(evidence: Evidence) -> Iterator[PossibleCause]:
    """Yield the causes that the evidence suggests, starting at the busiest station."""
    loads = evidence.required
    yield from _crews(evidence)
    for station in sorted(evidence.plant.stations, key=lambda name: -loads[name]):
        if loads[station]:
            yield from _capacity(evidence, station)
            yield from _variability(evidence, station)
    for finder in (
        _vehicles, _traffic, _resources, _supply, _oversupply, _variable_demand, _cards, _room,
    ):  # fmt: skip
        yield from finder(evidence)


def general_changes(evidence: Evidence) -> Iterator[Change]:
    """Yield the changes that are worth a test for any symptom, whatever its cause."""
    plant = evidence.plant
    if (station := evidence.bottleneck) is None:
        return
    yield from _more_capacity(evidence, station)
    if evidence.lost_share(station, "setup") >= LOST_SHARE / 4:
        yield from _fewer_setups(evidence, station)
    pieces = {visit.part: visit.pieces for visit in evidence.network.visits()}
    yield from changes.smaller_lots(plant, station, pieces)
    yield from changes.smaller_transfers(plant, pieces)
    if plant.control.dispatch == ["fifo"]:
        if len({step.time.moments()[0] for _, step in steps_at(plant, station)}) > 1:
            yield changes.shortest_first()
        if evidence.simulated.get("weighted_tardiness"):
            yield changes.by_due_date()


def _more_capacity(evidence: Evidence, station: str) -> list[Change]:
    plant, load = evidence.plant, evidence.required[station] or evidence.loads[station]
    return [
        changes.more_machines(plant, station, load),
        changes.quicker_steps(plant, station, load),
        *another_shift(plant, plant.stations[station].calendar),
    ]


def _fewer_setups(evidence: Evidence, station: str) -> list[Change]:
    plant = evidence.plant
    lots = changes.larger_lots(plant, station, evidence.network.groups)
    return [*changes.same_family(plant, station), *lots]


def _losses(evidence: Evidence, station: str) -> Iterator[tuple[str, float, str, list[Change]]]:
    """Yield each cause that takes a large share of the station's load, with a noun and changes."""
    plant, plan = evidence.plant, evidence.plant.stations[station]
    if (share := evidence.lost_share(station, "setup")) >= LOST_SHARE:
        remedies = [changes.shorter_setups(plant, station), *_fewer_setups(evidence, station)]
        yield "setups", share, "Setups", remedies
    if (share := evidence.lost_share(station, "down")) >= LOST_SHARE:
        # The simulation measures both together, so the greater calculated share names the cause.
        repair, upkeep = (
            evidence.network.loads(kind)[station] for kind in ("repair", "maintenance")
        )
        found = [("breakdowns", repair, changes.shorter_repairs)] if plan.failures else []
        found += [("maintenance", upkeep, changes.shorter_maintenance)] if plan.maintenance else []
        found.sort(key=lambda each: -each[1])
        noun = "Maintenance and repairs" if plan.maintenance else "Repairs"
        yield found[0][0], share, noun, [change(plant, station) for _, _, change in found]


def _capacity(evidence: Evidence, station: str) -> Iterator[PossibleCause]:
    plant, load, measured = evidence.plant, evidence.required[station], evidence.loads[station]
    rest = load
    for cause, share, noun, remedies in _losses(evidence, station) if load >= BUSY_LOAD else ():
        rest -= share * load
        text = (
            f"{noun} take {share:.0%} of the time that {station} spends on jobs. They raise the"
            f" load that its work requires from {load * (1 - share):.0%} to {load:.0%}."
        )
        figures = {"load": load, "load_without": load * (1 - share)}
        remedies.append(changes.more_machines(plant, station, load))
        remedies += another_shift(plant, plant.stations[station].calendar)
        yield PossibleCause(cause, station, text, figures, remedies)
    remedies = [*_with_other_overloads(evidence, station), *_more_capacity(evidence, station)]
    if evidence.is_demand_limited:
        cause, is_cause = "overload", rest >= HEAVY_LOAD
        effect = (
            "the station cannot keep up"
            if load >= FULL_LOAD
            else "every disturbance causes a long queue"
        )
        text = f"Demand needs {load:.0%} of the capacity of {station}, so {effect}."
        if evidence.is_pushed_to(station):
            text = f"Pushed material needs {load:.0%} of the capacity of {station}, so {effect}."
            remedies.append(changes.pull_instead(plant, evidence.pushed))
    else:
        is_top = load >= evidence.top_load - TIED_LOAD
        cause, is_cause = "bottleneck", bool(evidence.symptom) and is_top and rest == load
        text = f"The bottleneck is {station}, with a load of {measured:.0%}."
        if station != evidence.bottleneck:
            text = f"The output is limited by {station}, with a load of {measured:.0%}."
    if is_cause and load >= SLACK_LOAD * (not evidence.orders):
        yield PossibleCause(cause, station, text, {"load": load}, remedies)


def _with_other_overloads(evidence: Evidence, node: str) -> Iterator[Change]:
    """Yield one change that relieves all overloads. Relieving only one moves the queue on."""
    plant = evidence.plant
    full = {name: load for name, load in evidence.required.items() if load >= FULL_LOAD}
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
        evidence.required[station],
    )
    if evidence.is_demand_limited and load >= 1:
        return
    rate, visits = evidence.network.rate, evidence.network.visits(station)
    squares = sum(rate(visit) * visit.processing**2 for visit in visits) or math.inf
    process_scv = (
        sum(rate(visit) * visit.pieces * visit.time.moments()[1] for visit in visits if visit.time)
        / squares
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
    load = evidence.required.get(VEHICLES, 0)
    if load >= SLACK_LOAD and (evidence.is_demand_limited or load >= evidence.top_load):
        busiest = evidence.bottleneck or next(iter(evidence.plant.stations))
        working = evidence.share(busiest, "working")
        text = (
            f"There are too few vehicles: their load is {load:.0%}, while the busiest station,"
            f" {busiest}, works {working:.0%} of the time."
        )
        remedies = [changes.more_vehicles(evidence.plant, load)]
        remedies[:0] = _with_other_overloads(evidence, VEHICLES)
        remedies += another_shift(evidence.plant, evidence.network.calendars[VEHICLES])
        yield PossibleCause("vehicles", None, text, {"load": load}, remedies)


def _traffic(evidence: Evidence) -> Iterator[PossibleCause]:
    share, transport = evidence.simulated.get("vehicle_wait") or 0.0, evidence.plant.transport
    if share >= TRAFFIC_SHARE and transport and transport.vehicles > 1:
        node = next(iter(evidence.simulated["by_node"]))
        text = (
            f"The vehicles block each other: they wait in traffic for {share:.0%} of the time, and"
            f" longest at the node {node}."
        )
        remedies = [changes.fewer_vehicles(evidence.plant, share)]
        yield PossibleCause("traffic", node, text, {"vehicle_wait": share}, remedies)


def _resources(evidence: Evidence) -> Iterator[PossibleCause]:
    plant, crews = evidence.plant, _crew_names(evidence)
    for name, load in evidence.resources.items():
        if load >= SLACK_LOAD and name not in crews:
            text = f"The resource {name} has too few units: they are in use {load:.0%} of the time."
            remedies = [changes.more_resources(plant, name, load)]
            remedies += another_shift(plant, plant.resources[name].calendar)
            yield PossibleCause("resources", name, text, {"load": load}, remedies)


def _crew_names(evidence: Evidence) -> set[str]:
    return {
        name
        for station in evidence.plant.stations.values()
        for work in (station.failures, *station.maintenance)
        if work
        for name in work.uses
    }


def _crews(evidence: Evidence) -> Iterator[PossibleCause]:
    plant = evidence.plant
    for name in sorted(_crew_names(evidence)):
        load, shift = evidence.resources[name], another_shift(plant, plant.resources[name].calendar)
        text = f"Machines wait for the repair crew {name}"
        if load >= CREW_LOAD:
            remedies = [changes.more_resources(plant, name, load), *shift]
            busy = f"{text}, which is in use {load:.0%} of the time."
            yield PossibleCause("crew", name, busy, {"load": load}, remedies)
        if shift:
            away = f"{text}, which is not always on shift."
            yield PossibleCause("crew", name, away, {"load": load}, shift)


def _supply(evidence: Evidence) -> Iterator[PossibleCause]:
    plant = evidence.plant
    for name, load in supply_loads(plant, evidence.wanted).items():
        every = plant.supply[name].every
        if every and load >= HEAVY_LOAD and (evidence.is_demand_limited or evidence.symptom):
            text = (
                f"The supply of {name} is too small: the plant needs {load:.0%} of what is"
                " delivered."
            )
            remedies = [changes.more_deliveries(name, every, load)]
            yield PossibleCause("supply", name, text, {"load": load}, remedies)


def _oversupply(evidence: Evidence) -> Iterator[PossibleCause]:
    if evidence.symptom != "wip" or not evidence.is_demand_limited:
        return
    needed = start_rates(evidence.plant, evidence.wanted)
    used = {part: needed.get(part, 0) / rate for part, rate in evidence.pushed.items() if rate}
    if used and used[part := min(used, key=used.__getitem__)] < HEAVY_LOAD:
        text = (
            f"Material pushes more work than the demand needs: only {used[part]:.0%} of the jobs of"
            f" {part} are needed, and the others become stock."
        )
        remedies = [changes.pull_instead(evidence.plant, evidence.pushed)]
        yield PossibleCause("oversupply", part, text, {"load": used[part]}, remedies)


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
    plant, top = evidence.plant, evidence.top_load
    if not (roomier := changes.more_room(plant)).edits:
        return
    # The station that would be the busiest if its blocked time were load
    blocked = {name: evidence.share(name, "blocked") for name in plant.stations}
    worst = max(blocked, key=lambda name: blocked[name] + evidence.loads[name])
    figures = {"load": top, "blocked": blocked[worst]}
    if blocked[worst] >= BLOCKED_SHARE and not (evidence.is_demand_limited and top >= FULL_LOAD):
        text = (
            f"The stations have too little room: {worst} is blocked by full stations in"
            f" {blocked[worst]:.0%} of its open time."
        )
        behind = changes.more_room(plant, _stations_after(evidence, worst))
        remedies = [roomier, behind] if behind.edits not in ({}, roomier.edits) else [roomier]
    elif top < (HEAVY_LOAD if evidence.is_demand_limited else SLACK_LOAD):
        text = (
            "The stations have too little room: full stations block other stations, although no"
            f" load is above {top:.0%}."
        )
        remedies = [roomier]
    else:
        return
    least = 0.25 if evidence.is_demand_limited else 0.1 * (blocked[worst] < BLOCKED_SHARE)
    yield PossibleCause("room", None, text, figures, remedies, least)


def _stations_after(evidence: Evidence, station: str) -> list[str]:
    """Return the stations to which jobs go from this station."""
    found = (
        option.station
        for part in evidence.plant.parts.values()
        for step, following in pairwise(part.route)
        if any(each.station == station for each in step.alternatives)
        for option in following.alternatives
    )
    return list(dict.fromkeys(found))
