"""The changes that the advisor can propose. Each is a set of edits to keys of the plant file."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from controller.kernel.distributions import Distribution
from models.analysis.rates import scv
from models.analysis.scope import KeyPath
from models.analysis.transport import track_of
from models.files.names import dotted
from models.plant.checks import plant_problems
from models.plant.layouts.keys import Layout
from models.plant.pac import machines_for
from models.plant.rule_names import ATCS, SAME_FAMILY
from models.plant.schema import Option, Plant
from models.plant.transport.keys import Transport

TARGET_LOAD = 0.85  # added capacity should bring the load down to this
TARGET_CV = 0.5  # the coefficient of variation of a time that is made steadier
CARD_KEYS = ("cards", "tags", "stock", "buffers")
_FEW = 3


@dataclass(frozen=True)
class Change:
    """A proposed change. Its `text` is an instruction, in lower case and with no full stop."""

    text: str
    edits: dict[KeyPath, Any] = field(compare=False)

    def keys(self) -> dict[str, Any]:
        """Return the new values by their dotted keys."""
        return {dotted(*path): value for path, value in self.edits.items()}

    def applied(self, plant: Plant) -> Plant | str:
        """Return the changed plant, or a sentence that says why the change is not possible."""
        data = _editable(plant)
        for (*sections, key), value in self.edits.items():
            section: Any = data
            for name in sections:
                section = section[name]
            section[key] = value
        try:
            changed = Plant.model_validate(data)
        except ValueError:
            return "The change exceeds a limit of the plant file."
        return next(iter(plant_problems(changed)), changed)


def together(several: Iterable[Change]) -> Change:
    """Combine several changes into one."""
    edits = {change.text: change.edits for change in several}
    return Change(
        ", and ".join(edits), {k: v for group in edits.values() for k, v in group.items()}
    )


def _editable(value: Any) -> Any:
    if isinstance(value, Layout):  # no change edits it
        return value
    if isinstance(value, Transport):  # the checks refuse a given key of another kind of transport
        return {key: _editable(item) for key, item in value if key in value.model_fields_set}
    if isinstance(value, BaseModel | dict):
        return {key: _editable(item) for key, item in dict(value).items()}
    return [*map(_editable, value)] if isinstance(value, list) else value


def _time(mean: float, cv: float) -> float | str:
    if cv < 1e-9 or mean < 1e-12:
        return float(f"{mean:.4g}")
    return f"lognormal({mean:.6g}, {mean * cv:.4g})"


def _scaled(time: Distribution, factor: float) -> float | str:
    """Scale a time but keep its family, so that it uses the same random numbers."""
    if time.name not in ("constant", "geometric"):
        fields = {key: value * factor ** (key != "shape") for key, value in vars(time).items()}
        return repr(type(time)(**{key: float(f"{value:.4g}") for key, value in fields.items()}))
    return _time(time.moments()[0] * factor, math.sqrt(scv(time)))


def steps_at(plant: Plant, station: str) -> Iterator[tuple[KeyPath, Option]]:
    """Yield each step or option that is made at the station, with its path in the plant file."""
    for name, part in plant.parts.items():
        for place, step in enumerate(part.route):
            path = "parts", name, "route", place
            for index, option in enumerate(step.alternatives):
                if option.station == station:
                    yield (*path, "options", index) if step.options else path, option


def parts_at(plant: Plant, station: str) -> list[str]:
    """Return the parts that may have a step at the station."""
    return list(dict.fromkeys(str(path[1]) for path, _ in steps_at(plant, station)))


def _count_for_target_load(count: int, load: float) -> int:
    return max(count + 1, math.ceil(count * load / TARGET_LOAD))


def more_machines(plant: Plant, station: str, load: float) -> Change:
    """Propose at least one more machine, and enough to reach the target load."""
    current = plant.stations[station].machines
    count = _count_for_target_load(current, load)
    text = f"give {station} {count} machines instead of {current}"
    edits: dict[KeyPath, Any] = {("stations", station, "machines"): count}
    key = "tags" if plant.control.policy == "pac" else "cards"
    cards = getattr(plant.control, key)
    parts = parts_at(plant, station)
    if (
        parts and sum(cards.get(part, count) for part in parts) < count
    ):  # a new machine would get no work
        edits |= {("control", key, part): count for part in parts}
        text += f", with {count} {key} for {listed(parts)}"
    return Change(text, edits)


def quicker_steps(plant: Plant, station: str, load: float) -> Change:
    """Propose step times that are at least 10% shorter, and reach the target load."""
    factor = min(round(TARGET_LOAD / load, 2), 0.9) or 0.01
    edits = {(*path, "time"): _scaled(step.time, factor) for path, step in steps_at(plant, station)}
    return Change(f"shorten the steps at {station} by {1 - factor:.0%}", edits)


def shorter_setups(plant: Plant, station: str) -> Change:
    """Propose half the setup time for each step and each change of family at the station."""
    edits = {
        (*path, "setup"): _scaled(step.setup, 0.5)
        for path, step in steps_at(plant, station)
        if step.setup.moments()[0]
    }
    for old, row in plant.stations[station].setups.items():
        for new, time in row.items():
            edits["stations", station, "setups", old, new] = _scaled(time, 0.5)
    return Change(f"halve the setups at {station}", edits)


def same_family(plant: Plant, station: str) -> list[Change]:
    """Propose the dispatch rule that saves setups, unless the station has such a rule."""
    rules = plant.stations[station].dispatch or plant.control.dispatch
    if {SAME_FAMILY, ATCS} & {*rules}:
        return []
    edits: dict[KeyPath, Any] = {("stations", station, "dispatch"): [SAME_FAMILY, *rules]}
    return [Change(f"use the dispatch rule {SAME_FAMILY} at {station}", edits)]


def larger_lots(plant: Plant, station: str, groups: Mapping[str, float]) -> list[Change]:
    """Propose larger lots for the station's parts, where that can join jobs.

    `groups` has the number of each part's jobs that start together.
    """
    lots: dict[str, int | str] = {}
    for name in parts_at(plant, station):
        lot, demand = plant.parts[name].lot, plant.demand.get(name)
        fills_any_lot = plant.control.policy != "push" or (demand and demand.unlimited)
        if isinstance(lot, int) and (fills_any_lot or groups.get(name, 1) > 1):
            lots[name] = 2 * lot
        elif lot is None and groups.get(name, 1) > 1:
            lots[name] = "order"
    changes = []
    for text, is_whole in ("double the lot of {}", False), ("make each order of {} one lot", True):
        if names := [name for name, lot in lots.items() if (lot == "order") == is_whole]:
            edits: dict[KeyPath, Any] = {("parts", name, "lot"): lots[name] for name in names}
            changes.append(Change(text.format(listed(names)), edits))
    return [together(changes)] if changes else []


def smaller_lots(plant: Plant, station: str, pieces: Mapping[str, float]) -> list[Change]:
    """Propose half the lot for the station's parts, and for each alone if they are few.

    `pieces` has the mean size of the lots of each part that is made.
    """
    edits: dict[str, dict[KeyPath, Any]] = {}
    for name in parts_at(plant, station):
        part = plant.parts[name]
        if (size := pieces.get(name, 1)) > 1:
            half = math.ceil((part.lot if isinstance(part.lot, int) else size) / 2)
            edits[name] = {("parts", name, "lot"): half}
            if part.transfer and part.transfer > half:
                edits[name]["parts", name, "transfer"] = half
    groups = [[name] for name in edits] if 1 < len(edits) <= _FEW else []
    return [
        Change(
            f"halve the lot of {listed(names)}",
            {path: value for name in names for path, value in edits[name].items()},
        )
        for names in (*groups, [*edits])
        if names
    ]


def smaller_transfers(plant: Plant, pieces: Mapping[str, float]) -> list[Change]:
    """Propose that lots move on in quarters. `pieces` has the mean size of each part's lots."""
    sizes = {
        name: math.ceil(size / 4)
        for name, size in pieces.items()
        if size >= 2 and len(plant.parts[name].route) > 1 and not plant.parts[name].transfer
    }
    edits: dict[KeyPath, Any] = {("parts", name, "transfer"): n for name, n in sizes.items()}
    text = f"move the lots of {listed([*sizes])} in transfer batches of a quarter"
    return [Change(text, edits)] if sizes else []


