"""Runs a vehicle's body on the cell's timeline: one drive or one transfer at a time."""

import math
import random
from collections.abc import Callable

from drivers.handshakes import wire
from emulator.equipment.agvs import Agv
from emulator.equipment.floor import Work, job_number
from emulator.equipment.layout import VEHICLE, Point
from emulator.equipment.timeline import Event
from emulator.plcs.mailbox import CellContext, Task

CHARGE_STEP = 5  # a charging vehicle reports each multiple of this many percent


class Motion:
    """Starts, ends and interrupts what the body does. A start may raise `Violation`."""

    def __init__(self, context: CellContext, body: Agv, on_charge: Callable[[], None]) -> None:
        self._context, self._timeline, self._body = context, context.timeline, body
        self._on_charge = on_charge
        self._rng = random.Random(f"{context.seed} {body.name}").random
        self._event: Event | None = None  # the end of the drive or the transfer
        self._transfer: tuple[Work, Task] | None = None
        self._charge_event: Event | None = None
        self._began = self._charged_until = 0.0

    @property
    def is_busy(self) -> bool:
        """Return whether the vehicle drives, picks or drops."""
        return self._event is not None

    @property
    def is_driving(self) -> bool:
        """Return whether the vehicle drives."""
        return self._event is not None and self._transfer is None

    @property
    def handled_job(self) -> int | None:
        """Return the job that the vehicle picks or drops at this moment."""
        return job_number(self._transfer[1].args) if self._transfer else None

    @property
    def position(self) -> Point | None:
        """Return where the vehicle is at this moment."""
        return self._body.position(self._since(self._began) if self.is_driving else 0)

    def drive(self, goal: str, then: Callable[[], None]) -> None:
        """Drive to the next node on the way to the goal."""
        seconds = self._body.set_out(goal)

        def arrive() -> None:
            self._event = None
            self._body.arrive(seconds)
            then()

        self._wait(seconds, arrive)

    def transfer(self, is_pick: bool, job: int, station: str, then: Callable[[], None]) -> None:
        """Pick or drop a job."""
        work = self._body.transfer(is_pick, job, station, self._rng)
        next(work)  # the expected total
        self._transfer = work, self._record(is_pick, job, station)

        def complete() -> None:
            next(work, None)
            self._end_transfer(wire.DONE)
            then()

        self._wait(next(work), complete)

    def transfer_by_hand(self, is_pick: bool, job: int, station: str) -> None:
        """Put a job on the vehicle or take it off at once."""
        self._body.transfer_by_hand(is_pick, job, station)
        task = self._record(is_pick, job, station)
        task.end, task.result, task.by_hand = task.start, wire.DONE, True

    def stop(self) -> None:
        """Stop at once. A transfer then has no effect, and a drive ends between two nodes."""
        if self._event:
            self._event.action = None
            self._event = None
            if self._transfer:
                self._end_transfer(wire.INTERRUPTED)
            else:
                self._body.halt(self._since(self._began))

    def start_charging(self) -> None:
        """Begin to charge, unless the vehicle charges already."""
        if not self._body.is_charging:
            self._body.connect_charger()
            self._charged_until = self._timeline.now
            self._plan_charge()

    def stop_charging(self) -> None:
        """End the charging, if there is any."""
        if self._body.is_charging:
            self._count_charge()
        self._body.is_charging = False
        if self._charge_event:
            self._charge_event.action = None

    def _count_charge(self) -> None:
        self._body.charge(self._since(self._charged_until))
        self._charged_until = self._timeline.now

    def _plan_charge(self) -> None:
        level, full_s = self._body.battery, self._body.roads.battery.charges_in
        if level < 100 and full_s < math.inf:
            # The small excess keeps rounding from leaving the level just below the step.
            seconds = (CHARGE_STEP - level % CHARGE_STEP + 1e-3) / 100 * full_s
            self._charge_event = self._timeline.after(seconds / self._context.speed, self._charged)

    def _charged(self) -> None:
        self._count_charge()
        self._plan_charge()
        self._on_charge()

    def _wait(self, seconds: float, action: Callable[[], None]) -> None:
        self._began = self._timeline.now
        self._event = self._timeline.after(seconds / self._context.speed, action)

    def _since(self, time: float) -> float:
        """Return the seconds of plant time since this time of the clock."""
        return (self._timeline.now - time) * self._context.speed

    def _record(self, is_pick: bool, job: int, station: str) -> Task:
        args = job >> 16, job & 0xFFFF, self._body.station_numbers[station], 0, 0, 0
        opcode = wire.OPCODES["load" if is_pick else "unload"]
        task = Task(VEHICLE, self._body.number, opcode, args, self._timeline.now)
        self._context.tasks.append(task)
        return task

    def _end_transfer(self, result: int) -> None:
        assert self._transfer
        (work, task), self._transfer, self._event = self._transfer, None, None
        work.close()
        task.end, task.result = self._timeline.now, result
