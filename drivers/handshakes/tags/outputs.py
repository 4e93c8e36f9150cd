"""What the controller has written to one machine's outputs, and which writes are still due.

An output may be write-only, read as 0, show a write late, be cleared by the PLC, or limit a value.
So the state of an output is what we last wrote to it. A read-back can only add work or caution:
a signal that reads as on is switched off, and a setting that reads as another value starts nothing.

Three entries of the device's memory come from here, and they outlive each task:

    switched   the signals that we may have switched on, and must switch off
    unshown    the signals, or "write" for the settings, whose last writes may have yet to show;
               and "unanswered" while a write that got no answer may still take effect
    late       the writes without an answer that would do harm if they arrived after that wait
"""

import asyncio
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.backoff import Backoff
from drivers.handshakes.errors import Acknowledged, StaleRead
from drivers.handshakes.tag import Image, Tag, Value, shown
from drivers.handshakes.tags.late_writes import LateWrites
from drivers.handshakes.tags.link import TagLink
from drivers.handshakes.tags.tag_map import Signal

ALARM_AFTER = 6  # failed tries in a row, which take about 3 s
SPARE_TRIES = 3  # refused writes of `off` to a signal that is only suspected to be on
SETTINGS = "write"
UNANSWERED = "unanswered"
_STRIKING = "start", "abort"  # any other late signal can at worst put a task in doubt


@dataclass(eq=False)
class Output:
    """A tag that the controller writes, with what became of the last writes."""

    name: str
    tag: Tag
    sent: Value | None = None  # the last value that may have reached the device
    confirmed: bool = False  # the device answered that write
    trusted: bool = False  # and nothing has happened since that may have changed a setting
    state: Literal["off", "on", "unknown"] = "off"  # of a signal, by our own writes
    tried: Value | None = None  # the value that the next three fields are about
    backoff: Backoff = field(default_factory=Backoff)
    failures: int = 0
    error: LinkError | None = None

    def begin_tries(self, value: Value | None) -> None:
        """Forget the earlier tries, because another value is to be written."""
        self.tried, self.backoff, self.failures, self.error = value, Backoff(), 0, None

    def note_try(self, error: LinkError | None) -> None:
        """Begin the pause before the next try. It grows, because a device's memory wears out."""
        if isinstance(error, NotCarriedOut):  # nothing was stored, so nothing wears
            self.backoff.note_try(_now(), 0.1 if error.temporary or self.is_urgent else 1.0, 15.0)
        else:
            self.backoff.note_try(_now(), 0.1 if error else 1.0, 300.0)

    @property
    def is_urgent(self) -> bool:
        """Whether a task may be repeated while the last write is not carried out."""
        return False

    @property
    def is_refused(self) -> bool:
        """Whether the device has refused the last write for a lasting reason."""
        return isinstance(self.error, NotCarriedOut) and not self.error.temporary


@dataclass(eq=False, kw_only=True)
class _Switch(Output):
    signal: Signal
    seen_on: bool = False  # it has read as on since we switched it on
    reads_back: bool = False  # it has read as on at some time
    suspected: bool = False  # it is probably off, and is switched off only to be sure
    may_arrive: bool = False  # an `on` without an answer may yet arrive, even after our `off`

    @property
    def is_urgent(self) -> bool:
        return self.name == "start" and self.tried == self.signal.off and not self.suspected


class Write(NamedTuple):
    """A value that an output is to get."""

    output: Output
    value: Value

    @property
    def is_due(self) -> bool:
        """Whether the value is new, or the pause after its last try is over."""
        return self.value != self.output.tried or self.output.backoff.is_due(_now())

    @property
    def stops(self) -> bool:
        """Whether the write can only stop something, which is safe in any state of the PLC."""
        output, value = self
        return isinstance(output, _Switch) and (
            output.name == "abort" or value == output.signal.off
        )

    @property
    def failure(self) -> str | None:
        """Say why this write fails, once the failure needs an alarm."""
        output, value = self
        if value != output.tried or not (output.is_refused or output.failures >= ALARM_AFTER):
            return None
        if isinstance(output, _Switch):
            if output.suspected and output.is_refused:
                return None
            what = f"switched {'on' if value == output.signal.on else 'off'}"
        else:
            what = f"set to {shown(value)}"
        return f"The tag `{output.name}` ({output.tag.at}) could not be {what}. {output.error}"


