"""The PLC's half of the mailbox handshake, for one machine, carousel or vehicle."""

import math
import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from controller.errors import BadInput, Refused
from drivers.handshakes import wire
from emulator.equipment.floor import Equipment, Floor, Place, Violation, Work, label
from emulator.equipment.timeline import Event, Timeline
from emulator.plcs.tearing import Tearing

# The emulator's own fault codes
VIOLATION = 900
JAM = 901

FIRST_BOOT = 1
BEATS_A_SECOND = 4
_NAMES = {opcode: name for name, opcode in wire.OPCODES.items()}


@dataclass(slots=True)
class Task:
    """A command that was started, no-ops aside. Times are the clock's."""

    device: str
    machine: int
    opcode: int
    args: tuple[int, ...]  # all six
    start: float
    end: float | None = None
    result: int | None = None
    by_hand: bool = False


@dataclass(slots=True)
class Shared:
    """What all the PLCs of a cell have in common."""

    timeline: Timeline
    floor: Floor
    speed: float
    seed: int
    tasks: deque[Task]
    violations: list[str] = field(default_factory=list)


class Plc:
    """One mailbox. Reading, writing and each injected fault first catch up with the clock."""

    def __init__(self, shared: Shared, place: Place, equipment: Equipment) -> None:
        self.device, self.machine = self._place = place
        self.changes = 0  # counts what a controller would want to hear of; heartbeats are not
        self.watchers: list[Callable[[], None]] = []  # told of each; they must not call back in
        self._shared, self._timeline, self._equipment = shared, shared.timeline, equipment
        self._luck = random.Random(f"{shared.seed} {label(place)}").random
        self.tearing: Tearing | None = None  # with it, a read may mix old and new words
        self._device_number: int | None = None  # version 2 of the mailbox has one
        self._words = self._blank(FIRST_BOOT)
        self._shown = self._words[wire.VERSION :]
        self._heard_at = -math.inf
        self._frozen_beat: int | None = None
        self._task: Task | None = None  # the latest
        self._work: Work | None = None
        self._result = wire.DONE  # of that work, if it runs to its end
        self._event: Event | None = None
        self._jam: int | None = None  # the code that the next or the running task ends in
        self._jam_at = math.inf
        self._blind = False

    def blind(self, equipment: Equipment) -> None:
        """Its commands will not say which job they are for, so it works apart from the floor."""
        self._equipment, self._blind = equipment, True

    def use_version_2(self, device_number: int) -> None:
        """Load the program for version 2 of the mailbox. Do this while the machine is idle."""
        self._device_number = device_number
        self._words = self._blank(self._words[wire.BOOT])
        self.publish()

    @property
    def time(self) -> float:
        """Return the clock's time at which the cell last caught up."""
        return self._timeline.now

    @property
    def controller_heartbeat(self) -> int:
        return self._words[wire.HEARTBEAT]

    @property
    def frozen(self) -> bool:
        return self._frozen_beat is not None

    def _blank(self, boot: int) -> list[int]:
        words = [0] * wire.MAILBOX_WORDS
        words[wire.VERSION], words[wire.BOOT] = 1, boot
        if self._device_number is not None:
            words[wire.VERSION], words[wire.DEVICE] = 2, self._device_number
        words[wire.DATA] = self._equipment.data
        return words

    @property
    def next_event_time(self) -> float | None:
        return self._event.time if self._event else None

    def read(self, offset: int = 0, count: int = wire.MAILBOX_WORDS) -> list[int]:
        self._timeline.advance()
        words = self._words[:]
        if self.tearing:
            words[wire.VERSION :] = self.tearing.read(words[wire.VERSION :], self._timeline.now)
        words[wire.PLC_HEARTBEAT] = self._beat()
        return words[offset : offset + count]

    def _beat(self) -> int:
        if self._frozen_beat is not None:
            return self._frozen_beat
        return int(self._timeline.now * BEATS_A_SECOND) & 0xFFFF

    def write(self, offset: int, values: Sequence[int]) -> None:
        if not 0 <= offset <= wire.VERSION - len(values):
            raise Refused(f"only words 0 to {wire.VERSION - 1} of a mailbox can be written")
        self._timeline.advance()
        beat = self._words[wire.HEARTBEAT]
        self._words[offset : offset + len(values)] = values
        if self._words[wire.HEARTBEAT] != beat:
            self._heard_at = self._timeline.now
        self._scan()
        self._timeline.advance()  # a task of no duration shows as finished at once

    # The PLC's program

    def _scan(self) -> None:
        words = self._words
        if self._frozen_beat is not None:
            return
        if self._work is None:
            expected = wire.successor(words[wire.ACCEPTED])
            if (
                words[wire.SEQUENCE] == words[wire.SEQUENCE_AGAIN] == expected
                and words[wire.BOOT_SEEN] == words[wire.BOOT]
                and self._timeline.now - self._heard_at <= wire.HEARTBEAT_TIMEOUT_S
                and (self._device_number is None or self._is_whole_and_for_us())
            ):
                self._accept()
        if self._work is not None and words[wire.ABORT] == words[wire.ACCEPTED]:
            self._finish(wire.ABORTED)

    def _is_whole_and_for_us(self) -> bool:
        words = self._words
        is_whole = words[wire.COMMAND_CHECK] == wire.command_check(words)
        return is_whole and words[wire.DEVICE_MEANT] == self._device_number

    def _accept(self) -> None:
        words = self._words
        if self._device_number is not None:
            words[wire.ACCEPTED_COMMANDER] = words[wire.COMMANDER]
        opcode, args = words[wire.OPCODE], tuple(words[wire.ARGS : wire.SEQUENCE_AGAIN])
        words[wire.ACCEPTED_OPCODE], words[wire.ACCEPTED] = opcode, words[wire.SEQUENCE]
        if not self._blind:
            self._shared.floor.commanded.add(self.device)
        if opcode == wire.NO_OP:
            self._finish(wire.DONE)
            return
        self._task = Task(self.device, self.machine, opcode, args, self._timeline.now)
        self._shared.tasks.append(self._task)
        self._result = self._equipment.foresee(opcode, args, self._luck)
        self._work = self._equipment.obey(opcode, args, self._luck)
        self._step(first=True)

    def _step(self, first: bool = False) -> None:
        """Let the work go on to its next wait."""
        assert self._work is not None
        now, speed = self._timeline.now, self._shared.speed
        try:
            if first:
                self._plan_jam(next(self._work) / speed)
            wait_s = next(self._work, None)
        except Violation as violation:
            self._report(violation)
            self._finish(VIOLATION)
            return
        if wait_s is None and self._jam is None:
            self._finish(self._result)
        elif wait_s is None or now + wait_s / speed > self._jam_at:
            self._wait(max(self._jam_at - now, 0), self._jammed)
        else:
            self._wait(wait_s / speed, self._step)

    def _plan_jam(self, expected_s: float) -> None:
        if self._jam is None:
            self._jam_at = math.inf
        else:
            self._jam_at = self._timeline.now + expected_s / 2 if expected_s else -math.inf

    def _wait(self, delay_s: float, action: Callable[[], None]) -> None:
        self._event = self._timeline.after(delay_s, action)
        self.publish()

    def _jammed(self) -> None:
        code, self._jam = self._jam, None
        self._finish(code or JAM)

    def _report(self, violation: Violation) -> None:
        assert self._task is not None
        name = _NAMES.get(self._task.opcode, f"opcode {self._task.opcode}")
        self._shared.violations.append(
            f"{label(self._place)} {name} {list(self._task.args)}: {violation}"
        )

    def _stop_work(self, result: int) -> None:
        if self._work is None or self._task is None:
            return
        self._work.close()
        if self._event:
            self._event.action = None
        self._work = self._event = None
        self._task.end, self._task.result = self._timeline.now, result

    def _finish(self, result: int) -> None:
        self._stop_work(result)
        self._words[wire.RESULT], self._words[wire.FINISHED] = result, self._words[wire.ACCEPTED]
        self.publish()
        self._scan()

    def publish(self) -> None:
        """Show the equipment's state, and tell the watchers of any change."""
        self._words[wire.DATA] = self._equipment.data
        if self._device_number is not None:
            self._words[wire.STATUS_CHECK] = wire.status_check(self._words[wire.VERSION :])
        shown = self._words[wire.VERSION :]
        if shown != self._shown:
            if self.tearing:
                self.tearing.changed(self._shown, self._timeline.now)
            self._shown = shown
            self.changes += 1
            for watcher in self.watchers[:]:
                watcher()

    # Injected faults

    def jam(self, code: int = JAM) -> None:
        """The running task ends in this fault code now; or else the next does, half way."""
        if not wire.DONE < code < wire.ABORTED:
            raise BadInput(f"{code} is no fault code; give one from 1 to {wire.ABORTED - 1}")
        self._timeline.advance()
        self._jam = code
        if self._work is not None:
            self._jammed()

    def freeze(self, frozen: bool = True) -> None:
        """The heartbeat stands still and commands go unheeded. A running task runs to its end."""
        self._timeline.advance()
        self._frozen_beat = self._beat() if frozen else None
        self._scan()

    def warm_restart(self) -> None:
        """The registers survive, and a running task ends as interrupted."""
        self._timeline.advance()
        self._heard_at = -math.inf
        self.interrupt()

    def cold_start(self, wipe: bool = False) -> None:
        """The registers are cleared. `wipe` loses the boot count too."""
        self._timeline.advance()
        self._stop_work(wire.INTERRUPTED)
        self._words = self._blank(FIRST_BOOT if wipe else self._words[wire.BOOT] + 1 & 0xFFFF)
        self._heard_at = -math.inf
        self.publish()

    # Acts by hand

    def interrupt(self) -> None:
        self._timeline.advance()
        if self._work is not None:
            self._finish(wire.INTERRUPTED)

    def finish_by_hand(self, opcode: int | None = None, args: Sequence[int] = ()) -> None:
        """Bring about at once what the latest task was to do, unless it did.

        Give the command if it may never have started. The mailbox's result does not change.
        """
        self.interrupt()
        latest, now = self._task, self._timeline.now
        if opcode is None:
            if latest is None:
                raise Refused(f"{label(self._place)} has had no task; give an opcode and arguments")
            opcode, args = latest.opcode, latest.args
        args = (*args, *[0] * (wire.MAX_ARGS - len(args)))
        if latest and (latest.opcode, latest.args, latest.result) == (opcode, args, wire.DONE):
            return
        try:
            for _ in self._equipment.obey(opcode, args, self._luck):
                pass
        except Violation as violation:
            raise Refused(f"{label(self._place)}: not even by hand: {violation}") from None
        finally:
            self.publish()
        self._task = Task(*self._place, opcode, args, now, now, wire.DONE, by_hand=True)
        self._shared.tasks.append(self._task)

    @property
    def running(self) -> Task | None:
        self._timeline.advance()
        return self._task if self._work else None
