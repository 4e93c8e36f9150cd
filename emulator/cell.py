"""The emulator's core: a floor and its PLCs, with no I/O.

A `Cell` builds one piece of equipment for each machine, carousel and vehicle of a `Layout`, and one
`Plc` in front of each. A server reads and writes the PLCs' mailboxes. A PLC passes each command to
its equipment, which moves the jobs on the shared `Floor`. If the equipment could not obey in
reality, the task ends with a fault code, and the cell records a violation.

On a layout of nodes and edges, the vehicles have no mailboxes. Each is a `Vda5050Vehicle`, with
which a server exchanges messages, and a `Referee` watches their traffic.

Nothing runs in the background. Each call first reads the caller's clock, and runs the events that
have become due. So the same cell works in real time and in a test's virtual time. A caller that
must see each change at once calls `advance` at `next_event_time`.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence

from controller.errors import BadInput, Refused, unknown
from drivers.handshakes.wire import DONE, OPCODES
from emulator.equipment.agvs import Agv
from emulator.equipment.carousels import Turntable
from emulator.equipment.floor import Equipment, Floor, Place, job_number
from emulator.equipment.layout import VEHICLE, Layout, TimeTable, Track
from emulator.equipment.machines import BlockMachine, Machine
from emulator.equipment.referee import Referee
from emulator.equipment.timeline import Timeline
from emulator.equipment.vehicles import TableVehicle, TrackVehicle, Vehicle, track_net
from emulator.plcs.gauge import Gauge, stations_that_measure
from emulator.plcs.mailbox import CellContext, Plc, Task
from emulator.plcs.programs import Programs, stations_with_programs
from emulator.plcs.vda5050.vehicle import Vda5050Vehicle

_OPCODES_WITH_A_JOB = {
    OPCODES[name] for name in ("process", "take", "give", "drive", "load", "unload")
}


class Cell:
    """Holds the emulated equipment and its PLCs.

    `speed` divides the task times, but heartbeats follow the clock. `history` limits the length of
    `tasks` and `left`, and None sets no limit.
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
            raise BadInput(f"The speed {speed} is not valid. Give a number above 0.")
        self.layout = layout
        self._timeline, self._floor = Timeline(clock), Floor(history)
        self._context = CellContext(self._timeline, self._floor, speed, seed, deque(maxlen=history))
        self._equipment = _build_equipment(self._floor, layout)
        self.plcs = {
            place: Plc(self._context, place, equipment)
            for place, equipment in self._equipment.items()
        }
        for station in stations_with_programs(layout):
            programs = Programs(layout, station.name)
            for machine in range(1, station.machines + 1):
                self.plcs[station.name, machine].programs = programs
        measuring = stations_that_measure(layout)
        for plc in self.plcs.values():
            plc.gauge = Gauge(layout, plc.device) if plc.device in measuring else None
        self.referee = Referee(layout.roads) if layout.roads else None
        self.fleet: dict[int, Vda5050Vehicle] = {}  # by number; empty unless there are roads
        if self.referee:
            for number in range(1, len(self.referee.roads.start) + 1):
                body = Agv(self._floor, self.referee, layout, number)
                self.fleet[number] = Vda5050Vehicle(self._context, body)

    def plc(self, device: str, machine: int = 1) -> Plc:
        """Return the PLC of a device's machine. Machines are numbered from 1."""
        if (device, machine) in self.plcs:
            return self.plcs[device, machine]
        counts = self.layout.mailboxes()
        if device in counts:
            raise BadInput(
                f"The device {device} has no machine {machine}. Give a number from 1 to "
                f"{counts[device]}."
            )
        raise BadInput(unknown("device", device, counts))

    def advance(self) -> None:
        """Run the events that are due by the clock."""
        self._timeline.advance()

    @property
    def time(self) -> float:
        """Return the clock's time at the last `advance`."""
        return self._timeline.now

    @property
    def next_event_time(self) -> float | None:
        """Return the clock's time of the next event, or None if no event is scheduled."""
        return self._timeline.next_time()

    @property
    def violations(self) -> list[str]:
        """Return a message for each command that the equipment could not obey."""
        self.advance()
        return self._context.violations

    @property
    def tasks(self) -> list[Task]:
        """Return the tasks in the order in which they started."""
        self.advance()
        return list(self._context.tasks)

    @property
    def left(self) -> list[int]:
        """Return the jobs that left by the gate, or that ended their route if there is none."""
        self.advance()
        return list(self._floor.left)

    @property
    def jobs(self) -> dict[int, Place]:
        """Return the place of each job. A moving job is still at the place that it came from."""
        self.advance()
        return dict(self._floor.places)

    def position(self, device: str, machine: int = 1) -> int:
        """Return a carousel's offset, or a vehicle's segment or station."""
        self.plc(device, machine)
        self.advance()
        return self._equipment[device, machine].data

    def remove_job(self, job: int) -> None:
        """Take a job off the floor by hand. A task that is handling it is interrupted."""
        self.advance()
        if self._floor.activity(job):
            for plc in self.plcs.values():
                task = plc.running
                if task and task.opcode in _OPCODES_WITH_A_JOB and job_number(task.args) == job:
                    plc.interrupt()
        for vehicle in self.fleet.values():
            vehicle.give_up(job)
        self._floor.forget(job)
        self.advance()  # a vehicle reports that its load is gone

    def finish_by_hand(
        self, device: str, machine: int, opcode: int, args: Sequence[int], result: int = DONE
    ) -> None:
        """Do a task at once. At a station, the `result` may be a verdict of scrap or rework."""
        plc, equipment = self.plc(device, machine), self._equipment[device, machine]
        if result == DONE or not isinstance(equipment, Machine):
            plc.finish_by_hand(opcode, args)
            return
        equipment.expect(result)
        try:
            plc.finish_by_hand(opcode, args)
        finally:
            equipment.expect(DONE)
        self._context.tasks[-1].result = result

    def scrap_piece(self, device: str, machine: int, args: Sequence[int]) -> None:
        """Take the piece of a stopped command "process" out of its lot, unless it was made."""
        self.plc(device, machine).interrupt()
        equipment = self._equipment[device, machine]
        if isinstance(equipment, Machine):
            equipment.scrap_piece(args)

    def accept_partly_made(self, is_partly_made: Callable[[int], bool]) -> None:
        """Let the jobs that the function names start at any step, and at any station."""
        self._floor.is_partly_made = is_partly_made

    def accept_unnamed_machines(self) -> None:
        """Let commands name no machine at a tended station, as for jobs from release 0.1.0."""
        self._floor.allows_unnamed_machines = True

    def put_vehicle(self, number: int, at: int) -> None:
        """Put a vehicle and its load on a segment or at a station. 0 takes the vehicle off."""
        plc, vehicle = self.plc(VEHICLE, number), self._equipment[VEHICLE, number]
        assert isinstance(vehicle, Vehicle)
        plc.interrupt()
        if activity := self._floor.activity((VEHICLE, number)):
            raise Refused(f"{VEHICLE}.{number} is {activity}. Wait until that has ended.")
        vehicle.put(at)
        plc.publish()


def _build_equipment(floor: Floor, layout: Layout) -> dict[Place, Equipment]:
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
        case TimeTable() as table if not layout.roads:
            for number in range(1, table.vehicles + 1):
                equipment[VEHICLE, number] = TableVehicle(floor, number, table, layout)
    return equipment
