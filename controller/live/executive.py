"""The executive in real time: devices' answers and the calendar go in, journalled commands go out.

Channels poll on their own, and wake the executive when they have news; so does the calendar, and
so does an operator. All changes are then made in one `turn`, which never awaits: the outcomes,
the step, the new commands and the devices' memories reach the journal in a single commit. Only
after that commit may a channel write.
"""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass

import structlog

from controller.clock import Clock, ModelClock, Moment
from controller.errors import Deadlock, ModelError, Refused, ShopfloorError
from controller.journal import reading, restore_detection
from controller.journal.hold_mark import HoldMark
from controller.journal.journal import Journal
from controller.journal.records import DeviceRecord, ModelSource, input_data, read_input
from controller.kernel.messages import Command, Done, Input, Output, Overdue, Stopped
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.live.advice import Advice
from controller.live.alarms import Alarms
from controller.live.channel import Channel
from controller.live.device import Device, Reading
from controller.live.engine import Engine
from controller.live.garbage import uncollected
from controller.live.history import History
from controller.live.identity import Addresses
from controller.live.outbox import Outbox
from controller.live.replay import Build
from controller.live.stalls import Standstill
from controller.live.supervision import Supervisor, allowance
from controller.live.timed import TimedDevice

DAY_S = 86_400

log = structlog.get_logger()

Devices = Mapping[tuple[str, int], Device | None]  # by device and machine; None is only waited for


@dataclass(frozen=True, slots=True)
class Settings:
    version: str = ""  # of Shopfloor
    speed: float = 1.0
    hold_after_s: float = 300.0  # of outage
    history_days: float = 90.0
    seed: int = 0


