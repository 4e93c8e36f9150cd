"""The changes that the advisor can propose. Each is a set of edits to keys of the plant file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from controller.kernel.distributions import Distribution
from models.analysis.rates import scv
from models.analysis.scope import KeyPath
from models.analysis.transport import track_of
from models.files.names import dotted
from models.plant.checks import plant_problems
from models.plant.schema import Plant, Step

TARGET_LOAD = 0.85  # added capacity should bring the load down to this
TARGET_CV = 0.5  # the coefficient of variation of a time that is made steadier
CARD_KEYS = ("cards", "tags", "stock", "buffers")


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


def steps_at(plant: Plant, station: str) -> Iterator[tuple[KeyPath, Step]]:
    """Yield each step that is made at the station, with its path in the plant file."""
    for name, part in plant.parts.items():
        for place, step in enumerate(part.route):
            if step.station == station:
                yield ("parts", name, "route", place), step


def _count_for_target_load(count: int, load: float) -> int:
    return max(count + 1, math.ceil(count * load / TARGET_LOAD))


def more_machines(plant: Plant, station: str, load: float) -> Change:
    """Propose at least one more machine, and enough to reach the target load."""
    current = plant.stations[station].machines
    count = _count_for_target_load(current, load)
    text = f"give {station} {count} machines instead of {current}"
    return Change(text, {("stations", station, "machines"): count})


def quicker_steps(plant: Plant, station: str, load: float) -> Change:
    """Propose step times that are at least 10% shorter, and reach the target load."""
    factor = min(round(TARGET_LOAD / load, 2), 0.9) or 0.01
    edits = {(*path, "time"): _scaled(step.time, factor) for path, step in steps_at(plant, station)}
    return Change(f"shorten the steps at {station} by {1 - factor:.0%}", edits)


def shorter_setups(plant: Plant, station: str) -> Change:
    """Propose half the setup time for each step at the station."""
    edits = {
        (*path, "setup"): _scaled(step.setup, 0.5)
        for path, step in steps_at(plant, station)
        if step.setup.moments()[0]
    }
    return Change(f"halve the setups at {station}", edits)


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


def more_room(plant: Plant) -> Change:
    """Propose twice the places at each station that has a limit."""
    edits: dict[KeyPath, Any] = {}
    for name, station in plant.stations.items():
        if station.carousel:
            edits["stations", name, "carousel", "slots"] = 2 * station.carousel.slots
        elif station.room is not None:
            edits["stations", name, "room"] = 2 * station.room + station.machines
    return Change("double the places at each station that has a limit", edits)


def shortest_first() -> Change:
    """Propose the dispatch rule "shortest processing time"."""
    return Change("start the shortest job first", {("control", "dispatch"): ["spt"]})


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
    if (roomier := more_room(plant)).edits:
        yield roomier
