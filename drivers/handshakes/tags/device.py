"""The handshake for a PLC program that cannot be changed. See docs/connect/tags.md.

A task goes: write its settings; read them back; arm; switch `start` on, once; see `busy`; switch
`start` off; see `done`. A start that the device refused did not happen, so the task is disarmed
and tried again. Every other write only brings a tag to where the memory wants it, and so may be
lost or repeated. Beyond what `one_shot` and `outputs` list, the memory may hold:

    arrived    the PLC is known to have had our start
    fresh      `done` has been off since the arming, so a `done` is this task's
    ran        `busy` has been on
    done       a fresh `done` has been on
    aborted    the PLC is known to have had our abort
    waiting    since when `start` has been on with no sign of a cycle, by the monotonic clock
    withdrawn  the PLC showed nothing for too long, or a fault, so `start` goes off
    faulted    it showed a fault while `start` was on
    counter    the counter of the measured values, before our start
    unended    with no task under way: an abandoned task's cycle may yet show `busy` or `done`
"""

import asyncio
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from controller.errors import BadInput
from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import FaultCondition, LinkError, NotCarriedOut, Reading
from drivers.handshakes import wire
from drivers.handshakes.commands import encode
from drivers.handshakes.errors import Acknowledged
from drivers.handshakes.heartbeat import FROZEN, HeartbeatMonitor
from drivers.handshakes.observation import Observable, Observation
from drivers.handshakes.one_shot import OneShotDevice
from drivers.handshakes.tag import Image, Place, Value
from drivers.handshakes.tags.inputs import (
    as_word,
    fault_code,
    fault_text,
    invalid_flag,
    shown_state,
    why_not_ready,
)
from drivers.handshakes.tags.link import TagLink
from drivers.handshakes.tags.measuring import Measurement
from drivers.handshakes.tags.observation import observe_tags
from drivers.handshakes.tags.outputs import Outputs, Write

START_OFF_S = 0.2  # between two starts, so that a scan of the PLC sees `start` off
OUTAGE_S = 0.5  # without an answer; the PLC may have restarted in that time
FINISH_S = 1.0  # at most, for the writes before a clean stop
FINISH_WAIT_S = 0.7  # of that time, for the PLC to take a start that is on