class Executive:
    """Making one recovers the run or refuses, and writes nothing. `lifecycle.serve` runs it."""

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
        found = reading.load(journal.folder)
        self._origin = restore_detection.examine(journal.folder, found)
        journal.files.go_on_from(self._origin)
        meta, stretch = (found.meta, found.stretch) if found else ({}, None)
        self.engine = Engine(
            journal, model, model_source, build, settings.version, stretch, settings.seed
        )
        last = Moment(*meta["alive"]) if "alive" in meta else None
        self.clock = ModelClock(clock, model.unit_s / settings.speed, last)
        self.standstill = Standstill(clock, journal, settings.hold_after_s, new=not found)
        self.history = History(journal, self.clock)
        self.alarms = Alarms(self.history, found.alarms if found else [], meta.get("alarm", 0))
        self.channels = {
            f"{name}.{machine}": Channel(name, machine, device or self._timed(), journal)
            for (name, machine), device in devices.items()
        }
        self._restore_devices(found.devices if found else {})
        self.addresses = Addresses(journal, meta.get("addresses", {}))
        self.hold_mark = HoldMark(journal)
        self.supervisor = Supervisor(self.alarms, list(self.channels.values()))
        self.outbox = Outbox(self.channels, self._reject)
        self.advice = Advice(self.report)
        self.held: bool = meta.get("held", False)
        self.broken: bool = meta.get("broken", False)  # the model raised, and is not stepped
        # The date of time 0 by which orders are timed. None asks for all to be timed again.
        self.date_origin_s: float | None = meta.get("date_origin", self.clock.wall_s(0))
        self.stopping = asyncio.Event()
        self.error: BaseException | None = None  # why it is stopping
        self.until_done = False
        self.alive_at_s = -math.inf
        # Outcomes that the run has yet to hear. They outlast a turn only while it is broken.
        self._news: list[Input] = [read_input(data) for data in meta.get("news", ())]
        self._news_journalled = bool(self._news)
        self._starts: dict[int, float] = {}  # of the tasks in the news
        self._touched: dict[Channel, None] = {}
        self._unheard = set(self.channels.values())
        self._timer: asyncio.TimerHandle | None = None
        self._turn_due = False
        self._was_paused = True

    @property
    def run(self) -> Run:
        return self.engine.run

    @property
    def paused(self) -> bool:
        """Whether commands are kept back. At the start they are, until each PLC had its say.

        Call `check_standstill` first, if a command may leave on this answer.
        """
        halted = self.held or self.supervisor.misplaced or self.journal.failure
        return bool(halted or self._unheard or self.stopping.is_set())

    def _timed(self) -> Device:
        return TimedDevice(self.clock, lambda number: self.run.tasks[number])

    def _restore_devices(self, records: dict[str, DeviceRecord]) -> None:
        for resource, record in records.items():
            channel = self.channels.get(resource)
            if channel and channel.device.handshake == record.handshake:
                channel.restore(record)
            elif record.task is not None:
                raise Refused(
                    f"{resource} is working on task {record.task}, and its device has left the"
                    " config or changed its handshake; put it back until that task has ended"
                )
            else:
                self.journal.add("DELETE FROM devices WHERE resource = ?", [resource])

    def begin(self) -> None:
        self.engine.begin()
        model, speed = self.run.model, self.settings.speed
        self.journal.put("run", {"name": model.name, "unit_s": model.unit_s, "speed": speed})
        clock = self.clock
        if self._origin.restored or self._origin.suspected:
            kind = "restored" if self._origin.restored else "outage"
            self.alarms.set(kind, "cell", None)  # the copy may have one from an earlier time
            self.hold_under(kind, "cell", self._origin.warning(self.run.tasks.values()))
        if rescued := self._origin.rescued:
            text = f"the journal is new, and {rescued} has what was saved from a deleted one"
            remedy = (
                "Stop the service, and give that file to `shopfloor restore`, or its orders may be"
                " made twice. To go on with the new journal, run `shopfloor resume`."
            )
            self.set_held(True)
            self.alarms.set("outage", "cell", text, remedy)
        if clock.rebooted or clock.outage_s > self.settings.hold_after_s:
            why = "a reboot" if clock.rebooted else f"an outage of {clock.outage_s:.0f} s"
            self.set_held(True)
            self.alarms.set("outage", "cell", f"the cell has come up held, after {why}")
        self.set_date_origin(self.date_origin_s)
        self._check_hold_mark()
        self._check_addresses()
        given = {channel.device.task for channel in self.channels.values()}
        given.update(news.task for news in self._news if isinstance(news, Done | Stopped))
        for number, task in self.run.tasks.items():
            if not task.stopped and number not in given:
                self.outbox.post(task.command)
        self.note_alive()
        self.wake()

    def _check_hold_mark(self) -> None:
        self.hold_mark.prepare()
        if self.hold_mark.is_set:
            self.hold_under(
                "outage",
                "cell",
                "the cell has come up held, because an operator held it or aborted a task while"
                " the journal could not be written. An abort from that time may be lost",
            )
            self.journal.then(self.hold_mark.clear)

    def _check_addresses(self) -> None:
        for channel, change in self.addresses.changes(self.channels.values()):
            self.alarms.set("changed address", channel.resource, change)
            if change:
                self._unheard.discard(channel)
                self.supervisor.set_unconfirmed(channel)
                self.give_up_task(channel, "its machine has a new address")

    def give_up_task(self, channel: Channel, cause: str) -> None:
        """Put a device's task in doubt with no word from its PLC."""
        if (task := channel.device.task) is not None:
            self.supervisor.causes[task] = f"is in doubt, and may still be running, because {cause}"
            self._starts[task] = channel.started
            self.report(Stopped(task, "doubt"))
        channel.device.forget_task()
        self.wake(channel)

    def stop(self, error: BaseException | None = None) -> None:
        """No new command leaves from this moment."""
        self.error = self.error or error
        self.stopping.set()

    def stop_when_done(self) -> None:
        self.until_done = True
        self.wake()

    def check_standstill(self) -> None:
        """Hold the cell if the controller has stood still. This comes before each write."""
        if (cause := self.standstill.found()) and not self.alarms.active("outage", "cell"):
            self.hold_under("outage", "cell", f"the cell is held, because {cause}")
            self.wake()

    def note_alive(self) -> None:
        self.check_standstill()  # or a restart would not learn of it
        moment = self.clock.moment()
        self.alive_at_s = moment.boot_s
        self.journal.put("alive", astuple(moment))

    def set_held(self, held: bool) -> None:
        self.held = held
        self.journal.put("held", held)
        self.history.announce("state", {"held": held})

    def set_date_origin(self, origin_s: float | None) -> None:
        self.date_origin_s = origin_s
        self.journal.put("date_origin", origin_s)

    def hold_under(self, kind: str, subject: str, text: str) -> None:
        """Hold the cell under an alarm, which `resume` ends."""
        self.set_held(True)
        self.alarms.set(kind, subject, text)

    def hold_for_model(self, cause: str) -> None:
        """Hold the cell, and run the model no more until `resume`."""
        self.set_broken(True)
        self.hold_under("model error", "cell", cause)

    def set_broken(self, broken: bool) -> None:
        self.broken = broken
        self.journal.put("broken", broken)

    # News from the channels

    def heard(self, channel: Channel, reading: Reading | None) -> None:
        """After each read, with None for one that failed. Mostly nothing has changed."""
        if reading and reading.late_result:
            self.hold_under("late result", channel.resource, reading.late_result)
        if reading and reading.outcome:
            self._starts[reading.outcome.task] = channel.started
            self.report(reading.outcome)
        elif reading and (task := channel.device.task) is not None:
            self._check_overdue(channel, task, reading)
        news = self.supervisor.see(channel, reading) or channel in self._unheard
        self._unheard.discard(channel)
        if (
            news
            or channel.changed
            or (channel in self.outbox and not self.paused and channel.ready)
        ):
            self.wake(channel)

    def report(self, news: Input) -> None:
        self._news.append(news)
        self.wake()

    def has_outcome_of(self, task: int) -> bool:
        """Whether a device has reported the task's end, and the run has yet to hear it."""
        return any(isinstance(news, Done | Stopped) and news.task == task for news in self._news)

    def _reject(self, command: Command, cause: str) -> None:
        self.supervisor.causes[command.task] = f"could not be sent: {cause}"
        self.report(Stopped(command.task, "fault"))

    def _check_overdue(self, channel: Channel, number: int, reading: Reading) -> None:
        if not reading.running:
            self.check_standstill()
        now = self.clock.now()
        if not reading.running and self.paused:
            channel.started = now  # it is we who keep it from starting
        elif now - channel.started > channel.allowed and (task := self.run.tasks.get(number)):
            channel.allowed = allowance(task, self.clock.unit_s)
            late = now - channel.started > channel.allowed
            if late and not task.overdue and Overdue(number) not in self._news:
                self.report(Overdue(number))

    # Turns

    def wake(self, channel: Channel | None = None) -> None:
        if channel:
            self._touched[channel] = None
        if not self._turn_due and not self.engine.difference:
            self._turn_due = True
            # A timer, so that all the news of this instant is in before the model decides.
            asyncio.get_running_loop().call_later(0, self._woken)

    def _woken(self) -> None:
        self._turn_due = False
        if not self.stopping.is_set() and not self.journal.failure:
            self.turn()

    @uncollected()
    def turn(self, act: Callable[[], None] | None = None) -> ShopfloorError | None:
        """Bring the run up to now, let an operator `act`, and give out the commands.

        Returns the act's refusal.
        """
        refusal, added = None, self.journal.added
        try:
            self.catch_up()
            if act:
                self._touched.update(dict.fromkeys(self.channels.values()))
                try:
                    act()
                except ShopfloorError as error:
                    refusal = error
            self._send()
            if self.journal.added != added:
                self.note_alive()
            self._plan()
        except Exception as error:  # a fault of ours: half a turn must not reach the disk
            self.journal.abandon()
            self.stop(error)
            return ShopfloorError(f"the controller has failed, and is stopping: {error!r}")
        return refusal

    def catch_up(self) -> None:
        if self.broken or not (self._news or self.run.next_time() <= self.clock.now()):
            return
        news, self._news = self._news, []
        ended = [(it, self.run.tasks.get(it.task)) for it in news if isinstance(it, Done | Stopped)]
        try:
            output = self.step(news)
        except ModelError:
            self._news = news
            return
        for outcome, task in ended:
            if task:
                self.history.task(task.command, outcome, self._starts.pop(outcome.task, None))
        self.history.notes(output.notes)
        self.supervisor.check_tasks(self.run, news)

    def step(self, inputs: list[Input]) -> Output:
        """An exception in the model holds the cell, with the run as it was before."""
        try:
            output = self.engine.step(self.run.now if self.broken else self.clock.now(), inputs)
        except ModelError as error:
            log.error("the model failed", cause=str(error), exc_info=error.__cause__)
            self.hold_for_model(str(error))
            if self.engine.difference:
                self.alarms.set("replay differs", "cell", str(self.engine.difference))
            if self.until_done:
                self.stop(error)
            raise
        for command in output.commands:
            self.outbox.post(command)
        return output

    def _send(self) -> None:
        for channel in self._touched:
            self.supervisor.audit(self.run, channel)
        self.check_standstill()
        if not self.paused:
            for channel in self.outbox.give_out(self.run):
                channel.started, channel.allowed = self.clock.now(), 0.0
                self._touched[channel] = None
        for channel in self._touched:
            channel.remember()
        self._touched.clear()
        if self._news or self._news_journalled:
            self.journal.put("news", [input_data(news) for news in self._news])
            self._news_journalled = bool(self._news)

    def _plan(self) -> None:
        if self._was_paused and not self.paused:
            for channel in self.channels.values():
                channel.nudge()
        self._was_paused = self.paused
        self.set_timer()
        question = self.run.model.question(self.run)
        self.advice.check(question, self.engine.stretch, not self.supervisor.silent)
        waits = [] if self.broken else self.supervisor.check_deadlock(self.run)
        if self.until_done and waits:
            self.stop(Deadlock(self.run.now, waits))
        elif self.until_done and self.run.model.finished(self.run):
            self.stop()

    def set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if not self.broken and (due := self.run.next_time()) < math.inf:
            wait_s = (due - self.clock.now()) * self.clock.unit_s
            # At least a hair, or rounding could keep the timer firing just before its time.
            wait_s = min(max(wait_s, 1e-9), DAY_S) if wait_s > 0 else 0
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.wake)