def listed(names: list[str], kind: str = "parts") -> str:
    """Return a few names, or the number of many."""
    return ", ".join(names) if len(names) <= _FEW else f"{len(names)} {kind}"


def shorter_maintenance(plant: Plant, station: str) -> Change:
    """Propose half the time for each maintenance of the station's machines."""
    edits: dict[KeyPath, Any] = {
        ("stations", station, "maintenance", place, "time"): _scaled(plan.time, 0.5)
        for place, plan in enumerate(plant.stations[station].maintenance)
    }
    return Change(f"halve the maintenance time at {station}", edits)


def shorter_repairs(plant: Plant, station: str) -> Change:
    """Propose half the repair time for the station's machines."""
    failures = plant.stations[station].failures
    assert failures
    edits: dict[KeyPath, Any] = {
        ("stations", station, "failures", "repair"): _scaled(failures.repair, 0.5)
    }
    return Change(f"halve the repair time at {station}", edits)


def steadier_steps(plant: Plant, station: str) -> Change:
    """Propose less variable step times at the station, with the same means."""
    edits = {
        (*path, "time"): _time(step.time.moments()[0], TARGET_CV)
        for path, step in steps_at(plant, station)
        if scv(step.time) > TARGET_CV**2
    }
    return Change(
        f"reduce the standard deviation of the times at {station} to half their mean", edits
    )


