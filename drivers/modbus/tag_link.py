"""One machine's tags on a Modbus unit.

The link reads neighbouring places with one request, but never across a gap, which a PLC may refuse.
If the unit refuses a request, the link splits it, and so learns which outputs are write-only.
"""

from collections.abc import Sequence
from typing import NamedTuple

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.tag import Tag
from drivers.handshakes.tags.link import TagLink
from drivers.handshakes.tags.tag_map import TagMap
from drivers.modbus.addresses import DATA_AREAS, Place
from drivers.modbus.bus import Unit

LONGEST_RUN = 120  # places


class _Run(NamedTuple):
    """The places of one request."""

    area: str
    first: int
    size: int

    @property
    def places(self) -> list[Place]:
        """The places that the request reads."""
        return [(self.area, self.first + step) for step in range(self.size)]


def _runs(places: set[Place]) -> list[_Run]:
    """Divide the places into requests that span no gap."""
    runs: list[_Run] = []
    for area, index in sorted(places):
        if (area, index - 1) in places and runs[-1].size < LONGEST_RUN:
            runs[-1] = runs[-1]._replace(size=runs[-1].size + 1)
        else:
            runs.append(_Run(area, index, 1))
    return runs


class ModbusTagLink(TagLink):
    """Reads and writes the bits and registers of `RegisterTag`s."""

    def __init__(self, unit: Unit, tags: TagMap) -> None:
        super().__init__(tags)
        self._unit = unit
        self._inputs = {place for tag in tags.inputs().values() for place in tag.places}
        self._signals = {place for signal in tags.signals().values() for place in signal.tag.places}
        self._settings = {place for setting in tags.write for place in setting.tag.places}
        self._unverified = {place for tag in tags.unverified() for place in tag.places}
        self._answered: set[Place] = set()
        self._apart: set[_Run] = set()  # outputs that get a request of their own
        self._plans: dict[bool, list[_Run]] = {}
        self._read_on: int | None = None  # `breaks` at the first answer of the last read

    @property
    def adaptations(self) -> list[str]:
        return self._unit.adaptations

    @property
    def breaks(self) -> int:
        return self._unit.breaks

    async def write(self, tag: Tag, contents: Sequence[int], stops: bool = False) -> None:
        area, address = tag.places[0]
        await self._unit.write(area, address, contents, read_on=None if stops else self._read_on)

    async def close(self) -> None:
        await self._unit.close()

    def forget_refusals(self) -> None:
        if self.refused:
            self.refused, self._plans = {}, {}

    async def read(self, with_settings: bool) -> dict[Place, int]:
        if with_settings not in self._plans:
            self._plans[with_settings] = self._plan(with_settings)
        image: dict[Place, int] = {}
        self.partial = image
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
            self.refused = {**self.refused, **refused}
            self._apart, self._plans = self._apart | apart, {}
        if with_settings:
            self._answered |= image.keys()
        return image

    async def read_fault_again(self, image: dict[Place, int]) -> None:
        # One run may need several requests. Those go in address order, whatever the tags mean.
        earlier, again = self.tags.done.tag, False
        for tag in (self.tags.fault and self.tags.fault.tag, self.tags.fault_code):
            if tag and tag.places != earlier.places:
                again |= tag.places[0][0] == earlier.places[0][0] and tag.places < earlier.places
                if again:
                    await self._fetch(_runs({*tag.places})[0], image)
                earlier = tag

    async def _fetch(self, run: _Run, image: dict[Place, int]) -> None:
        values = await self._unit.read(DATA_AREAS[run.area], run.first, run.size)
        if not image:
            self._read_on = self.breaks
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
                    f"{error} If {run.area} {run.first} is write-only, give its tag "
                    "`verify = false`."
                ) from None
            raise
        return None

    def _parts(self, run: _Run) -> list[_Run]:
        """Split a run into its inputs, and each of its outputs."""
        places = {*run.places}
        outputs = {
            part for tag in self.tags.outputs().values() for part in _runs(places & {*tag.places})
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
                name for name, tag in self.tags.inputs().items() if tag.places[0] in run.places
            }
            return not names, "fault_code" in names and "done" not in names, "fault" in names, run

        return sorted(unordered, key=rank)
