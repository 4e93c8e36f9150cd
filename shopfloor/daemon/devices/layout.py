"""Describes a model's floor to the emulator, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.kernel.distributions import Constant, Distribution, Uniforms
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from drivers.handshakes.wire import OPCODES, REWORK, SCRAP
from emulator.equipment import layout
from models.floor.model import FloorModel
from models.plant.carousels import carousel_plans
from models.plant.schema import Plant
from models.plant.tolerances import Measure
from models.plant.transport.track import TrackMap, start_segments
from shopfloor.daemon.devices.roads import roads_of

Opcodes = Mapping[str, Mapping[str, int]]  # by device, beyond the standard ones


@dataclass(frozen=True, repr=False)
class _InSeconds(Distribution):
    time: Distribution
    unit_s: float

    def __post_init__(self) -> None:
        pass

    def __repr__(self) -> str:
        return f"{self.time} × {self.unit_s:g} s"

    def moments(self) -> tuple[float, float]:
        mean, variance = self.time.moments()
        return mean * self.unit_s, variance * self.unit_s**2

    def sample(self, uniform: Uniforms) -> float:
        return self.time.sample(uniform) * self.unit_s


def layout_of(model: Model, opcodes: Opcodes | None = None) -> layout.Layout:
    """Return the emulator's layout of a plant or a block model, with all times in seconds."""
    if isinstance(model, FloorModel):
        return _plant_layout(model.plant)
    devices = (
        layout.BlockDevice(name, machines, _block_times(model, name, (opcodes or {}).get(name, {})))
        for name, machines in model.devices.items()
    )
    return layout.Layout(devices=tuple(devices), default_time=Constant(model.unit_s))


def _block_times(model: Model, device: str, opcodes: Mapping[str, int]) -> dict[int, Distribution]:
    """Return each opcode's time, from the first Pending with it. A function's time is unknown."""
    times: dict[int, Distribution] = {}
    for _, block in model.program.each(Pending):
        opcode = {**OPCODES, **opcodes}.get(block.op)
        if opcode and (block.device == device or callable(block.device)):
            takes = Constant(block.takes) if isinstance(block.takes, int | float) else block.takes
            if isinstance(takes, Distribution):
                times.setdefault(opcode, _InSeconds(takes, model.unit_s))
    return times


def _plant_layout(plant: Plant) -> layout.Layout:
    unit_s, stations, parts = plant.unit_s, plant.station_numbers(), plant.part_numbers()
    tended = set(plant.tended_stations())
    return layout.Layout(
        tuple(
            layout.Station(
                name,
                station.machines,
                stations[name],
                station.batch_size,
                station.set_up_for or "",
                name in tended,
            )
            for name, station in plant.stations.items()
        ),
        {
            (parts[name], number): _step(plant, name, number)
            for name, part in plant.parts.items()
            for number in range(1, len(part.route) + 1)
        },
        tuple(
            layout.Carousel(
                carousel.name,
                carousel.station,
                carousel.slots,
                carousel.ports,
                carousel.dock,
                carousel.turn * unit_s,
                carousel.transfer * unit_s,
            )
            for carousel in carousel_plans(plant).values()
        ),
        _transport(plant),
        default_time=Constant(unit_s),
        roads=roads_of(plant),
    )


def _step(plant: Plant, part: str, number: int) -> layout.Step:
    first, *others = (
        layout.Step(
            option.station,
            _InSeconds(option.time, plant.unit_s),
            _InSeconds(option.setup, plant.unit_s),
            option.scrap or 0.0,
            option.rework or 0.0,
            option.rework_from or number,
            plant.recipe_number(option),
            family := option.family or part,
            {
                old: _InSeconds(row[family], plant.unit_s)
                for old, row in plant.stations[option.station].setups.items()
                if family in row
            },
            in_lots=bool(plant.parts[part].lot),
            program=option.program,
            measures={name: _measure(each) for name, each in option.measures.items()},
        )
        for option in plant.parts[part].route[number - 1].alternatives
    )
    return replace(first, others=tuple(others))


def _measure(measure: Measure) -> layout.Measure:
    codes = {"scrap": SCRAP, "rework": REWORK}
    return layout.Measure(
        measure.spread.quantile,
        -math.inf if measure.low is None else measure.low,
        math.inf if measure.high is None else measure.high,
        codes[measure.below],
        codes[measure.above],
    )


def _transport(plant: Plant) -> layout.Track | layout.TimeTable | None:
    if (transport := plant.transport) is None:
        return None
    if transport.track:
        track = TrackMap(transport.track)
        times = {segment: time * plant.unit_s for segment, time in track.times.items()}
        start = start_segments(transport.track, transport.vehicles)
        return layout.Track(frozenset(track.edges), times, tuple(start))
    numbers = plant.station_numbers()
    trips = {
        (numbers[start], numbers[goal]): _InSeconds(time, plant.unit_s)
        for start, row in (transport.times or {}).items()
        for goal, time in row.items()
    }
    return layout.TimeTable(
        transport.vehicles,
        numbers[transport.home],
        trips,
        bool(transport.return_home),
        transport.capacity,
        transport.grippers or 0,
        _InSeconds(transport.handling, plant.unit_s),
        numbers[transport.scrap_station] if transport.scrap_station else 0,
    )
