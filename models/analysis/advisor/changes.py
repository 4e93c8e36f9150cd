"""Changes to a plant, each as the keys of its file that are edited."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from controller.kernel.distributions import Distribution
from models.analysis.rates import scv
from models.analysis.scope import KeyPath
from models.files.names import dotted
from models.plant.checks import plant_problems
from models.plant.schema import Plant, Step

EASY_LOAD = 0.85  # what added capacity aims at
CALM_CV = 0.5
CARD_KEYS = ("cards", "tags", "stock", "buffers")


@dataclass(frozen=True)
class Change:
    text: str
    edits: dict[KeyPath, Any] = field(compare=False)

    def keys(self) -> dict[str, Any]:
        return {dotted(*path): value for path, value in self.edits.items()}

    def applied(self, plant: Plant) -> Plant | str:
        """The changed plant, or why there can be none."""
        data = _editable(plant)
        for (*tables, key), value in self.edits.items():
            table: Any = data
            for name in tables:
                table = table[name]
            table[key] = value
        try:
            changed = Plant.model_validate(data)
        except ValueError:
            return "it passes a limit of the plant file"
        return next(iter(plant_problems(changed)), changed)


def together(several: Iterable[Change]) -> Change:
    edits = {it.text: it.edits for it in several}
    return Change(", and ".join(edits), {k: v for it in edits.values() for k, v in it.items()})


def _editable(value: Any) -> Any:
    if isinstance(value, BaseModel | dict):
        return {key: _editable(item) for key, item in dict(value).items()}
    return [*map(_editable, value)] if isinstance(value, list) else value


def _time(mean: float, cv: float) -> float | str:
    if cv < 1e-9 or mean < 1e-12:
        return float(f"{mean:.4g}")
    return f"lognormal({mean:.6g}, {mean * cv:.4g})"


def _scaled(time: Distribution, factor: float) -> float | str:
    """Of the same kind, so that it meets the same luck."""
    if time.name not in ("constant", "geometric"):
        fields = {key: it * factor ** (key != "shape") for key, it in vars(time).items()}
        return repr(type(time)(**{key: float(f"{it:.4g}") for key, it in fields.items()}))
    return _time(time.moments()[0] * factor, math.sqrt(scv(time)))


def steps_at(plant: Plant, station: str) -> Iterator[tuple[KeyPath, Step]]:
    for name, part in plant.parts.items():
        for place, step in enumerate(part.route):
            if step.station == station:
                yield ("parts", name, "route", place), step


def _enough(count: int, load: float) -> int:
    return max(count + 1, math.ceil(count * load / EASY_LOAD))


def more_machines(plant: Plant, station: str, load: float) -> Change:
    now = plant.stations[station].machines
    count = _enough(now, load)
    text = f"give {station} {count} machines instead of {now}"
    return Change(text, {("stations", station, "machines"): count})


def quicker_steps(plant: Plant, station: str, load: float) -> Change:
    factor = min(round(EASY_LOAD / load, 2), 0.9) or 0.01
    edits = {(*path, "time"): _scaled(it.time, factor) for path, it in steps_at(plant, station)}
    return Change(f"shorten the steps at {station} by {1 - factor:.0%}", edits)


def shorter_setups(plant: Plant, station: str) -> Change:
    edits = {
        (*path, "setup"): _scaled(step.setup, 0.5)
        for path, step in steps_at(plant, station)
        if step.setup.moments()[0]
    }
    return Change(f"halve the setups at {station}", edits)


def shorter_repairs(plant: Plant, station: str) -> Change:
    failures = plant.stations[station].failures
    assert failures
    edits: dict[KeyPath, Any] = {
        ("stations", station, "failures", "repair"): _scaled(failures.repair, 0.5)
    }
    return Change(f"halve the repair time at {station}", edits)


def steadier_steps(plant: Plant, station: str) -> Change:
    edits = {
        (*path, "time"): _time(step.time.moments()[0], CALM_CV)
        for path, step in steps_at(plant, station)
        if scv(step.time) > CALM_CV**2
    }
    return Change(f"steady the times at {station} to an sd of half their mean", edits)


def steadier_demand(part: str, every: Distribution) -> Change:
    edits: dict[KeyPath, Any] = {("demand", part, "every"): _time(every.moments()[0], CALM_CV)}
    return Change(f"level the orders for {part}, to an sd of half their mean interval", edits)


def more_vehicles(plant: Plant, load: float) -> Change:
    assert plant.transport
    now = plant.transport.vehicles
    count = _enough(now, load)
    edits: dict[KeyPath, Any] = {("transport", "vehicles"): count}
    if (track := plant.transport.track) and track.start:
        segments = dict.fromkeys([*track.start, *(it for lane in track.lanes for it in lane)])
        edits["transport", "track", "start"] = list(segments)[:count]
    return Change(f"run {count} vehicles instead of {now}", edits)


def more_of(plant: Plant, resource: str, load: float) -> Change:
    now = plant.resources[resource].count
    count = _enough(now, load)
    return Change(
        f"have {count} of {resource} instead of {now}", {("resources", resource, "count"): count}
    )


def more_deliveries(part: str, every: Distribution, load: float) -> Change:
    factor = EASY_LOAD / load
    edits: dict[KeyPath, Any] = {("supply", part, "every"): _scaled(every, factor)}
    return Change(f"have {part} delivered {1 / factor:.2f} times as often", edits)


def scaled_cards(plant: Plant, factor: float) -> Change:
    """Whichever of the policy's keys limit the jobs and the stock."""
    tables = {key: getattr(plant.control, key) for key in CARD_KEYS}
    edits: dict[KeyPath, Any] = {
        ("control", key, part): math.ceil(max(count, key == "buffers") * factor)
        for key, table in tables.items()
        for part, count in table.items()
    }
    used = " and ".join(key for key, table in tables.items() if table)
    verb = {0.5: "halve the", 2: "double the"}.get(factor, f"use {factor:g} times the")
    return Change(f"{verb} {used}", edits)


def more_room(plant: Plant) -> Change:
    edits: dict[KeyPath, Any] = {}
    for name, station in plant.stations.items():
        if station.carousel:
            edits["stations", name, "carousel", "slots"] = 2 * station.carousel.slots
        elif station.room is not None:
            edits["stations", name, "room"] = 2 * station.room + station.machines
    return Change("double the jobs that each limited station holds", edits)


def shortest_first() -> Change:
    return Change("start the shortest job first", {("control", "dispatch"): ["spt"]})


def against_deadlock(plant: Plant) -> Iterator[Change]:
    if plant.control.admission == "free":
        yield Change("put the admission rule back", {("control", "admission"): "safe"})
    if batches := [name for name, size in plant.control.batch.items() if size > 1]:
        yield Change("make cards one by one", {("control", "batch", it): 1 for it in batches})
    for name, station in plant.stations.items():
        if station.waits_for_a_batch:
            edits: dict[KeyPath, Any] = {("stations", name, "batch", "least"): 1}
            yield Change(f"let {name} start without a full batch", edits)
    if (roomier := more_room(plant)).edits:
        yield roomier
