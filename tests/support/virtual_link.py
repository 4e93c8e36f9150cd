"""A mailbox link straight to an emulated cell, whose clock must be the running loop's."""

import asyncio
import random
from dataclasses import dataclass

from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.handshakes.mailbox.link import MailboxLink


@dataclass(frozen=True)
class Faults:
    latency_s: float = 0.0  # each way takes up to this long
    lost_requests: float = 0.0  # this and the next two are shares of all requests
    lost_replies: float = 0.0
    late_writes: float = 0.0  # they time out, and arrive up to `late_s` after they were sent
    late_s: float = 2.0
    timeout_s: float = 0.2


class VirtualLink(MailboxLink):
    """With no `faults`, a request never yields to the loop. `faults` and `down` may be changed."""

    def __init__(self, cell, device, machine=1, faults=None, seed=0):
        self.cell = cell
        self.plc = cell.plc(device, machine)
        self.faults = faults
        self.down = False
        self._random = random.Random(f"{seed} {device}.{machine}")
        self.changes_read = None

    async def read(self):
        self.changes_read = None  # after a failure, the next pause is a plain poll
        words, self.changes_read = await self._request(self._read)
        return words

    def _read(self):
        return self.plc.read(wire.VERSION, wire.PLC_WORDS), self.plc.changes

    async def write_command(self, block):
        await self._write(wire.SEQUENCE, block)

    async def write_abort(self, sequence):
        await self._write(wire.ABORT, [sequence])

    async def write_heartbeat(self, beat):
        await self._write(wire.HEARTBEAT, [beat])

    async def _write(self, offset, words):
        changes_read, self.changes_read = self.changes_read, None
        await self._request(lambda: self.plc.write(offset, words), may_be_late=True)
        self.changes_read = changes_read

    async def _request(self, perform, may_be_late=False):
        faults, draw = self.faults, self._random.random
        if self.down or (faults and draw() < faults.lost_requests):
            await self._time_out()
        if faults is None:
            return perform()
        loop = asyncio.get_running_loop()
        if may_be_late and draw() < faults.late_writes:
            loop.call_later(draw() * faults.late_s, perform)
            await self._time_out()
        if faults.latency_s:
            # On a timer, because a request that has left arrives even if its sender is killed.
            answers, delay_s = [], draw() * faults.latency_s
            loop.call_later(delay_s, lambda: answers.append(perform()))
            await asyncio.sleep(delay_s + draw() * faults.latency_s)
            answer = answers[0]
        else:
            answer = perform()
        if draw() < faults.lost_replies:
            await self._time_out()
        return answer

    async def _time_out(self):
        await asyncio.sleep((self.faults or Faults()).timeout_s)
        raise LinkError(f"{self.plc.device}.{self.plc.machine}: no answer on the virtual link")

    async def pause(self, poll_s, limit_s):
        """Wait until the mailbox differs from the last read, or a heartbeat is due."""
        if self.changes_read is None:
            await asyncio.sleep(min(poll_s, limit_s))
            return
        loop, plc = asyncio.get_running_loop(), self.plc
        self.cell.advance()
        if plc.changes != self.changes_read:
            await asyncio.sleep(0)
            return
        woken = loop.create_future()

        def wake():
            if not woken.done():
                woken.set_result(None)

        def catch_up():
            self.cell.advance()  # wakes every mailbox that changes at this instant, together
            wake()

        until, event = loop.time() + limit_s, plc.next_event_time
        timer = loop.call_at(until if event is None else min(until, event), catch_up)
        plc.watchers.append(wake)
        try:
            await woken
        finally:
            timer.cancel()
            plc.watchers.remove(wake)
