"""Reading one machine's tags in few requests, and learning which outputs are write-only."""

from typing import NamedTuple

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.tags.tag_map import TABLES, Place, Setting, Signal, TagMap, runs
from drivers.modbus.bus import Unit


class _Run(NamedTuple):
    """The places of one request."""

    table: str
    first: int
    size: int

    @property
    def places(self) -> list[Place]:
        return [(self.table, self.first + step) for step in range(self.size)]


def _runs(places: set[Place]) -> list[_Run]:
    return [_Run(*run) for run in runs(places)]


class TagReader:
    def __init__(self, unit: Unit, tags: TagMap) -> None:
        self._unit, self._tags = unit, tags
        self._inputs = {place for tag in tags.inputs().values() for place in tag.places}
        self._signals = {place for signal in tags.signals().values() for place in signal.tag.places}
        self._settings = {place for setting in tags.write for place in setting.tag.places}
        outputs: list[Signal | Setting] = [*tags.signals().values(), *tags.write]
        unverified = [output.tag for output in outputs if not output.verify]
        self._unverified = {place for tag in unverified for place in tag.places}
        self.refused: dict[Place, str] = {}  # outputs that cannot be read, with the device's answer
        self._answered: set[Place] = set()
        self._apart: set[_Run] = set()  # outputs that get a request of their own
        self._plans: dict[bool, list[_Run]] = {}

    def doubt_refusals(self) -> None:
        """Ask for the write-only outputs once more: a device may refuse only for a while."""
        if self.refused:
            self.refused, self._plans = {}, {}

    async def read(self, with_settings: bool) -> dict[Place, int]:
        """Return what the PLC holds. The outputs that cannot be read back are left out."""
        if with_settings not in self._plans:
            self._plans[with_settings] = self._plan(with_settings)
        image: dict[Place, int] = {}
        refused: dict[Place, str] = {}
        apart: set[_Run] = set()
        for run in self._plans[with_settings]:
            if not (refusal := await self._try(run, image)):
                continue
            for part in self._parts(run):
                if cause := refusal if part == run else await self._try(part, image):
                    refused |= dict.fromkeys(part.places, cause)
                if self._inputs.isdisjoint(part.places):
                    apart.add(part)
        # Learn only from a poll whose inputs were answered, or the device may refuse everything.
        if apart:
            self.refused, self._apart, self._plans = self.refused | refused, self._apart | apart, {}
        if with_settings:
            self._answered |= image.keys()
        return image

    async def read_fault_again(self, image: dict[Place, int]) -> None:
        """Bring `fault` and its code up to date, where their addresses come before `done`.

        A link may split one read into several requests, and the PLC scans between them.
        """
        earlier, again = self._tags.done.tag, False
        for tag in (self._tags.fault and self._tags.fault.tag, self._tags.fault_code):
            if tag and tag.places != earlier.places:
                again |= tag.at.table == earlier.at.table and tag.places < earlier.places
                if again:
                    await self._fetch(_Run(*tag.places[0], len(tag.places)), image)
                earlier = tag

    async def _fetch(self, run: _Run, image: dict[Place, int]) -> None:
        values = await self._unit.read(TABLES[run.table], run.first, run.size)
        image.update(zip(run.places, values, strict=True))

    async def _try(self, run: _Run, image: dict[Place, int]) -> str | None:
        """Read into `image`. Return the device's refusal, if a write-only output may explain it."""
        try:
            await self._fetch(run, image)
        except NotCarriedOut as error:
            # A setting that could be read before is never left unverified.
            suspects = {*run.places} - self._inputs - (self._settings & self._answered)
            if error.temporary or not suspects:
                raise
            return str(error)
        except LinkError as error:
            if image and self._inputs.isdisjoint(run.places):
                raise LinkError(
                    f"{error} If {run.table} {run.first} is write-only, give its tag "
                    "`verify = false`."
                ) from None
            raise
        return None

    def _parts(self, run: _Run) -> list[_Run]:
        """Split a run into its inputs, and each of its outputs."""
        places = {*run.places}
        outputs = {
            part for tag in self._tags.outputs().values() for part in _runs(places & {*tag.places})
        }
        return self._in_order([*_runs(places & self._inputs), *outputs])

    def _plan(self, with_settings: bool) -> list[_Run]:
        places = self._inputs | self._signals | (self._settings if with_settings else set())
        places -= self._unverified | self.refused.keys()
        apart = [run for run in self._apart if places.issuperset(run.places)]
        together = places.difference(*(run.places for run in apart))
        return self._in_order([*_runs(together), *apart])

    def _in_order(self, unordered: list[_Run]) -> list[_Run]:
        """The PLC scans between two reads, so `fault` comes after `done`, and its code after it."""

        def rank(run: _Run) -> tuple[bool, bool, bool, _Run]:
            names = {
                name for name, tag in self._tags.inputs().items() if tag.places[0] in run.places
            }
            return not names, "fault_code" in names and "done" not in names, "fault" in names, run

        return sorted(unordered, key=rank)
