"""A tags machine in virtual time, with the quirks of real devices. It replaces a `Unit`.

It shares no code with the emulator or the driver.
"""

import asyncio
import random
from collections import defaultdict

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.errors import Acknowledged

START, ACK, ABORT = ("coil", 0), ("coil", 1), ("coil", 2)
JOB, RECIPE = ("holding", 0), ("holding", 1)
BUSY, DONE, FAULT, BEAT = ("discrete", 0), ("input", 0), ("input", 1), ("input", 5)
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
SCAN_S = 0.02


def now():
    return asyncio.get_running_loop().time()


def refusal(code, function, address):
    text = f"exception {code} to function {function} at address {address}"
    if code in (4, 5):
        return Acknowledged(text) if code == 5 else LinkError(text)
    return NotCarriedOut(text, code, temporary=code == 6)


class QuirkyUnit:
    def __init__(self, seed=0):
        self.random = random.Random(seed)
        self.image = defaultdict(int)  # as the program sees it
        self.write_only, self.reads_zero = set(), set()
        self.limits = {}  # the highest value that a place takes
        self.shown_late, self.applied_late = {}, {}  # seconds, by place
        self.loss = 0.0  # of requests, and of replies
        self.down, self.breaks = False, 0
        self.refuse = lambda place, value: None  # gives a Modbus exception for a write
        self.tries, self.written = [], []  # the place and value of each write
        self._shown = defaultdict(int)

    async def _travel(self):
        await asyncio.sleep(0.004 * self.random.random())
        if self.down or self.random.random() < self.loss:
            await asyncio.sleep(0.05)
            raise LinkError("no answer")

    async def read(self, function, address, count):
        await self._travel()
        places = [(TABLES[function], address + step) for step in range(count)]
        if self.write_only.intersection(places):
            raise refusal(2, function, address)
        return [self._get(place) for place in places]

    def _get(self, place):
        if place in self.reads_zero:
            return 0
        return (self._shown if place in self.shown_late else self.image)[place]

    async def write(self, table, address, values, read_on=None):
        await self._travel()
        self.tries.append(((table, address), *values))
        code = self.refuse((table, address), values[0])
        if not code or code == 5 or (code == 4 and self.random.random() < 0.5):
            self.written.append(self.tries[-1])
            for index, value in enumerate(values, address):
                self._put((table, index), value)
        await self._travel()
        if code:
            raise refusal(code, 5 if table == "coil" else 6, address)

    def _put(self, place, value):
        later = asyncio.get_running_loop().call_later
        change = {place: min(value, self.limits.get(place, value))}
        if place in self.shown_late:
            later(self.shown_late[place], self._shown.update, change)
        if place in self.applied_late:
            later(self.applied_late[place], self.image.update, change)
        else:
            self.image.update(change)

    async def close(self):
        pass


class Program:
    """Starts on the rising edge of `start`, or with `level` whenever it is on and the PLC rests.

    Its `style` says when `done` goes off: "latched" at the next start, "acknowledged", or "held"
    together with `start`. "self-clearing" is latched, and switches `start` off itself.
    """

    REST_S = 2.0  # of a level-triggered program, between two cycles

    def __init__(self, unit, style="latched", level=False, beat_s=0.2):
        self.image, self.style, self.level, self.beat_s = unit.image, style, level, beat_s
        self.running = True  # the CPU is in RUN
        self.cycles, self.ends = [], {}  # each cycle's job and recipe; each job's end
        self.plan = lambda job: (0.3, "done")  # a cycle's time and end
        self.reaction_s = 0.0  # from the start to `busy`
        self.is_on = lambda place: self.image[place]
        self._clock_s = 0.0  # this clock stops while the CPU is stopped
        self.task = asyncio.create_task(self._run())

    async def _scan(self):
        await asyncio.sleep(SCAN_S)
        while not self.running:
            await asyncio.sleep(SCAN_S)
        self._clock_s += SCAN_S
        self.image[BEAT] = int(self._clock_s / self.beat_s) % 2

    async def _run(self):
        image, was_on, ended_at = self.image, False, -self.REST_S
        while True:
            await self._scan()
            on, idle_s = self.is_on(START), self._clock_s - ended_at
            if idle_s > 0.3:
                image[FAULT] = 0
            if self.is_on(ACK) or (self.style == "held" and not on):
                image[DONE] = 0
            again = self.level and idle_s > self.REST_S and self.style != "held"
            if on and (again or not was_on):
                was_on = await self._cycle()
                ended_at = self._clock_s
            else:
                was_on = on

    async def _cycle(self):
        """Return whether `start` has stayed on."""
        image, job, began_s, stayed_on = self.image, self.image[JOB], self._clock_s, True
        self.cycles.append((job, image[RECIPE]))
        takes_s, end = self.plan(job)
        while self._clock_s - began_s < self.reaction_s:
            await self._scan()
        image.update({BUSY: 1, DONE: 0, FAULT: 0})
        if self.style == "self-clearing":
            image[START] = 0
        while self._clock_s - began_s < self.reaction_s + takes_s and end != "cancelled":
            await self._scan()
            stayed_on = stayed_on and self.is_on(START)
            end = "cancelled" if self.is_on(ABORT) else end
        self.ends[job] = end
        image.update({BUSY: 0, DONE: int(end == "done"), FAULT: 7 * (end == "fault")})
        return stayed_on and self.is_on(START)