def _now() -> float:
    return asyncio.get_running_loop().time()


class Outputs:
    """Keeps account of one machine's signals and settings, and sends their writes."""

    def __init__(self, link: TagLink) -> None:
        tags = link.tags
        self._link, self._settle_s = link, tags.settle_s
        self._switches = {
            name: _Switch(name, signal.tag, signal=signal)
            for name, signal in tags.signals().items()
        }
        self._settings = [
            Output(name, tag) for name, tag in tags.outputs().items() if name not in self._switches
        ]
        self._image: Image = {}  # the last read, which lacks the outputs that cannot be read
        self._earlier_image: Image = {}  # the read before it
        self._late = LateWrites()
        self._unshown: dict[str, float] = {}  # the time by which each has shown its writes
        self._stale_until = -math.inf  # until then, a setting of an earlier task may still arrive

    # The memory

    def stored(self, wanted: Collection[str] = ()) -> dict[str, list[Any]]:
        """Return the entries for the memory. The `wanted` signals are about to be switched on."""
        switched, unshown = self.switched(wanted), self.unshown
        return {"switched": switched, "unshown": unshown, "late": self._late.stored}

    def take_over(self, memory: Mapping[str, Any], loading: Sequence[Value] | None) -> None:
        """Continue from an earlier process, which may have been `loading` these settings."""
        self._unshown = dict.fromkeys(memory.get("unshown", ()), math.inf)  # a read sets the time
        self._stale_until = self._unshown.get(SETTINGS, -math.inf)
        self._late.add(memory.get("late", ()))
        # That process may have been killed during any of its writes.
        for name, switch in self._switches.items():
            switch.may_arrive = name in self._late.names and UNANSWERED in memory.get("unshown", ())
            if name in memory.get("switched", ()):
                switch.state = "unknown"
                self._note_unanswered([self.switch_on(name)])
        if loading is not None and self._settings:
            self._unshown[SETTINGS] = math.inf
            self._note_unanswered(list(map(Write, self._settings, loading)))

    def _note_unanswered(self, writes: list[Write]) -> None:
        """Delay the next start. An old job number or `abort` would otherwise strike that task."""
        self._unshown[UNANSWERED] = math.inf  # the next read sets the time
        for output, value in writes:
            strikes = not isinstance(output, _Switch) or (
                output.name in _STRIKING and value == output.signal.on
            )
            if strikes:
                self._late.add([(output.name, value)])
                if isinstance(output, _Switch):
                    output.may_arrive = True

    def switched(self, wanted: Collection[str] = ()) -> list[str]:
        """List the signals that may be on, with those that are about to be switched on."""
        switches = self._switches.items()
        return [name for name, switch in switches if switch.state != "off" or name in wanted]

    @property
    def unshown(self) -> list[str]:
        """The outputs whose last writes a read may not show yet."""
        return sorted(self._unshown)

    # What the last read shows

    def see(self, image: Image, now: float) -> None:
        """Take note of a new read."""
        self._earlier_image, self._image, latest = self._image, image, now + self._settle_s
        wait_is_over = self._unshown.get(UNANSWERED, math.inf) <= now
        self._unshown = {name: min(at, latest) for name, at in self._unshown.items() if at > now}
        self._stale_until = min(self._stale_until, latest)
        for name, switch in self._switches.items():
            switch.seen_on = switch.state != "off" and (switch.seen_on or self.proves_on(name))
            switch.reads_back = switch.reads_back or self._reads_on(switch)
        if wait_is_over:
            start = self._switches["start"]
            in_use = start.tag.places if start.state != "off" else None  # its `off` serves for all
            for name, switch in self._switches.items():
                if switch.may_arrive and switch.tag.places != in_use:
                    self.suspect(name)
                switch.may_arrive = False

    def suspect(self, name: str) -> None:
        """Have a signal switched off once more, if it could be on without a read showing that."""
        switch = self._switches.get(name)
        if (
            switch
            and switch.state == "off"
            and not (switch.reads_back or switch.signal.self_clearing)
        ):
            switch.state, switch.suspected = "unknown", True
            switch.begin_tries(None)

    def _can_read(self, output: Output) -> bool:
        return all(place in self._image for place in output.tag.places)

    def _reads_on(self, switch: _Switch) -> bool:
        return self._can_read(switch) and switch.signal.is_on(self._image)

    def may_be_on(self, name: str) -> bool:
        """Return whether our writes or the last read leave the signal possibly on."""
        switch = self._switches[name]
        return switch.state != "off" or self._reads_on(switch)

    def proves_on(self, name: str) -> bool:
        """Return whether the signal reads as on, and no earlier write of ours can be the cause."""
        switch = self._switches.get(name)
        return bool(switch and name not in self._unshown and self._reads_on(switch))

    def stuck_signal(self) -> str | None:
        """Describe a signal that reads as on although the controller has switched it off."""
        for name, switch in self._switches.items():
            if switch.state == "off" and self._reads_on(switch):
                return (
                    f"The tag `{name}` ({switch.tag.at}) stays on, so something else writes it. If "
                    "the tag cannot be read back, give it `verify = false`."
                )
        return None

    # Writes that arrive after the wait for them

    @property
    def expects_late_setting(self) -> bool:
        """Whether the settings must be read during a task, because an old one may arrive."""
        return not self._late.names.issubset(self._switches)

    def late_write(self, is_under_way: bool, now: float) -> str | None:
        """Describe, once, an old write that the last read shows where it can do harm."""
        arrived = self._late.take_arrived(
            lambda name, value: (
                self._has_gone_on(name)
                if name in self._switches
                else is_under_way and self._has_changed_to(name, value)
            ),
            now,
        )
        if not arrived:
            return None
        name, value = arrived[0]
        what = "gone on" if name in self._switches else f"changed to {shown(value)}"
        return (
            f"The tag `{name}` ({self._link.tags.outputs()[name].at}) has {what}. The probable"
            " cause is an earlier write that got no answer, and has arrived later than `settle_ms`."
        )

    def _has_gone_on(self, name: str) -> bool:
        switch, earlier = self._switches[name], self._earlier_image
        if switch.state != "off" or not self.proves_on(name):
            return False
        was_read = all(place in earlier for place in switch.tag.places)
        return was_read and not switch.signal.is_on(earlier)

    def _has_changed_to(self, name: str, value: Value) -> bool:
        setting = next((each for each in self._settings if each.name == name), None)
        if not setting or setting.sent is None or not self._can_read(setting):
            return False
        tag = setting.tag
        try:
            return tag.encode(setting.sent) != tag.raw(self._image) == tag.encode(value)
        except ValueError:  # the config has given this tag another type since
            return False

    # Signals

    def release(self, wanted: Collection[str], start_was_taken: bool) -> None:
        """End the duty for the unwanted signals that only the PLC can switch off."""
        for name, switch in self._switches.items():
            if name in wanted or switch.state == "off" or self._reads_on(switch):
                continue
            refuses_off = switch.is_refused and switch.tried == switch.signal.off
            # A start that the PLC has not taken may wait there, so its `off` is still tried.
            cleared = switch.signal.self_clearing and (name != "start" or start_was_taken)
            given_up = switch.suspected and switch.failures >= SPARE_TRIES
            needs_no_off = switch.seen_on or switch.signal.self_clearing or given_up
            if cleared or (refuses_off and needs_no_off):
                self._now_off(switch)

    def switch_on(self, name: str) -> Write:
        """Return the write that switches a signal on."""
        return Write(self._switches[name], self._switches[name].signal.on)

    def signal_writes(self, wanted: Collection[str]) -> list[Write]:
        """List the writes that leave only the `wanted` signals on. None switches `start` on."""
        in_use = [switch.tag for name, switch in self._switches.items() if name in wanted]
        off, on = [], []
        for name, switch in self._switches.items():
            if name in wanted:
                if name != "start" and not (switch.state == "on" and self._reads_on(switch)):
                    on.append(self.switch_on(name))
            elif switch.state != "off" or (
                # The write could also switch off a wanted signal that shares its register.
                self._reads_on(switch) and all(switch.tag.places != tag.places for tag in in_use)
            ):
                off.append(Write(switch, switch.signal.off))
        return off + on

    def _now_off(self, switch: _Switch) -> None:
        if switch.state != "off" and not (switch.seen_on or switch.suspected):
            self._unshown[switch.name] = _now() + self._settle_s
        switch.state, switch.seen_on, switch.suspected = "off", False, False

    # Settings

    def begin_task(self) -> None:
        """Forget the tries and the trusted settings of the last task."""
        self._stale_until = self._unshown.get(SETTINGS, -math.inf)
        for output in (*self._switches.values(), *self._settings):
            output.begin_tries(None)
        self.distrust_settings()

    def distrust_settings(self) -> None:
        """Have the settings that cannot be read written again, as something may change them."""
        for setting in self._settings:
            setting.trusted = False

    def setting_writes(self, values: Sequence[Value]) -> list[Write]:
        """List the task's settings that the PLC is not known to hold."""
        writes = map(Write, self._settings, values)
        return [write for write in writes if not self._holds(*write)]

    def _holds(self, setting: Output, value: Value) -> bool:
        written = setting.confirmed and setting.sent == value
        if not self._can_read(setting):
            return written and setting.trusted
        raw = setting.tag.encode(value)
        if setting.tag.raw(self._image) != raw:
            return False
        # A 0 alone proves nothing, because some registers always read as 0.
        return written or (any(raw) and setting.sent in (None, value))

    def verify_settings(self, values: Sequence[Value]) -> bool:
        """Return whether the PLC holds these settings, with no other value on its way."""
        if self.setting_writes(values) or _now() < self._stale_until or UNANSWERED in self._unshown:
            return False
        self._unshown.pop(SETTINGS, None)
        self.assume_settings(values)
        return True

    def assume_settings(self, values: Sequence[Value]) -> None:
        """Keep these values in each later write of a register that they share with a signal."""
        for setting, value in zip(self._settings, values, strict=True):
            setting.sent = value

    def unkept_setting(self, values: Sequence[Value]) -> str | None:
        """Describe a setting that reads back as another value than was written."""
        for setting, value in self.setting_writes(values):
            if setting.confirmed and setting.sent == value and self._can_read(setting):
                tag = setting.tag
                return (
                    f"The tag {tag.at} does not keep the {shown(value)} written to it. It reads"
                    f" back as {shown(tag.value(self._image))}, so the task is not started. Correct"
                    f" `value` in `{setting.name}`, or the device's limit. If the address cannot be"
                    " read back, give it `verify = false`."
                )
        return None

    # Writing

    def hurry(self, only_failed: bool = False) -> None:
        """Allow the next try of each write, or of each failed write, at once."""
        for output in (*self._switches.values(), *self._settings):
            if output.error or not only_failed:
                output.backoff.hurry()

    async def send(self, write: Write) -> None:
        """Try one write, and keep account of it. Raises `LinkError`."""
        output, value = write
        if value != output.tried:
            output.begin_tries(value)
        contents, before = self._contents(write), (output.sent, output.confirmed, output.state)
        output.sent, output.confirmed = value, False
        if not isinstance(output, _Switch):
            self._unshown[SETTINGS] = math.inf  # the next read sets the time
        elif value == output.signal.on:
            output.state, output.suspected = "unknown", False
        try:
            await self._link.write(output.tag, contents, write.stops)
        except Acknowledged:  # the device has taken the write, and applies it late
            self._accepted(write)
            raise
        except LinkError as error:
            if isinstance(error, NotCarriedOut):
                output.sent, output.confirmed, output.state = before
            else:
                self._note_unanswered([write])
            if not isinstance(error, StaleRead):  # the next read cures that, so it needs no pause
                output.error, output.failures = error, output.failures + 1
                output.note_try(error)
            raise
        self._accepted(write)

    def _accepted(self, write: Write) -> None:
        output, value = write
        output.confirmed = output.trusted = True
        output.error, output.failures = None, 0
        output.note_try(None)
        if isinstance(output, _Switch):
            for switch in self._switches.values():
                if switch is output and value == output.signal.on:
                    switch.state = "on"
                elif switch.tag == output.tag:  # a command word holds one signal at a time
                    self._now_off(switch)

    def _contents(self, write: Write) -> list[Any]:
        """Return the new contents of a tag's places, which it may share with other outputs.

        A place is written whole. Our other bits in it come from our writes, and not from a read.
        """
        image, places = dict(self._image), write.output.tag.places
        for setting in self._settings:
            if setting.sent is not None and setting.tag.places == places:
                setting.tag.put(image, setting.sent)
        for name, switch in self._switches.items():
            if switch.tag.places == places:
                # The PLC may have cleared `start`, and would take it for a new one.
                stays_on = switch.state == "on" and name != "start"
                switch.tag.put(image, switch.signal.on if stays_on else switch.signal.off)
        write.output.tag.put(image, write.value)
        return [image[place] for place in places]