def steadier_demand(part: str, every: Distribution) -> Change:
    """Propose less variable times between orders, with the same mean."""
    edits: dict[KeyPath, Any] = {("demand", part, "every"): _time(every.moments()[0], TARGET_CV)}
    return Change(
        f"reduce the standard deviation of the time between orders for {part} to half its mean",
        edits,
    )


def more_vehicles(plant: Plant, load: float) -> Change:
    """Propose at least one more vehicle, and enough to reach the target load."""
    assert plant.transport
    current = plant.transport.vehicles
    count = _count_for_target_load(current, load)
    edits: dict[KeyPath, Any] = {("transport", "vehicles"): count}
    if (track := track_of(plant)) and track.start:
        segments = dict.fromkeys(
            [*track.start, *(segment for lane in track.lanes for segment in lane)]
        )
        edits["transport", "track", "start"] = list(segments)[:count]
    return Change(f"run {count} vehicles instead of {current}", edits)


def fewer_vehicles(plant: Plant, waiting: float) -> Change:
    """Propose to remove as many vehicles as wait in traffic on average, and at least one."""
    assert plant.transport
    current = plant.transport.vehicles
    count = max(1, min(current - 1, round(current * (1 - waiting))))
    vehicles = "1 vehicle" if count == 1 else f"{count} vehicles"
    return Change(f"run {vehicles} instead of {current}", {("transport", "vehicles"): count})


def more_resources(plant: Plant, resource: str, load: float) -> Change:
    """Propose at least one more unit of a resource, and enough to reach the target load."""
    current = plant.resources[resource].count
    count = _count_for_target_load(current, load)
    return Change(
        f"provide {count} units of {resource} instead of {current}",
        {("resources", resource, "count"): count},
    )


def more_deliveries(part: str, every: Distribution, load: float) -> Change:
    """Propose deliveries of raw material that are frequent enough for the target load."""
    factor = TARGET_LOAD / load
    edits: dict[KeyPath, Any] = {("supply", part, "every"): _scaled(every, factor)}
    return Change(f"have {part} delivered {1 / factor:.2f} times as often", edits)