class TagsDevice(OneShotDevice, Observable):
    """Gives tasks to one machine through its tags, over any `TagLink`."""

    handshake = "tags"

    def __init__(
        self,
        link: TagLink,
        opcodes: Mapping[str, int] = wire.OPCODES,
        poll_s: float = 0.01,
    ) -> None:
        super().__init__(poll_s)
        self.link, self.tags, self._outputs = link, link.tags, Outputs(link)
        self._opcodes = {**wire.OPCODES, **opcodes}
        self._taken_over = False
        self._inherited = False  # an earlier process has armed the present task
        self._image: Image | None = None  # the last read, until a write makes it stale
        self._read_for: int | None = None  # the task whose settings that read has
        self._read_at, self._read_failed = -math.inf, False
        self._breaks = 0  # of the link, at the last read
        self._heartbeat = HeartbeatMonitor()
        self._tried: int | None = None  # the task whose start this process has tried
        self._start_error: str | None = None  # why that start got no confirmation
        self._doubt_cause: str | None = None  # the same, once the task is in doubt
        self._confirmed: set[str] = set()  # facts from writes and failed polls, to be noted
        self._done_was_off = False  # since that start
        self._quiet: tuple[bool, float] | None = None  # with `start` on or off, and since when
        self._shown_fault = 0  # with `start` on, unless the machine may have run since
        self._saw_end = False  # the last start had an outcome, so it can start nothing more
        self._unended = False  # see the entry of the memory
        self._was_busy = False
        self._busy_at = self._start_at = -math.inf  # when each was last on
        self._measurement = Measurement(link)

    # The memory

    def _encode(self, command: Command) -> dict[str, Any]:
        encoded = encode(command, self._opcodes)
        if command.op != "process" and not self.tags.carries_opcode:
            raise BadInput(
                f"{command.resource}: The tags cannot tell {command.op!r} from 'process'. "
                'Add a tag to `write` with value = "opcode".'
            )
        try:
            for setting in self.tags.write:
                setting.tag.encode(
                    setting.value(encoded["opcode"], encoded["args"], command.program)
                )
        except ValueError as error:
            raise BadInput(f"{command.resource}: {error}") from None
        return encoded

    def start(self, command: Command) -> None:
        super().start(command)
        self._outputs.begin_task()
        self._doubt_cause, self._measurement = None, Measurement(self.link)

    def cancel(self) -> None:
        self._take_over()
        super().cancel()
        self._remember_outputs()

    def resync(self) -> None:
        super().resync()
        self._outputs.hurry()
        self._doubt_cause = None

    def forget_task(self) -> None:
        self._take_over()
        if self._inherited:  # that process may have sent `abort` while its journal failed
            self._outputs.suspect("abort")
        self._inherited, self._unended = False, self._unended or self._is_under_way
        self._saw_end = self._saw_end and not self._is_under_way
        super().forget_task()

    def _without_task(self) -> dict[str, Any]:
        self._take_over()
        return {name: entry for name, entry in self._stored().items() if entry}

    def _stored(self, wanted: Collection[str] = ()) -> dict[str, Any]:
        """Return the entries of the memory that outlive a task, also the empty ones."""
        return {**self._outputs.stored(wanted), "unended": self._unended}

    def _take_over(self) -> None:
        """Tell the outputs, once, what an earlier process may have written."""
        if self._taken_over:
            return
        self._taken_over, memory = True, self.memory
        self._inherited, self._unended = "armed" in memory, "unended" in memory
        if self._unended:
            self._start_at = math.inf  # the next read sets the time
        if "armed" in memory and "switched" not in memory:  # release 0.1.0 did not store it
            memory = {**memory, "switched": ["start", "abort"] if "cancel" in memory else ["start"]}
        settings: list[Value] = []
        with suppress(ValueError):  # the config has lost the task's recipe
            settings = [] if self.task is None else self._settings()
        if settings and "armed" in memory:
            self._outputs.assume_settings(settings)
        self._outputs.take_over(memory, settings if self._is_loading else None)

    def _remember_outputs(self) -> None:
        """Put the duty to switch a signal off into the memory, before it is switched on."""
        wanted = self._wanted(self._image) if self._image else set()
        if self._start_due:
            wanted.add("start")
        memory = dict(self.memory)
        for name, entry in self._stored(wanted).items():
            memory[name] = entry
            if not entry and not (name == "switched" and "armed" in memory):
                del memory[name]
        if memory != self.memory:
            self.memory = memory

    @property
    def _is_loading(self) -> bool:
        return self.task is not None and self._untried

    @property
    def _is_under_way(self) -> bool:
        return self.task is not None and not self._untried

    @property
    def _start_was_taken(self) -> bool:
        return "ran" in self.memory or (self._saw_end and not self._is_under_way)

    def _settings(self) -> list[Value]:
        command = self.memory["command"]
        given = command["opcode"], command["args"], command.get("program", "")
        return [setting.value(*given) for setting in self.tags.write]

    # Reading

    async def observe(self) -> Observation:
        seen = observe_tags(self.tags, await self.link.read(with_settings=True), self.link.refused)
        return seen._replace(problem=self.link.obstacle or seen.problem)

    @property
    def adaptations(self) -> list[str]:
        return self.link.adaptations

    async def read(self) -> Reading:
        image, now = await self._read_tags()
        tags, outputs = self.tags, self._outputs
        obstacle = self.link.obstacle or why_not_ready(tags, image) or outputs.stuck_signal()
        ending = self._last_cycle_is_ending(image, now)
        self._unended = self._unended and (ending or tags.busy.holds(image))
        self._free = self._is_alive and not (obstacle or ending or outputs.switched())
        if self._held or not self._free:
            outputs.distrust_settings()

        outcome, running, late_write = None, False, self._notice_late_write(now)
        if self._is_loading:
            outcome = self._prepare(self._may_start())
            if self._start_due:
                self._note_fresh(image)
            elif not outcome and not self._held and self._read_for == self.task:
                obstacle = obstacle or outputs.unkept_setting(self._settings())
        elif self.task is not None:
            outcome = self._follow(image, now)
            running = outcome is None and tags.busy.holds(image)
            if outcome:
                self._busy_at, self._saw_end, self._unended = -math.inf, True, False
            obstacle = self.link.obstacle or fault_text(tags, image)
            if not running and "start" not in self._wanted(image):
                obstacle = obstacle or outputs.stuck_signal()
        outputs.release(self._wanted(image), self._start_was_taken)
        self._remember_outputs()
        data = (as_word(tags.position.get(image)),) if tags.position else ()
        conditions = self._conditions(image, obstacle)
        return Reading(outcome, running, conditions, data, late_write=late_write)

    def _notice_late_write(self, now: float) -> str | None:
        """Describe an old write that has arrived now, and put a task that it struck in doubt."""
        text = self._outputs.late_write(self._is_under_way, now)
        if text and self._is_under_way:
            self._note("doubt")
            return f"{text} Task {self.task} may have run wrongly, so it ends in doubt."
        return text

    async def _read_tags(self) -> tuple[Image, float]:
        """Read the tags, and return them with the time."""
        self._take_over()
        tags = self.tags
        read_for = self.task if self._is_loading else None
        if read_for not in (None, self._read_for):
            self.link.forget_refusals()
        watches = self._is_under_way and self._outputs.expects_late_setting
        # A longer poll could miss a short cycle, and `start` would then stay on for too long.
        awaits_cycle = "ran" not in self.memory and self._outputs.may_be_on("start")
        # A busy device may fail to show its settings, which must not keep back an `abort`.
        is_short = watches and (awaits_cycle or self._read_failed)
        with_settings = read_for is not None or (watches and not is_short)
        image: dict[Place, Any] = {}
        try:
            image = await self.link.read(with_settings)
            if is_short and self._shows_own_done(image):
                image = await self._read_watched_settings() | image
            if self._is_under_way and tags.fault and not tags.busy.holds(image):
                await self.link.read_fault_again(image)
            if self._is_under_way:
                await self._measurement.follow(image, self.memory, self._shows_own_done(image))
        except BaseException:
            self._image, self._free, self._shown_fault, self._read_failed = None, False, 0, True
            self._heartbeat.miss()
            self._keep_signs(image or self.link.partial)
            raise
        now, busy = asyncio.get_running_loop().time(), tags.busy.holds(image)
        was_cut = self._read_failed or self.link.breaks != self._breaks
        after_outage = was_cut and now - self._read_at > OUTAGE_S
        if after_outage:
            self._outputs.distrust_settings()
        if after_outage or busy != self._was_busy:  # some devices refuse writes while they work
            self._outputs.hurry(only_failed=True)
        self._image, self._read_for, self._was_busy = image, read_for, busy
        self._read_at, self._read_failed, self._breaks = now, False, self.link.breaks
        self._outputs.see(image, now)
        if tags.heartbeat:
            self._heartbeat.see(tags.heartbeat.raw(image), now)
        return image, now

    async def _read_watched_settings(self) -> dict[Place, Any]:
        """Read the settings at the end of a cycle. A second failure must not keep `start` on."""
        try:
            return await self.link.read(with_settings=True)
        except LinkError:
            if self._read_failed:
                return {}
            raise

    def _keep_signs(self, part: Image) -> None:
        """Keep what a failed poll has shown of the cycle, which may be over by the next poll."""
        if not self._is_under_way:
            return
        if shown_state(self.tags.busy, part):
            self._confirmed.add("ran")
            self._quiet = None
        if shown_state(self.tags.done, part) is False:
            self._done_was_off = True

    def _shows_own_done(self, image: Image) -> bool:
        return ("fresh" in self.memory or self._done_was_off) and self.tags.done.holds(image)

    def _end_with(self, code: int) -> Done | Stopped:
        """End the task as done, or with a fault code."""
        return self._end("fault" if code else "done", code, self._measurement.values_for(code))

    @property
    def _is_alive(self) -> bool:
        return not self.tags.heartbeat or (self._heartbeat.on_time and not self._heartbeat.frozen)

    def _may_start(self) -> bool:
        if not self._free or self._unwanted or self._read_for != self.task:
            return False
        return (
            self._outputs.verify_settings(self._settings())
            and self._outputs.switch_on("start").is_due
            and (self._start_due or not self.tags.heartbeat or self._heartbeat.fresh)
        )

    def _note_fresh(self, image: Image) -> None:
        """Note whether `done` is off. Before the start is tried, a `done` is another task's."""
        self._confirmed, self._quiet, self._shown_fault = set(), None, 0
        self._done_was_off, self._start_error = False, None
        self.memory = {name: kept for name, kept in self.memory.items() if name != "fresh"}
        if not self.tags.done.holds(image):
            self._note("fresh")
        if (values := self.tags.values) and values.counter:
            self.memory = {**self.memory, "counter": values.count(image)}

    def _last_cycle_is_ending(self, image: Image, now: float) -> bool:
        """Return whether the last cycle's `done` may yet come, or the PLC may yet see `start`."""
        tags, done = self.tags, self.tags.done.holds(image)
        if tags.busy.holds(image):
            self._busy_at = now
        elif done:
            self._busy_at = -math.inf
        self._start_at = min(self._start_at, now)
        may_wait_in_cpu = not self._saw_end and self._start_at > -math.inf and not self._is_alive
        if self._outputs.may_be_on("start") or may_wait_in_cpu:
            self._start_at = now
        unsure = not self._saw_end or (done and tags.start_until == "done")
        if now - self._start_at < (tags.settle_s if unsure else min(START_OFF_S, tags.settle_s)):
            return True
        return not done and now - self._busy_at < tags.settle_s

    def _conditions(self, image: Image, obstacle: str | None) -> dict[FaultCondition, str]:
        conditions: dict[FaultCondition, str] = (
            {"frozen heartbeat": FROZEN} if self._heartbeat.frozen else {}
        )
        if text := self._lasting(obstacle):
            conditions["not ready"] = text
        writes = self._outputs.signal_writes(self._wanted(image))
        if self._is_loading:
            writes += self._outputs.setting_writes(self._settings())
            writes.append(self._outputs.switch_on("start"))
        if text := next(filter(None, (write.failure for write in writes)), self._doubt_cause):
            conditions["request refused"] = text
        return conditions

    # A task that is under way

    def _follow(self, image: Image, now: float) -> Done | Stopped | None:
        """Return the outcome of a task whose start may have been tried, if there is one yet."""
        tags, start_on = self.tags, self._outputs.may_be_on("start")
        if invalid_flag(tags, image):
            if start_on and "ran" not in self.memory and self._settled(now):
                self._note("withdrawn")
            return None
        busy, fault = tags.busy.holds(image), fault_code(tags, image)
        self._note_signs(image)
        memory = self.memory
        if busy:
            self._quiet, self._shown_fault = None, 0
            return None
        if "arrived" in memory and "doubt" not in memory:
            # Nothing may start once an operator has been to look, not even by a reset.
            cannot_start = not start_on and (
                "ran" in memory or "start" not in self._outputs.unshown
            )
            if "done" in memory and not (fault or self._shown_fault):
                if self._done_is_proof():
                    return self._end_with(wire.DONE)
            elif "aborted" in memory and "ran" in memory:
                if cannot_start and (fault or self._settled(now)):
                    return self._end("cancelled", wire.ABORTED)
            elif fault and cannot_start:
                return self._end_with(fault)
            elif fault:
                self._note("withdrawn", "faulted")
                self._shown_fault = fault
        if not self._settled(now):
            return None
        if start_on:
            self._note("withdrawn")
            return None
        if self._shown_fault and "doubt" not in memory and not tags.done.holds(image):
            return self._end_with(self._shown_fault)  # it went off with `start`
        if self._start_error and "ran" not in memory:
            self._doubt_cause = (
                f"Task {self.task} is in doubt, because the device did not confirm `start` "
                f"({tags.start.tag.at}). {self._start_error}"
            )
        return self._end("doubt")

    def _done_is_proof(self) -> bool:
        memory = self.memory
        if "faulted" in memory or ("cancel" in memory and self.tags.abort):
            return False  # some programs show done however a cycle ends
        # And some only hide the last cycle's done while `start` is on.
        return "ran" in memory or not ("withdrawn" in memory or "cancel" in memory)

    def _note_signs(self, image: Image) -> None:
        busy, done = self.tags.busy.holds(image), self.tags.done.holds(image)
        self._note(*self._confirmed)
        if busy:
            self._note("ran")
        # Some programs only hide `done` while `start` is on. If `start` goes off and the journal
        # has no record of that, the next process must not take the old `done` for this task's.
        self._done_was_off = self._done_was_off or not done
        if self._done_was_off and (done or "ran" in self.memory):
            self._note("fresh")
        if done and "fresh" in self.memory:
            self._note("done")
        # After a restart with no record of our start, a cycle may as well be one begun by hand.
        shows_cycle = busy or "done" in self.memory
        if self._outputs.proves_on("start") or (shows_cycle and self._tried == self.task):
            self._note("arrived")
        if "cancel" in self.memory and self._outputs.proves_on("abort"):
            self._note("aborted")
        elif self._inherited and self._outputs.proves_on("abort"):
            self._note("doubt")  # it was sent while the journal failed

    def _settled(self, now: float) -> bool:
        """Return whether the PLC has had its time to react to the last change."""
        start = self._outputs.may_be_on("start")
        # A stopped program has had no time, and may still take a start when it runs again.
        by_heartbeat = self.tags.heartbeat and not start
        if (self._quiet and self._quiet[0] != start) or (by_heartbeat and self._heartbeat.frozen):
            self._quiet = None
        if by_heartbeat and not self._heartbeat.just_moved:
            return False
        self._quiet = self._quiet or (start, self._waiting_since(now) if start else now)
        return now - self._quiet[1] >= self.tags.settle_s

    def _waiting_since(self, now: float) -> float:
        """Return when the wait for the cycle began. A restart must not keep `start` on for longer.

        After a reboot, the stored time means nothing. It can then only shorten the wait.
        """
        if "ran" in self.memory or "withdrawn" in self.memory:
            return now
        self.memory = {"waiting": now, **self.memory}
        return min(float(self.memory["waiting"]), now)

    # Writing

    def _wanted(self, image: Image) -> set[str]:
        """Name the signals that are to be on, or to stay on."""
        tags, memory = self.tags, self.memory
        if not self._is_under_way:
            acknowledge = tags.acknowledge and not self._held and tags.done.holds(image)
            return {"acknowledge"} if acknowledge else set()
        if "cancel" in memory:
            may_run = tags.busy.holds(image) or invalid_flag(tags, image)
            return {"abort"} if tags.abort and may_run else set()
        enough = "ran" if tags.start_until == "busy" else "done"
        over = any(fact in memory for fact in (enough, "done", "withdrawn", "doubt"))
        return set() if over else {"start"}

    async def write(self, held: bool) -> None:
        if self._held and not held:
            self._outputs.hurry()  # so an operator can ask for another try, with hold and resume
        self._held = held
        if (image := self._image) is None:
            return
        if "start" in self.memory.get("switched", ()) and self._take_start():
            self._image, self._free = None, False
            await self._send_start()
            return
        memory = self.memory
        for write in self._due(image):
            self._image, self._free = None, False
            await self._send(write)
            if write.output.name == "abort" and write.output.state == "on":
                self._confirmed.add("aborted")
            if self.memory is not memory:
                return  # the rest was planned for a memory that is gone

    def _due(self, image: Image) -> list[Write]:
        """List the writes that are due, except for the start."""
        # A signal goes on only if the memory has the duty to switch it off.
        wanted = self._wanted(image) & {"start", *self.memory.get("switched", ())}
        writes = self._outputs.signal_writes(wanted)
        may_load = self._is_loading and self._read_for == self.task and not self._unwanted
        if may_load and self._free and not self._held:
            writes += self._outputs.setting_writes(self._settings())
        return [write for write in writes if write.is_due]

    async def _send(self, write: Write) -> None:
        """Send a write. The next reading reports a refusal, which is no failure of the link."""
        try:
            with suppress(Acknowledged):
                await self._outputs.send(write)
        except NotCarriedOut as error:
            if error.code is None:
                raise

    async def _send_start(self) -> None:
        self._tried = task = self.task
        try:
            await self._outputs.send(self._outputs.switch_on("start"))
        except NotCarriedOut as error:
            self._tried, self._start_due = None, self.task == task
            if error.code is None:
                raise
        except LinkError as error:
            self._start_error = str(error)
            if not isinstance(error, Acknowledged):
                raise
        else:
            self._confirmed.add("arrived")

    async def finish(self) -> None:
        """Before a clean stop, switch off what must not stay on. It may change `memory`."""
        self._take_over()
        self._disarm()
        self._outputs.hurry()
        with suppress(TimeoutError):
            async with asyncio.timeout(FINISH_S):
                await self._switch_off(asyncio.get_running_loop().time() + FINISH_WAIT_S)
        self._remember_outputs()

    async def _switch_off(self, withdraw_at: float) -> None:
        """Leave on only an `abort` that is needed, or a `start` that is held until `done`."""
        self._held = True
        while self._outputs.switched():
            with suppress(LinkError):
                image, now = await self._read_tags()
                if self._is_under_way and not invalid_flag(self.tags, image):
                    self._note_signs(image)
                waiting = "start" in self._wanted(image) and self.tags.start_until == "busy"
                if waiting and now >= withdraw_at:
                    self._note("withdrawn")
                wanted = self._wanted(image)
                self._outputs.release(wanted, self._start_was_taken)
                await self.write(held=True)
                if not waiting and wanted.issuperset(self._outputs.switched()):
                    return
            await asyncio.sleep(min(self.poll_s, 0.05))

    async def close(self) -> None:
        await self.link.close()
