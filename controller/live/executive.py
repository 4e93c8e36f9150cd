"""The control loop: devices' reports and the calendar go in, and journalled commands go out.

Each device is polled by its own `Channel`. A channel that has something to report wakes the
executive, and so do a timed event and an operator. The executive then makes one *turn*:

1. `catch_up` steps the run to the present time, with the inputs that wait in the `Inbox`. The
   commands that the model makes go into the `Outbox`.
2. An operator's action is carried out, if there is one.
3. `_give_out_commands` gives commands to the devices that are ready, unless the cell is paused.
   This changes only each driver's memory, and sends nothing.
4. `_plan_next_turn` sets the timer for the next timed event.

A turn never awaits. So the outcomes, the step, the new commands and the drivers' memories reach
the journal in one commit, and a restart finds all of them or none. A channel writes to its PLC
only after that commit. This order is why no command is lost or repeated when the process is killed.

The other jobs have their own modules: `startup.py` checks the cell at the start, `hold.py` keeps
the hold, `device_reports.py` turns readings into inputs, and `lifecycle.py` runs the tasks.
"""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import structlog

from controller.clock import Clock, ModelClock, Moment
from controller.errors import Deadlock, ModelError, ShopfloorError
from controller.journal import reading, restore_detection
from controller.journal.journal import Journal
from controller.journal.records import ModelSource
from controller.kernel.entity import Task
from controller.kernel.messages import Command, Done, Input, Output, Stopped
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.values import as_judged, screened
from controller.live.alarm_policy import AlarmPolicy
from controller.live.alarms import Alarms
from controller.live.channel import Channel, restore_channels
from controller.live.device import Device
from controller.live.engine import Engine
from controller.live.garbage import uncollected
from controller.live.history import History
from controller.live.hold import CellHold
from controller.live.identity import Addresses
from controller.live.inbox import Inbox
from controller.live.look_ahead import LookAhead
from controller.live.outbox import Outbox
from controller.live.reasons import DEFAULT_LISTS, ReasonLists
from controller.live.replay import Build
from controller.live.stalls import StallDetector
from controller.live.supervision import Supervisor
from controller.live.timed import TimedDevice
from controller.live.tracer import DEFAULT_PATTERN, tracer_of

DAY_S = 86_400
LATE_S = 5.0  # a command that has waited this long was held up, as by a hold or a restart

log = structlog.get_logger()

# By device name and machine number. None stands for the driver `timed`.
Devices = Mapping[tuple[str, int], Device | None]


@dataclass(frozen=True, slots=True)
class Settings:
    """The values that the executive needs from the config."""

    version: str = ""  # of Shopfloor
    speed: float = 1.0  # how many times faster than real time the model runs
    hold_after_s: float = 300.0  # a longer outage holds the cell
    history_days: float = 90.0
    seed: int = 0
    serial_pattern: str = DEFAULT_PATTERN
    trace_days: float = 3650.0
    reasons: ReasonLists = field(default_factory=lambda: DEFAULT_LISTS)
    alarms: AlarmPolicy = field(default_factory=AlarmPolicy)