def pull_instead(plant: Plant, parts: Iterable[str]) -> Change:
    """Propose that these parts, which material pushes, are made only to replace what was used."""
    edits: dict[KeyPath, Any] = {}
    for name in parts:
        edits["control", "flow", name] = "pull"
        machines = machines_for(plant, (step for _, step in plant.parts[name].steps()))
        edits["control", "cards", name] = max(plant.control.cards.get(name, 0), 4 * machines)
    return Change("pull the parts that material pushes, with four cards for each machine", edits)


def scaled_cards(plant: Plant, factor: float) -> Change:
    """Propose to multiply each key of the policy that limits the jobs or the stock."""
    sections = {key: getattr(plant.control, key) for key in CARD_KEYS}
    edits: dict[KeyPath, Any] = {
        ("control", key, part): math.ceil(max(count, key == "buffers") * factor)
        for key, section in sections.items()
        for part, count in section.items()
    }
    used = " and ".join(key for key, section in sections.items() if section)
    verb = {0.5: "halve the", 2: "double the"}.get(factor, f"use {factor:g} times the")
    return Change(f"{verb} {used}", edits)


def more_room(plant: Plant, names: Sequence[str] = ()) -> Change:
    """Propose twice the places at the named stations, or at each station that has a limit."""
    edits: dict[KeyPath, Any] = {}
    for name in names or plant.stations:
        station = plant.stations[name]
        if station.carousel:
            edits["stations", name, "carousel", "slots"] = 2 * station.carousel.slots
        elif station.room is not None:
            edits["stations", name, "room"] = 2 * station.room + station.machines
        for side, queue in ("input", station.input), ("output", station.output):
            if queue.capacity is not None:
                edits["stations", name, side, "capacity"] = 2 * queue.capacity + station.machines
    where = listed([*names], "stations") if names else "each station that has a limit"
    return Change(f"double the places at {where}", edits)


def shortest_first() -> Change:
    """Propose the dispatch rule "shortest processing time"."""
    return Change("start the shortest job first", {("control", "dispatch"): ["spt"]})


def by_due_date() -> Change:
    """Propose the dispatch rule "apparent tardiness cost with setups"."""
    return Change(
        f"use the dispatch rule {ATCS}, which follows due dates", {("control", "dispatch"): [ATCS]}
    )


def against_deadlock(plant: Plant) -> Iterator[Change]:
    """Yield the changes that could remove a deadlock from this plant."""
    if plant.control.admission == "free":
        yield Change("turn on the admission rule", {("control", "admission"): "safe"})
    if batches := [name for name, size in plant.control.batch.items() if size > 1]:
        yield Change(
            "make cards one at a time", {("control", "batch", part): 1 for part in batches}
        )
    for name, station in plant.stations.items():
        if station.waits_for_a_batch:
            edits: dict[KeyPath, Any] = {("stations", name, "batch", "least"): 1}
            yield Change(f"let {name} start without a full batch", edits)
    if (guarded := _room_instead_of_capacities(plant)).edits:
        yield guarded
    if (roomier := more_room(plant)).edits:
        yield roomier


def _room_instead_of_capacities(plant: Plant) -> Change:
    """Propose the same number of places as `room`, which the admission rule guards."""
    edits: dict[KeyPath, Any] = {}
    for name, station in plant.stations.items():
        queues = {"input": station.input.capacity, "output": station.output.capacity}
        if limits := {side: count for side, count in queues.items() if count is not None}:
            edits |= {("stations", name, side, "capacity"): None for side in limits}
            if station.room is None and not station.carousel:
                edits["stations", name, "room"] = sum(limits.values())
    if edits and plant.control.admission == "free":
        edits["control", "admission"] = "safe"
    return Change(
        "replace the queues' `capacity` with `room`, which the admission rule guards", edits
    )
