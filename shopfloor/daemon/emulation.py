"""Handing a model's floor to the emulator as data, and being its operator's hands."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from controller.errors import BadInput
from controller.kernel.distributions import Constant, Distribution, Uniforms
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.live.history import Event
from drivers.handshakes.wire import OPCODES
from emulator.cell import Cell
from emulator.equipment import layout
from models.floor.model import FloorModel
from models.plant.carousels import carousel_plans
from models.plant.schema import Plant
from models.plant.transport.track import TrackMap, start_segments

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
    if isinstance(model, FloorModel):
        return _plant_layout(model.plant)
    devices = (
        layout.BlockDevice(name, machines, _block_times(model, name, (opcodes or {}).get(name, {})))
        for name, machines in model.devices.items()
    )
    return layout.Layout(devices=tuple(devices), default_time=Constant(model.unit_s))


def _block_times(model: Model, device: str, opcodes: Mapping[str, int]) -> dict[int, Distribution]:
    """By opcode, from the first Pending that has it. A time that a function gives is not known."""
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
    return layout.Layout(
        tuple(
            layout.Station(name, it.machines, stations[name], it.batch.size if it.batch else 1)
            for name, it in plant.stations.items()
        ),
        {
            (parts[name], number): layout.Step(
                step.station,
                _InSeconds(step.time, unit_s),
                _InSeconds(step.setup, unit_s),
                step.scrap or 0.0,
                step.rework or 0.0,
                step.rework_from or number,
            )
            for name, part in plant.parts.items()
            for number, step in enumerate(part.route, 1)
        },
        tuple(
            layout.Carousel(
                it.name,
                it.station,
                it.slots,
                it.ports,
                it.dock,
                it.turn * unit_s,
                it.transfer * unit_s,
            )
            for it in carousel_plans(plant).values()
        ),
        _transport(plant),
        default_time=Constant(unit_s),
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
    home = numbers[transport.home]
    return layout.TimeTable(
        transport.vehicles, home, trips, bool(transport.return_home), transport.capacity
    )


class Hands:
    """A listener for a dry run: what the operator says was done by hand is done to the emulator."""

    def __init__(self, cell: Cell, opcodes: Opcodes | None = None) -> None:
        self.cell = cell
        self.opcodes = opcodes or {}
        self.removed: set[tuple[int, int]] = set()  # each job's two words

    def __call__(self, event: Event) -> None:
        data = event.data
        # What cannot be done is left undone, and the next command shows that as a violation.
        with suppress(BadInput):
            if event.kind == "job" and data["state"] == "scrapped":
                self.remove(data["job"])
            elif event.kind == "act" and data["refusal"] is None:
                if data["act"] == "resolve" and data["args"]["how"] == "done":
                    self.finish(*(data["args"][key] for key in ("resource", "op", "args")))
                elif data["act"] == "locate":
                    self.put(data["args"]["vehicle"], data["args"]["at"])

    def remove(self, job: int) -> None:
        self.removed.add(words(job))
        self.cell.remove_job(job)

    def finish(self, resource: str, op: str, args: list[int]) -> None:
        if op == "drive" and tuple(args[:2]) in self.removed:  # its load was scrapped on the way
            args = [0, 0, *args[2:]]
        device, _, machine = resource.rpartition(".")
        if opcode := {**OPCODES, **self.opcodes.get(device, {})}.get(op):
            self.cell.plc(device, int(machine)).finish_by_hand(opcode, args)

    def put(self, vehicle: str, at: str) -> None:
        if isinstance(self.cell.layout.transport, layout.Track):
            place = int(at) if at.isdigit() else 0
        else:
            place = next(it.number for it in self.cell.layout.stations if it.name == at)
        self.cell.put_vehicle(int(vehicle.rpartition(".")[2]), place)