class Executive:
    """Runs a model in real time against its devices. `lifecycle.serve` starts and stops it.

    The constructor recovers the run from the journal, or refuses to. It writes nothing.
    """

    def __init__(
        self,
        model: Model,
        model_source: ModelSource,
        build: Build,
        devices: Devices,
        journal: Journal,
        settings: Settings,
        clock: Clock,
    ) -> None:
        self.journal, self.settings = journal, settings
        stored = reading.load(journal.folder)
        self.restore_check = restore_detection.examine(journal.folder, stored)
        journal.files.continue_from(self.restore_check)
        meta, segment = (stored.meta, stored.segment) if stored else ({}, None)
        self.engine = Engine(
            journal, model, model_source, build, settings.version, segment, settings.seed
        )
        last_alive = Moment(*meta["alive"]) if "alive" in meta else None
        self.clock = ModelClock(clock, model.unit_s / settings.speed, last_alive)
        self.stalls = StallDetector(clock, journal, settings.hold_after_s, new=not stored)
        self.history = History(
            journal, self.clock, traced=bool(tracer_of(self.run)), faults=settings.alarms.faults
        )
        self.stored_patterns: list[str] | None = meta.get("serials")  # see serials.py
        self.alarms = Alarms(self.history, stored.alarms if stored else [], meta, settings.alarms)
        self.hold = CellHold(self.history, self.alarms, self.stalls, meta, self.wake)
        self.channels = {
            f"{name}.{machine}": Channel(name, machine, device or self._timed_device(), journal)
            for (name, machine), device in devices.items()
        }
        restore_channels(self.channels, stored.devices if stored else {}, journal)
        self.addresses = Addresses(journal, meta.get("addresses", {}))
        self.supervisor = Supervisor(self.alarms, list(self.channels.values()), lambda: self.run)
        self.inbox = Inbox(journal, meta.get("news", ()))
        self.outbox = Outbox(self.channels, self._reject)
        self.look_ahead = LookAhead(self.report)
        # The date of model time 0, from which the orders' dates were converted to model times.
        # None means that all of them must be converted again.
        self.date_origin_s: float | None = meta.get("date_origin", self.clock.wall_s(0))
        self.stopping = asyncio.Event()
        self.error: BaseException | None = None  # why the executive is stopping
        self.until_done = False
        self.alive_at_s = -math.inf
        self.not_yet_polled = set(self.channels.values())
        self._dirty: dict[Channel, None] = {}  # the channels that the next turn must look at
        self._timer: asyncio.TimerHandle | None = None
        self._turn_due = False
        self._was_paused = True

    @property
    def run(self) -> Run:
        """Return the live run. After a model error, it is a new object."""
        return self.engine.run

    @property
    def paused(self) -> bool:
        """Return whether commands are kept back. At the start they are, until each PLC is polled.

        Call `hold.check_for_stall` first, if a command may be sent because of this answer.
        """
        halted = self.hold.active or self.supervisor.misplaced or self.journal.failure
        return bool(halted or self.not_yet_polled or self.stopping.is_set())

    # What leads to a turn

    def report(self, given: Input) -> None:
        """Queue an input for the run, and ask for a turn."""
        if isinstance(given, Done | Stopped):
            given = screened(self.run, given)
        self.inbox.inputs.append(given)
        self.wake()

    def wake(self, channel: Channel | None = None) -> None:
        """Ask for a turn, which also journals the memory of `channel`."""
        if channel:
            self._dirty[channel] = None
        if not self._turn_due and not self.engine.difference:
            self._turn_due = True
            # A timer, so that all inputs of this instant have arrived before the model decides.
            asyncio.get_running_loop().call_later(0, self._on_wake)

    def _on_wake(self) -> None:
        self._turn_due = False
        if not self.stopping.is_set() and not self.journal.failure:
            self.turn()

    def set_timer(self) -> None:
        """Ask for a turn at the time of the run's next timed event."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if not self.hold.model_failed and (due := self.run.next_time()) < math.inf:
            wait_s = (due - self.clock.now()) * self.clock.unit_s
            # With no minimum, rounding could make the timer fire just too early, again and again.
            wait_s = min(max(wait_s, 1e-9), DAY_S) if wait_s > 0 else 0
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.wake)

    # The turn

    @uncollected()
    def turn(self, action: Callable[[], None] | None = None) -> ShopfloorError | None:
        """Bring the run up to the present, carry out an `action`, and give out the commands.

        Return the action's refusal, if it was refused.
        """
        refusal, added = None, self.journal.added
        try:
            self.catch_up()
            if action:
                self._dirty.update(dict.fromkeys(self.channels.values()))
                try:
                    action()
                except ShopfloorError as error:
                    refusal = error
            self._give_out_commands()
            if self.journal.added != added:
                self.note_alive()
            self._plan_next_turn()
        except Exception as error:  # a bug in Shopfloor: half a turn must not reach the disk
            self.journal.abandon()
            self.stop(error)
            return ShopfloorError(f"The controller has failed, and is stopping: {error!r}")
        return refusal

    def catch_up(self) -> None:
        """Step the run with the inputs in the inbox, and with the timed events that are due."""
        inbox = self.inbox
        if self.hold.model_failed or not (inbox.inputs or self.run.next_time() <= self.clock.now()):
            return
        ended = [(outcome, self.run.tasks.get(outcome.task)) for outcome in inbox.outcomes()]
        tracer = tracer_of(self.run)
        work = {task: tracer.work_of(self.run, task) for _, task in ended if task and tracer}
        inputs, inbox.inputs = inbox.inputs, []
        try:
            output = self.step(inputs)
        except ModelError:
            inbox.inputs = inputs
            return
        for outcome, task in ended:
            if task:
                started = inbox.start_times.pop(outcome.task, None)
                judged = as_judged(outcome, output.notes)
                self.history.record_task(task.command, judged, started, work.get(task, []))
        self.history.record_notes(output.notes)
        self.supervisor.check_tasks(self.run, inputs)

    def step(self, inputs: list[Input]) -> Output:
        """Make one journalled step of the run, and put its commands in the outbox.

        An exception in the model holds the cell, and leaves the run as it was before the step.
        """
        time = self.run.now if self.hold.model_failed else self.clock.now()
        try:
            output = self.engine.step(time, inputs)
        except ModelError as error:
            log.error("the model failed", cause=str(error), exc_info=error.__cause__)
            self.hold.for_model_error(str(error))
            if self.engine.difference:
                self.alarms.set("replay differs", "cell", self.engine.difference.alarm_text)
            if self.until_done:
                self.stop(error)
            raise
        for command in output.commands:
            self.outbox.post(command)
        return output

    def _give_out_commands(self) -> None:
        for channel in self._dirty:
            self.supervisor.audit(self.run, channel)
        self.hold.check_for_stall()
        if not self.paused:
            for channel in self.outbox.give_out(self.run, self.kept_back):
                channel.started, channel.allowed = self.clock.now(), 0.0
                self._dirty[channel] = None
        for channel in self._dirty:
            channel.save_memory()
        self._dirty.clear()
        self.inbox.save()

    def kept_back(self, task: Task) -> str | None:
        """Return why the model does not let the task's command be sent now, as in closed time."""
        grace = LATE_S / self.clock.unit_s
        return self.run.model.keeps_back(self.run, task, self.clock.now(), grace)

    def _plan_next_turn(self) -> None:
        if self._was_paused and not self.paused:
            for channel in self.channels.values():
                channel.write_soon()
        self._was_paused = self.paused
        self.set_timer()
        self.supervisor.check_calls(self.run)
        question = self.run.model.question(self.run)
        self.look_ahead.check(question, self.engine.segment, not self.supervisor.silent)
        waits = [] if self.hold.model_failed else self.supervisor.check_deadlock(self.run)
        if self.until_done and waits:
            self.stop(Deadlock(self.run.now, waits))
        elif self.until_done and self.run.model.finished(self.run):
            self.stop()

    def _reject(self, command: Command, cause: str) -> None:
        self.supervisor.causes[command.task] = f"could not be sent: {cause}"
        self.report(Stopped(command.task, "fault"))

    # Stopping, and what a restart must know

    def stop(self, error: BaseException | None = None) -> None:
        """Begin to stop. No new command is sent from this moment."""
        self.error = self.error or error
        self.stopping.set()

    def stop_when_done(self) -> None:
        """Stop when the model has finished its work, or at a deadlock or a model error."""
        self.until_done = True
        self.wake()

    def note_alive(self) -> None:
        """Journal the present time, from which a restart measures the length of its outage."""
        self.hold.check_for_stall()  # otherwise a restart would not learn of the stall
        moment = self.clock.moment()
        self.alive_at_s = moment.boot_s
        self.journal.put("alive", (moment.time, moment.boot_id, moment.boot_s, moment.wall_s))

    def set_date_origin(self, origin_s: float | None) -> None:
        """Change `date_origin_s`, and journal it."""
        self.date_origin_s = origin_s
        self.journal.put("date_origin", origin_s)

    def _timed_device(self) -> Device:
        return TimedDevice(self.clock, lambda number: self.run.tasks[number])
