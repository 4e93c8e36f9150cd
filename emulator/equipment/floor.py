"""The physical truth that all equipment shares: where each job is, and what is in motion.

A piece of equipment obeys a command with a generator, its `Work`. That first makes its checks,
raising `Violation` before it changes anything. It then yields the time that it expects to take in
all, and after that each wait in turn. Closing it is how a task is stopped part way.
"""

from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Generator, Sequence

from controller.kernel.distributions import Uniforms
from drivers.handshakes.wire import DONE

Work = Generator[float, None, None]
Place = tuple[str, int]  # a device, and the number of its machine, slot or vehicle

WAITING = 0  # as the number of a place: at a station, in none of its machines
RECENT_JOBS = 10_000  # a repeated step of a job that has left is caught for this many more jobs


class Violation(Exception):
    """A command that the hardware could not obey."""


def job_number(args: Sequence[int]) -> int:
    return args[0] << 16 | args[1]


def label(place: Place) -> str:
    return place[0] if place[1] == WAITING else f"{place[0]}.{place[1]}"


class Floor:
    def __init__(self, history: int | None) -> None:
        self.places: dict[int, Place] = {}  # by job
        self.holders: dict[Place, int] = {}  # of the places that take one job
        self.steps_made: dict[int, int] = {}  # by job
        self.left: deque[int] = deque(maxlen=history)
        self.homeward: set[int] = set()  # finished jobs that leave once a vehicle has them home
        self.scrapped: set[int] = set()  # that are still on the floor
        self.commanded: set[str] = set()  # devices; any other may be served elsewhere
        self._recent: OrderedDict[int, int] = OrderedDict()  # steps of jobs that may be gone
        self._gone: set[int] = set()
        self._in_use: dict[Place | int, str] = {}  # equipment and jobs, with what they are doing

    def put(self, job: int, place: Place | None) -> None:
        if (old := self.places.pop(job, None)) is not None:
            self.holders.pop(old, None)
        if place is not None:
            self.places[job] = place
            if place[1] != WAITING:
                self.holders[place] = job

    def leave(self, job: int) -> None:
        self.put(job, None)
        self.retire(job)
        self._gone.add(job)
        self.homeward.discard(job)
        self.scrapped.discard(job)
        self.left.append(job)

    def scrap(self, job: int, at_once: bool) -> None:
        """It goes into the bin there and then, or else must be taken out by the gate."""
        self.scrapped.add(job)
        if at_once:
            self.leave(job)

    def retire(self, job: int) -> None:
        """Remember its steps only for a while, so that memory stays flat."""
        self._recent[job] = self.last_step(job)
        self.steps_made.pop(job, None)
        if len(self._recent) > RECENT_JOBS:
            oldest, _ = self._recent.popitem(last=False)
            self._gone.discard(oldest)

    def forget(self, job: int) -> None:
        self.put(job, None)
        self.steps_made.pop(job, None)
        self._recent.pop(job, None)
        self.scrapped.discard(job)
        self.homeward.discard(job)

    def last_step(self, job: int) -> int:
        return self.steps_made.get(job) or self._recent.get(job, 0)

    def expect(self, job: int, place: Place | None, or_new: bool = False) -> None:
        """Check that a job is at `place`, or outside for None. A new job may be let in there."""
        actual = self.places.get(job)
        if job in self._gone:
            raise Violation(f"job {job} has already left the floor")
        if actual == place or (actual is None and or_new):
            return
        wanted = "outside" if place is None else f"at {label(place)}"
        found = "not on the floor" if actual is None else f"at {label(actual)}"
        raise Violation(f"job {job} is not {wanted}: it is {found}")

    def claim(self, doing: str, *things: Place | int) -> None:
        """Take equipment and jobs for one motion. Nothing takes part in two at once."""
        for thing in things:
            if thing in self._in_use:
                name = f"job {thing}" if isinstance(thing, int) else label(thing)
                raise Violation(f"{name} is {self._in_use[thing]}")
        for thing in things:
            self._in_use[thing] = doing

    def release(self, *things: Place | int) -> None:
        for thing in things:
            del self._in_use[thing]

    def doing(self, thing: Place | int) -> str | None:
        return self._in_use.get(thing)

    def motion(self, seconds: float, doing: str, *things: Place | int) -> Work:
        """Work of a single wait."""
        self.claim(doing, *things)
        try:
            yield seconds
            yield seconds
        finally:
            self.release(*things)


class Equipment(ABC):
    """What stands behind one mailbox."""

    @abstractmethod
    def obey(self, opcode: int, args: Sequence[int], luck: Uniforms) -> Work: ...

    def foresee(self, opcode: int, args: Sequence[int], luck: Uniforms) -> int:
        """The result that the next `obey` ends in, if it ends. Work by hand is always good."""
        return DONE

    @property
    def data(self) -> int:
        """The mailbox's first data word."""
        return 0
