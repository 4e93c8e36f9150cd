"""The emulator's core: a floor and its PLCs, on a clock of the caller's, with no I/O."""

import math
from collections import deque
from collections.abc import Callable

from controller.errors import BadInput, Refused, unknown
from drivers.handshakes.wire import OPCODES
from emulator.equipment.carousels import Turntable
from emulator.equipment.floor import Equipment, Floor, Place, job_number
from emulator.equipment.layout import VEHICLE, Layout, TimeTable, Track
from emulator.equipment.machines import BlockMachine, Machine
from emulator.equipment.timeline import Timeline
from emulator.equipment.vehicles import TableVehicle, TrackVehicle, Vehicle, track_net
from emulator.plcs.mailbox import Plc, Shared, Task

_WITH_A_JOB = {OPCODES[name] for name in ("process", "take", "give", "drive")}


class Cell:
    """Nothing runs in the background: each call first catches up with `clock`.

    `speed` divides task times; heartbeats keep to the clock. `history` bounds `tasks` and `left`,
    and None keeps all.
    """

    def __init__(
        self,
        layout: Layout,
        clock: Callable[[], float],
        speed: float = 1,
        seed: int = 0,
        history: int | None = 10_000,
    ) -> None:
        if not 0 < speed < math.inf:
            raise BadInput(f"the speed is {speed}; give a number above 0")
        self.layout = layout
        self._timeline, self._floor = Timeline(clock), Floor(history)
        self._shared = Shared(self._timeline, self._floor, speed, seed, deque(maxlen=history))
        self._equipment = _equip(self._floor, layout)
        self.plcs = {place: Plc(self._shared, place, it) for place, it in self._equipment.items()}

    def plc(self, device: str, machine: int = 1) -> Plc:
        if (device, machine) in self.plcs:
            return self.plcs[device, machine]
        counts = self.layout.mailboxes()
        if device in counts:
            raise BadInput(f"{device} has no machine {machine}; give 1 to {counts[device]}")
        raise BadInput(unknown("device", device, counts))

    def advance(self) -> None:
        self._timeline.advance()

    @property
    def time(self) -> float:
        """By the clock, when it last caught up."""
        return self._timeline.now

    @property
    def next_event_time(self) -> float | None:
        """When, by the clock, `advance` next has something to do."""
        return self._timeline.next_time()

    @property
    def violations(self) -> list[str]:
        self.advance()
        return self._shared.violations

    @property
    def tasks(self) -> list[Task]:
        """In the order that they started."""
        self.advance()
        return list(self._shared.tasks)

    @property
    def left(self) -> list[int]:
        """The jobs that went out by the gate, or ended their route where there is none."""
        self.advance()
        return list(self._floor.left)

    @property
    def jobs(self) -> dict[int, Place]:
        """Where each job is. One in motion is where it came from."""
        self.advance()
        return dict(self._floor.places)

    def position(self, device: str, machine: int = 1) -> int:
        """A carousel's offset, or a vehicle's segment or station."""
        self.plc(device, machine)
        self.advance()
        return self._equipment[device, machine].data

    def remove_job(self, job: int) -> None:
        """Take a job off the floor by hand. A task that is handling it is interrupted."""
        self.advance()
        if self._floor.doing(job):
            for plc in self.plcs.values():
                task = plc.running
                if task and task.opcode in _WITH_A_JOB and job_number(task.args) == job:
                    plc.interrupt()
        self._floor.forget(job)

    def put_vehicle(self, number: int, at: int) -> None:
        """Set a vehicle, with its load, on a segment or at a station. 0 takes it off."""
        plc, vehicle = self.plc(VEHICLE, number), self._equipment[VEHICLE, number]
        assert isinstance(vehicle, Vehicle)
        plc.interrupt()
        if doing := self._floor.doing((VEHICLE, number)):
            raise Refused(f"{VEHICLE}.{number} is {doing}; wait until that has ended")
        vehicle.put(at)
        plc.publish()


def _equip(floor: Floor, layout: Layout) -> dict[Place, Equipment]:
    equipment: dict[Place, Equipment] = {}
    for station in layout.stations:
        for number in range(1, station.machines + 1):
            equipment[station.name, number] = Machine(floor, layout, station, number)
    for device in layout.devices:
        for number in range(1, device.machines + 1):
            equipment[device.name, number] = BlockMachine(layout, device)
    for carousel in layout.carousels:
        equipment[carousel.name, 1] = Turntable(floor, carousel, equipment)
    match layout.transport:
        case Track() as track:
            net = track_net(track)
            for number in range(1, len(track.start) + 1):
                equipment[VEHICLE, number] = TrackVehicle(floor, number, track, net)
        case TimeTable() as table:
            for number in range(1, table.vehicles + 1):
                equipment[VEHICLE, number] = TableVehicle(floor, number, table, layout)
    return equipment
