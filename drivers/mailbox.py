"""The controller's half of the mailbox handshake. docs/mailbox.md has the PLC's half.

Exactly-once rests on one idea: at any time we write only one sequence, the successor of the last
that we saw finish, and a PLC accepts each sequence once. So writing again is always safe, and one
read tells what became of a command. `decide` is that judgement; `MailboxDevice` acts on it.

The memory, which the executive journals, is replaced whenever it changes. It may hold:

    boot, last   the PLC's boot count, and the sequence before ours
    in_step      our no-op has finished, so a real command may follow
    command      the outstanding task, opcode and args
    cancel       that command is to be withdrawn or aborted
    doubt        and its outcome is to be given as in doubt
    foreign      why we take it that something else commands this PLC
    resync       the next read adopts whatever it finds
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from controller.errors import BadInput, unknown
from controller.kernel.messages import Command, Done, Stopped
from controller.live.device import Device, Reading, Trouble
from drivers import wire
from drivers.link import MailboxLink
from drivers.pulse import FROZEN, Pulse

Memory = dict[str, Any]
Send = Callable[[], Awaitable[None]]

STALE_S = wire.HEARTBEAT_TIMEOUT_S - 1  # a PLC may no longer count our heartbeat as fresh


class Status(NamedTuple):
    """Words 16 to 22."""

    version: int
    boot: int
    accepted: int
    finished: int
    opcode: int
    result: int
    heartbeat: int

    @property
    def busy(self) -> bool:
        return self.accepted != self.finished


class Verdict(Enum):
    UNKNOWN_VERSION = auto()
    ADOPT = auto()
    UNACCEPTED = auto()
    RUNNING = auto()
    FINISHED = auto()
    IDLE = auto()
    FOREIGN = auto()


def decide(memory: Memory, plc: Status) -> Verdict:
    """The decision table: the first row that fits."""
    last = memory.get("last", 0)
    ours = wire.successor(last)
    outstanding = "command" in memory or "in_step" not in memory  # a task, or our no-op

    if plc.version != wire.HANDSHAKE_VERSION:
        return Verdict.UNKNOWN_VERSION
    if "foreign" in memory:
        return Verdict.FOREIGN
    if "resync" in memory or not _same_boot(memory, plc):
        return Verdict.ADOPT
    if outstanding and plc.accepted == last:
        return Verdict.UNACCEPTED
    if outstanding and plc.accepted == ours and plc.opcode not in _opcodes_written(memory):
        return Verdict.FOREIGN
    if outstanding and plc.accepted == ours and plc.finished != ours:
        return Verdict.RUNNING
    if outstanding and plc.finished == ours:
        return Verdict.FINISHED
    if not outstanding and plc.accepted == last:
        return Verdict.IDLE
    return Verdict.FOREIGN


def _same_boot(memory: Memory, plc: Status) -> bool:
    return plc.boot == memory.get("boot") and (plc.accepted != 0 or memory["last"] == 0)


def _opcodes_written(memory: Memory) -> tuple[int, ...]:
    if "command" not in memory:
        return (wire.NO_OP,)
    opcode = memory["command"]["opcode"]
    return (opcode, wire.NO_OP) if "cancel" in memory else (opcode,)


def _outcome(memory: Memory, plc: Status) -> Done | Stopped:
    """How the outstanding task ended, now that its sequence has finished."""
    task = memory["command"]["task"]
    echo_is_gone = plc.accepted != plc.finished
    if "doubt" in memory or ("cancel" in memory and echo_is_gone):
        return Stopped(task, "doubt")
    if "cancel" in memory and plc.opcode == wire.NO_OP:
        return Stopped(task, "cancelled")
    if plc.result == wire.DONE:
        return Done(task)
    if plc.result == wire.ABORTED:
        return Stopped(task, "cancelled", plc.result)
    return Stopped(task, "doubt" if plc.result == wire.INTERRUPTED else "fault", plc.result)


def encode(command: Command, opcodes: Mapping[str, int]) -> Memory:
    if command.op not in opcodes:
        raise BadInput(f"{command.resource}: {unknown('opcode', command.op, opcodes)}")
    opcode, args = opcodes[command.op], list(command.args)
    if not 1 <= opcode <= 65535:
        raise BadInput(f"{command.resource}: give {command.op!r} an opcode from 1 to 65535")
    if len(args) > wire.MAX_ARGS or not all(_is_word(arg) for arg in args):
        raise BadInput(
            f"{command.resource}: {command.op!r} has the arguments {args}; "
            f"give at most {wire.MAX_ARGS} whole numbers from 0 to 65535"
        )
    return {"task": command.task, "opcode": opcode, "args": args}


def _loop_time() -> float:
    return asyncio.get_running_loop().time()


class MailboxDevice(Device):
    """One machine's mailbox, over any link. `opcodes` adds to the standard names."""

    handshake = "mailbox"

    def __init__(
        self,
        link: MailboxLink,
        opcodes: Mapping[str, int] = wire.OPCODES,
        poll_s: float = 0.01,
        clock: Callable[[], float] = _loop_time,
        heartbeat_s: float = 0.75,
    ) -> None:
        self.link = link
        self.poll_s = poll_s
        self.memory = {}
        self._opcodes = {**wire.OPCODES, **opcodes}
        self._clock = clock
        self._heartbeat_s = heartbeat_s
        self._pulse = Pulse()
        self._plc: Status | None = None  # the last read, unless the link has failed since
        self._steady: tuple[Memory, object, Reading] | None = None  # needs no judging again
        self._block_due = False
        self._maybe_written = True  # until `start`, the memory may be that of an earlier life
        self._seen_running = False
        self._beat = 0
        self._beat_at = self._abort_at = -math.inf

    @property
    def task(self) -> int | None:
        return self.memory["command"]["task"] if "command" in self.memory else None

    @property
    def ready(self) -> bool:
        plc = self._plc
        if plc is None or plc.busy or self._pulse.frozen:
            return False
        return decide(self.memory, plc) is Verdict.IDLE

    def start(self, command: Command) -> None:
        if "command" in self.memory or "in_step" not in self.memory:
            raise RuntimeError(f"{command.resource} was given a task while it was not ready")
        self.memory = {**self.memory, "command": encode(command, self._opcodes)}
        self._block_due, self._maybe_written = True, False

    def cancel(self) -> None:
        if "command" in self.memory and "cancel" not in self.memory:
            self.memory = {**self.memory, "cancel": True}
            self._block_due, self._abort_at = True, -math.inf

    def resync(self) -> None:
        self.memory = {**_without(self.memory, "foreign"), "resync": True}

    async def read(self) -> Reading:
        try:
            words = await self.link.read()
        except BaseException:
            self._plc = None
            raise
        self._plc = plc = Status(*words[: wire.DATA - wire.VERSION])
        self._pulse.see(plc.heartbeat, self._clock())
        data = tuple(words[wire.DATA - wire.VERSION :])
        seen = plc[:-1], data, self._pulse.frozen
        if self._steady and self._steady[0] is self.memory and self._steady[1] == seen:
            return self._steady[2]  # as at most polls, only the heartbeat has changed

        outcome = None
        verdict = decide(self.memory, plc)
        if verdict is Verdict.ADOPT or verdict is Verdict.FINISHED:
            outcome = self._adopt(plc) if verdict is Verdict.ADOPT else self._finish(plc)
            self._seen_running = False
            verdict = decide(self.memory, plc)
        if verdict is Verdict.UNACCEPTED and self._seen_running:
            verdict = Verdict.FOREIGN  # the PLC has forgotten it, and would run it again
        if verdict is Verdict.FOREIGN and "foreign" not in self.memory:
            self.memory = {**self.memory, "foreign": self._mismatch(plc)}

        running = verdict is Verdict.RUNNING and plc.opcode != wire.NO_OP
        self._seen_running |= running
        self._block_due = verdict is Verdict.UNACCEPTED
        reading = Reading(outcome, running, self._troubles(plc), data)
        is_steady = outcome is None and verdict in (Verdict.RUNNING, Verdict.IDLE)
        self._steady = (self.memory, seen, reading) if is_steady else None
        return reading

    def _adopt(self, plc: Status) -> Stopped | None:
        """First contact, a cold start or a resync: take the PLC's word, and send a no-op next."""
        memory, task = self.memory, self.task
        self._beat_at = -math.inf
        if task is not None and _same_boot(memory, plc) and plc.accepted == memory["last"]:
            # It may yet start. Withdraw it, so that nothing moves after an operator has looked.
            self.memory = {**_without(memory, "resync"), "cancel": True, "doubt": True}
            return None
        if task is not None and plc.busy:
            return None  # an operator who retried it now could have it made twice
        self.memory = {"boot": plc.boot, "last": plc.accepted}
        return None if task is None else Stopped(task, "doubt")

    def _finish(self, plc: Status) -> Done | Stopped | None:
        outcome = _outcome(self.memory, plc) if "command" in self.memory else None
        self.memory = {"boot": plc.boot, "last": plc.finished}
        # Sequence 1 is always a no-op: a PLC that was wiped would accept it a second time.
        if wire.successor(plc.finished) != 1:
            self.memory["in_step"] = True
        return outcome

    def _mismatch(self, plc: Status) -> str:
        return (
            f"the PLC has accepted sequence {plc.accepted} with opcode {plc.opcode}, which does "
            f"not fit what this controller has sent since sequence {self.memory['last']}: "
            "something else commands it, or the journal or the PLC was restored from a backup"
        )

    def _troubles(self, plc: Status) -> dict[Trouble, str]:
        troubles: dict[Trouble, str] = {}
        if "foreign" in self.memory:
            troubles["foreign commander"] = self.memory["foreign"]
        if plc.version != wire.HANDSHAKE_VERSION:
            troubles["unknown version"] = (
                f"word {wire.VERSION} of the mailbox is {plc.version}, not "
                f"{wire.HANDSHAKE_VERSION}: `base` or `unit` is wrong, or the PLC's program "
                "has no mailbox of this version"
            )
        elif self._pulse.frozen:
            troubles["frozen heartbeat"] = FROZEN
        return troubles

    async def write(self, held: bool) -> None:
        memory = self.memory
        try:
            for send in self._due(held):
                await send()
                if self.memory is not memory:
                    return  # the rest was planned for a memory that is gone
        except BaseException:
            self._plc = None
            raise

    def _due(self, held: bool) -> list[Send]:
        """What to send, in order."""
        plc, memory = self._plc, self.memory
        if plc is None:
            return []
        now = self._clock()
        early_s = 0.9 * self._heartbeat_s  # so that a pause of `heartbeat_s` always suffices
        if not self._block_due and "cancel" not in memory and now - self._beat_at < early_s:
            return []  # as after most polls
        verdict = decide(memory, plc)
        if verdict in (Verdict.UNKNOWN_VERSION, Verdict.FOREIGN, Verdict.ADOPT):
            return []
        beat: list[Send] = [self._send_beat] if now - self._beat_at >= early_s else []
        if verdict is Verdict.RUNNING and "cancel" in memory and now - self._abort_at >= early_s:
            return [self._send_abort, *beat]
        if verdict is not Verdict.UNACCEPTED:
            return beat

        block: list[Send] = [self._send_block] if self._block_due and not plc.busy else []
        if "command" not in memory or "cancel" in memory:
            return block + beat  # a heartbeat could start what the no-op has yet to overwrite
        if held:
            return [] if self._maybe_written else beat
        return beat + block if now - self._beat_at > STALE_S else block + beat

    async def _send_block(self) -> None:
        memory = self.memory
        command = memory.get("command", {"opcode": wire.NO_OP, "args": []})
        opcode = wire.NO_OP if "cancel" in memory else command["opcode"]
        args = command["args"] + [0] * (wire.MAX_ARGS - len(command["args"]))
        ours = wire.successor(memory["last"])
        self._block_due, self._maybe_written = False, True
        await self.link.write_command((ours, memory["boot"], opcode, *args, ours, 0))

    async def _send_abort(self) -> None:
        now = self._clock()
        await self.link.write_abort(wire.successor(self.memory["last"]))
        self._abort_at = now

    async def _send_beat(self) -> None:
        # From the clock, so that the first beat after a restart differs from the last before it.
        now = self._clock()
        beat = wire.successor(int(now * 1000))
        self._beat = wire.successor(beat) if beat == self._beat else beat
        await self.link.write_heartbeat(self._beat)
        self._beat_at = now

    async def pause(self) -> None:
        until_beat_s = self._beat_at + self._heartbeat_s - self._clock()
        await self.link.pause(self.poll_s, until_beat_s if until_beat_s > 0 else self._heartbeat_s)

    async def close(self) -> None:
        await self.link.close()


def _is_word(value: object) -> bool:
    return isinstance(value, int) and 0 <= value <= 65535


def _without(memory: Memory, key: str) -> Memory:
    return {name: value for name, value in memory.items() if name != key}
