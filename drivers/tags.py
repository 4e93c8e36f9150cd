"""The handshake for a PLC program that cannot be changed. See docs/tags.md.

A task goes: write its settings; read them back; arm; switch `start` on, once; see `busy`; switch
`start` off; see `done`. Every other write only brings a tag to where the memory wants it, and so
may be lost or repeated. Beyond what `one_shot` lists, the memory may hold:

    arrived    the PLC is known to have had our start
    fresh      `done` has been off since the arming, so a `done` is this task's
    ran        `busy` has been on
    done       a fresh `done` has been on
    aborted    the PLC is known to have had our abort
    withdrawn  the PLC showed nothing for too long, or a fault, so `start` goes off
    faulted    it showed a fault while `start` was on
"""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from controller.errors import BadInput
from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import Reading, Trouble
from drivers import wire
from drivers.mailbox import encode
from drivers.modbus import Unit
from drivers.one_shot import OneShotDevice
from drivers.pulse import FROZEN, Pulse
from drivers.tag_map import TABLES, Image, Signal, Tag, TagMap, runs

OTHER_FAULT = wire.REWORK - 1  # the highest code that is no verdict


class TagsDevice(OneShotDevice):
    handshake = "tags"

    def __init__(
        self,
        unit: Unit,
        tags: TagMap,
        opcodes: Mapping[str, int] = wire.OPCODES,
        poll_s: float = 0.01,
    ) -> None:
        super().__init__(poll_s)
        self.unit, self.tags = unit, tags
        self._opcodes = {**wire.OPCODES, **opcodes}
        watched = [*tags.inputs().values(), *(it.tag for it in tags.signals().values())]
        places = {place for tag in watched for place in tag.places}
        self._settings = {place for it in tags.write for place in it.tag.places}
        self._reads = _in_order(tags, places)
        self._reads_with_settings = _in_order(tags, places | self._settings)
        self._image: Image | None = None  # the last read, until a write makes it stale
        self._pulse = Pulse()
        self._tried: int | None = None  # the task whose start this process has tried
        self._confirmed: set[str] = set()  # facts from writes, for the next read to note
        self._quiet: tuple[bool, float] | None = None  # with `start` on or off, and since when
        self._shown_fault = 0  # with `start` on, unless the machine may have run since
        self._busy_at = self._start_at = -math.inf  # when each was last seen on

    def _encode(self, command: Command) -> dict[str, Any]:
        encoded = encode(command, self._opcodes)
        if command.op != "process" and not any(it.source == "opcode" for it in self.tags.write):
            raise BadInput(
                f"{command.resource}: its tags cannot tell {command.op!r} from 'process'; "
                'add one to `write` with value = "opcode"'
            )
        try:
            for it in self.tags.write:
                it.tag.encode(it.value(encoded["opcode"], encoded["args"]))
        except ValueError as error:
            raise BadInput(f"{command.resource}: {error}") from None
        return encoded

    async def read_image(self, with_settings: bool = True) -> Image:
        image: dict[tuple[str, int], int] = {}
        for table, first, count in self._reads_with_settings if with_settings else self._reads:
            values = await self.unit.read(TABLES[table], first, count)
            image.update(((table, first + at), value) for at, value in enumerate(values))
        return image

    async def read(self) -> Reading:
        try:
            image = await self.read_image(self.task is not None and self._untried)
        except BaseException:
            self._image, self._free, self._shown_fault = None, False, 0
            raise
        tags, now = self.tags, asyncio.get_running_loop().time()
        self._image = image
        if tags.heartbeat:
            self._pulse.see(tags.heartbeat.get(image), now)
        hindrance, ending = self._hindrance(image), self._last_cycle_is_ending(image, now)
        self._free = hindrance is None and not ending and not self._pulse.frozen

        outcome, running = None, False
        if self.task is not None and self._untried:
            loaded = self._settings <= image.keys() and not self._unloaded(image)
            outcome = self._prepare(self._free and loaded)
            if self._start_due:
                self._note_fresh(image)
            elif not outcome and not self._held and self._settings <= image.keys():
                hindrance = hindrance or _not_kept(self._unloaded(image))
        elif self.task is not None:
            outcome = self._follow(image, now)
            running = outcome is None and tags.busy.holds(image)
            if outcome:
                self._busy_at = -math.inf
            hindrance = self._fault_text(image)
        data = (_word(tags.position.get(image)),) if tags.position else ()
        return Reading(outcome, running, self._troubles(hindrance), data)

    def _note_fresh(self, image: Image) -> None:
        """Until the start is tried, a `done` that is on can only be somebody else's."""
        self._confirmed, self._quiet, self._shown_fault = set(), None, 0
        self.memory = {name: it for name, it in self.memory.items() if name != "fresh"}
        if not self.tags.done.holds(image):
            self._note("fresh")

    def _last_cycle_is_ending(self, image: Image, now: float) -> bool:
        """Its `done` may be yet to come, or the PLC may be yet to see its `start` go off."""
        tags, done = self.tags, self.tags.done.holds(image)
        if tags.busy.holds(image):
            self._busy_at = now
        elif done:
            self._busy_at = -math.inf
        if tags.start_until == "done" and tags.start.is_on(image):
            self._start_at = now
        return now - (self._start_at if done else self._busy_at) < tags.settle_s

    def _hindrance(self, image: Image) -> str | None:
        """Why no task may start."""
        tags = self.tags
        if text := self._fault_text(image):
            return text
        if tags.busy.holds(image):
            return f"`busy` ({tags.busy.tag.at}) is on, and not for a task of ours"
        if tags.acknowledge and tags.done.holds(image):
            return f"`done` ({tags.done.tag.at}) stays on, and must go off when acknowledged"
        if tags.ready and not tags.ready.holds(image):
            return f"`ready` ({tags.ready.tag.at}) is off"
        for name, signal in tags.signals().items():
            if signal.is_on(image):
                return f"`{name}` ({signal.tag.at}) stays on: something else writes it"
        return None

    def _fault_text(self, image: Image) -> str | None:
        return f"it shows fault {code}" if (code := self._fault_code(image)) else None

    def _fault_code(self, image: Image) -> int:
        fault = self.tags.fault
        if not (fault and fault.holds(image)):
            return 0
        tag = self.tags.fault_code or (None if fault.equals else fault.tag)
        value = tag.get(image) if tag else 1
        code = _word(value) or 1
        return code if code == value else min(code, OTHER_FAULT)  # or -3 would read as scrap

    def _troubles(self, hindrance: str | None) -> dict[Trouble, str]:
        troubles: dict[Trouble, str] = {"frozen heartbeat": FROZEN} if self._pulse.frozen else {}
        if text := self._lasting(hindrance):
            troubles["not ready"] = text
        return troubles

    def _unloaded(self, image: Image) -> list[tuple[Tag, float]]:
        """The task's settings that the PLC does not hold."""
        command, wanted = self.memory["command"], dict(image)
        values = [(it.tag, it.value(command["opcode"], command["args"])) for it in self.tags.write]
        for tag, value in values:
            tag.put(wanted, value)
        return [it for it in values if any(wanted[at] != image[at] for at in it[0].places)]

    def _follow(self, image: Image, now: float) -> Done | Stopped | None:
        """What has become of a task whose start may have been tried."""
        tags = self.tags
        busy, fault = tags.busy.holds(image), self._fault_code(image)
        self._note_signs(image, busy)
        memory = self.memory
        if busy:
            self._quiet, self._shown_fault = None, 0
            return None
        if "arrived" in memory and "doubt" not in memory:
            if "done" in memory and not (fault or self._shown_fault):
                return self._end("done" if self._done_is_proof() else "doubt")
            if "aborted" in memory and "ran" in memory and (fault or self._settled(image, now)):
                return self._end("cancelled", wire.ABORTED)
            if fault and not tags.start.is_on(image):
                return self._end("fault", fault)
            if fault:  # a reset at the machine would set it going
                self._note("withdrawn", "faulted")
                self._shown_fault = fault
        if not self._settled(image, now):
            return None
        if tags.start.is_on(image):
            self._note("withdrawn")  # nothing may start once an operator has been to look
            return None
        if self._shown_fault and "doubt" not in memory and not tags.done.holds(image):
            return self._end("fault", self._shown_fault)  # it went off with `start`
        return self._end("doubt")

    def _done_is_proof(self) -> bool:
        memory = self.memory
        if "faulted" in memory or ("cancel" in memory and self.tags.abort):
            return False  # some programs show done however a cycle ends
        # And some only hide the last cycle's done while `start` is on.
        return "ran" in memory or not ("withdrawn" in memory or "cancel" in memory)

    def _note_signs(self, image: Image, busy: bool) -> None:
        tags = self.tags
        self._note(*self._confirmed)
        if not tags.done.holds(image):
            self._note("fresh")
        elif "fresh" in self.memory:
            self._note("done")
        if busy:
            self._note("ran")
        # After a restart with no word of our start, a cycle may as well be one begun by hand.
        stirred = busy or "done" in self.memory
        if tags.start.is_on(image) or (stirred and self._tried == self.task):
            self._note("arrived")
        if "cancel" in self.memory and tags.abort and tags.abort.is_on(image):
            self._note("aborted")

    def _settled(self, image: Image, now: float) -> bool:
        """Whether the PLC has had its time to react to the last change."""
        start = self.tags.start.is_on(image)
        if self._quiet is None or self._quiet[0] != start:
            self._quiet = start, now
        return now - self._quiet[1] >= self.tags.settle_s

    async def write(self, held: bool) -> None:
        self._held = held
        if (image := self._image) is None:
            return
        tags, memory = self.tags, self.memory
        starting = self._take_start()
        if starting:
            self._tried = self.task
        due = [(tags.start.tag, tags.start.on)] if starting else self._due(image)
        if not due:
            return
        self._image, self._free = None, False
        written = dict(image)
        for tag, value in due:
            self._put(written, tag, value)
            await self.unit.write(tag.at.table, tag.at.index, [written[it] for it in tag.places])
            if starting:
                self._confirmed.add("arrived")
            elif tags.abort and (tag, value) == (tags.abort.tag, tags.abort.on):
                self._confirmed.add("aborted")
            if self.memory is not memory:
                return  # the rest was planned for a memory that is gone

    def _put(self, image: dict[tuple[str, int], int], tag: Tag, value: float) -> None:
        start = self.tags.start
        if tag.at.bit is not None and tag.places == start.tag.places:
            start.tag.put(image, start.off)  # the PLC may have cleared it: never set it again
        tag.put(image, value)

    def _due(self, image: Image) -> list[tuple[Tag, float]]:
        """Every write but the start."""
        tags, memory = self.tags, self.memory
        under_way = self.task is not None and not self._untried
        enough = "ran" if tags.start_until == "busy" else "done"
        over = self._unwanted or any(it in memory for it in (enough, "done", "withdrawn"))
        wanted = [
            (tags.start, under_way and not over and tags.start.is_on(image)),
            (tags.abort, under_way and "cancel" in memory and tags.busy.holds(image)),
            (tags.acknowledge, not under_way and not self._held and tags.done.holds(image)),
        ]
        due = [_switched(it, on) for it, on in wanted if it and it.is_on(image) != on]
        loading = self.task is not None and not under_way and not self._unwanted
        if loading and self._free and not self._held and self._settings <= image.keys():
            due += self._unloaded(image)
        return due

    async def close(self) -> None:
        await self.unit.close()


def _in_order(tags: TagMap, places: set[tuple[str, int]]) -> list[tuple[str, int, int]]:
    """The PLC scans between two reads, so `fault` is read after `done`, and its code after it."""

    def rank(run: tuple[str, int, int]) -> tuple[bool, bool]:
        table, first, count = run
        read = {(table, first + at) for at in range(count)}
        names = {name for name, tag in tags.inputs().items() if tag.places[0] in read}
        return "fault_code" in names and "done" not in names, "fault" in names

    return sorted(runs(places), key=rank)


def _switched(signal: Signal, on: bool) -> tuple[Tag, float]:
    return signal.tag, signal.on if on else signal.off


def _not_kept(unloaded: list[tuple[Tag, float]]) -> str | None:
    if not unloaded:
        return None
    tag, value = unloaded[0]
    return f"{tag.at} does not keep the {value:.12g} written to it, so the task is not started"


def _word(value: float) -> int:
    """0, which means unknown, for a float that is no number."""
    return round(value) & 0xFFFF if abs(value) < 2**32 else 0
