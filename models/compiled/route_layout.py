"""Lay out the parts' routes as the compiled engine's records: steps, options, setups and places."""

from collections import defaultdict
from ctypes import addressof
from graphlib import CycleError, TopologicalSorter

from controller.kernel.distributions import Uniform
from controller.kernel.streams import Source
from models.compiled import records
from models.compiled.compiler import Record
from models.compiled.memory import Memory, linked
from models.plant.rule_names import RANDOM, parse_rule
from models.plant.schema import Plant
from models.state.catalog import Part, Step


class Routes:
    """The record of each option of each step, and the groups in which jobs wait for places.

    `has_circle` says whether full stations could wait for each other.
    """

    def __init__(
        self,
        plant: Plant,
        parts: dict[str, Part],
        memory: Memory,
        stores: dict[str, Record],
        stations: dict[str, Record],
    ) -> None:
        self._plant, self._memory, self._stations = plant, memory, stations
        self._families: dict[str, int] = {}
        self._changes: dict[tuple[str, str], int] = {}  # by station and new family
        self.steps: dict[Step, Record] = {}
        self.groups: dict[str, list[Record]] = defaultdict(list)  # by station
        for name, part in parts.items():
            if part.route:
                self._add_route(part, stores[name])
        limited: dict[str, list[Step]] = defaultdict(list)
        for step in self.steps:
            limited[step.station] += [step] * step.needs_place
        for name, station in stations.items():
            station.groups = linked(self.groups[name])
            station.steps = memory.items(self.steps[step] for step in limited[name])
            if memory.run.has_options:
                station.bound_jobs = memory.new_list(records.Link)
                station.wanted_by = memory.new_list(records.Link)
        self.has_circle = _has_circle(limited)
        memory.run.checks_safety = self.has_circle and plant.control.admission == "safe"

    def family(self, name: str) -> int:
        """Return the number of a family, from 1."""
        return self._families.setdefault(name, len(self._families) + 1)

    def _add_route(self, part: Part, store: Record) -> None:
        before: tuple[Step, ...] = ()
        for stop, written in zip(part.route, self._plant.parts[part.name].route, strict=True):
            options = [self._add_step(part, store, each) for each in stop.alternatives]
            first = linked(options, "other")
            for option in options:
                option.first = first
            if stop.options:
                rules = written.choose or self._plant.control.option
                self._add_rules(options[0], rules, f"{part.name} {stop.number}")
            for step in before:
                self.steps[step].next = first
            store.route = store.route or first
            self._add_groups(stop, before)
            before = stop.alternatives

    def _add_step(self, part: Part, store: Record, step: Step) -> Record:
        memory = self._memory
        record = self.steps[step] = memory.new(
            records.Step,
            store=addressof(store),
            station=addressof(self._stations[step.station]),
            time=memory.stream(step.time),
            mean=step.mean,
            setup=memory.optional(step.setup),
            changes=self._changes_to(step),
            family=self.family(step.family),
            delay=memory.optional(step.delay),
            ahead=memory.items(self._stations[name] for name in step.ahead if name != step.station),
        )
        record.estimates[records.ESTIMATES.index("number")] = step.option
        rules = self._plant.stations[step.station].dispatch or self._plant.control.dispatch
        keys = _sort_keys(part, step)
        for index, rule in enumerate(rule for rule in dict.fromkeys(rules) if rule in keys):
            record.slopes[index], record.offsets[index] = keys[rule]
        return record

    def _changes_to(self, step: Step) -> int:
        """Return the address of the station's setups from other families to the step's family."""
        memory, key = self._memory, (step.station, step.family)
        if key not in self._changes:
            self._changes[key] = linked(
                memory.new(records.Change, family=self.family(old), time=memory.optional(time))
                for old, time in step.setups.items()
            )
        return self._changes[key]

    def _add_rules(self, first: Record, names: list[str], stream: str) -> None:
        memory, rules = self._memory, []
        memory.run.has_options = True
        for name in names:
            estimate, lowest = (RANDOM, True) if name == RANDOM else parse_rule("option rule", name)
            place = records.ESTIMATES.index(estimate)
            rules.append(memory.new(records.Rule, estimate=place, sign=1 if lowest else -1))
        first.rules = linked(rules)
        if RANDOM in names:
            first.stream = memory.stream(Source(f"{stream} option", Uniform(0, 1)))

    def _add_groups(self, stop: Step, before: tuple[Step, ...]) -> None:
        """Add a group for each claim with which a job can wait for a place at this stop."""
        memory = self._memory
        claims = [
            addressof(self.steps[step]) * step.needs_place * (not step.delay) for step in before
        ]
        for step in stop.alternatives:
            # A job that chooses again may come from a queue, where it has no claim.
            for claim in dict.fromkeys([*claims, 0] if stop.options or not before else claims):
                if step.needs_place:
                    group = memory.new(records.Group, claim=claim, jobs=memory.new_list())
                    group.step = addressof(self.steps[step])
                    self.groups[step.station].append(group)


def _sort_keys(part: Part, step: Step) -> dict[str, tuple[float, float]]:
    """Return the key of each dispatch rule: the amount for each piece, and the fixed amount."""
    fixed = step.fixed_left if part.lot else step.work_left
    return {
        "spt": (step.mean, 0.0),
        "lwkr": (step.work_left - fixed, fixed),
        "mwkr": (fixed - step.work_left, -fixed),
        "fewest-steps": (0.0, step.steps_left),
    }


def _has_circle(limited: dict[str, list[Step]]) -> bool:
    graph = {
        name: {ahead for step in steps for ahead in step.ahead} - {name}
        for name, steps in limited.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError:
        return True
    return False
