"""Emulates how a unit with quirks treats the tags that the controller writes."""

from collections import Counter, deque
from collections.abc import Mapping

from drivers.handshakes.tags.tag_map import TagMap
from emulator.servers.quirks import Quirks

Place = tuple[str, int]


class TagOutputs:
    """Applies the quirks to a unit's outputs. The PLC program sees each write at once."""

    def __init__(self, image: dict[Place, int], quirks: Quirks) -> None:
        self._image, self._quirks = image, quirks
        self._maps: list[TagMap] = []
        self._outputs: set[Place] = set()
        self._settings: set[Place] = set()
        self._value_at: dict[Place, Place] = {}  # the first place of each place's value
        self._refused_starts: Counter[int] = Counter()  # by machine, since its last start
        self._unseen: deque[tuple[float, dict[Place, int]]] = deque()  # until when, and old words

    def add(self, tags: TagMap) -> None:
        """Register the tags of one machine on this unit."""
        self._maps.append(tags)
        inputs = {place for tag in tags.inputs().values() for place in tag.places}
        self._outputs |= {place for tag in tags.outputs().values() for place in tag.places} - inputs
        self._settings |= {place for setting in tags.write for place in setting.tag.places}
        for tag in (*tags.inputs().values(), *tags.outputs().values()):
            self._value_at.update(dict.fromkeys(tag.places, tag.places[0]))

    def spans_values(self, places: list[Place]) -> bool:
        """Return whether the places belong to more than one value."""
        return len({self._value_at.get(place, place) for place in places}) > 1

    def hides(self, places: list[Place]) -> bool:
        """Return whether the places include a write-only output."""
        return self._quirks.outputs == "write-only" and not self._outputs.isdisjoint(places)

    def read(self, places: list[Place], now: float) -> list[int]:
        """Return what a read shows, which may be an output's old value, or 0."""
        self._expire(now)
        shown = dict.fromkeys(self._outputs, 0) if self._quirks.outputs == "read-as-zero" else {}
        for _, old in self._unseen:
            shown = old | shown
        return [shown.get(place, self._image.get(place, 0)) for place in places]

    def is_busy(self, written: Mapping[Place, int]) -> bool:
        """Return whether to refuse a write as busy. Each start is refused `busy_starts` times."""
        if not self._quirks.busy_starts:
            return False
        after = {**self._image, **written}
        for machine, tags in enumerate(self._maps):
            if tags.start.is_on(after) and not tags.start.is_on(self._image):
                self._refused_starts[machine] += 1
                if self._refused_starts[machine] <= self._quirks.busy_starts:
                    return True
                del self._refused_starts[machine]
        return False

    def write(self, written: Mapping[Place, int], now: float) -> None:
        """Store the words, and clamp each setting to `clamp_settings`."""
        if late_ms := self._quirks.outputs_late_ms:
            self._expire(now)
            old = {place: self._image[place] for place in written if place in self._outputs}
            self._unseen.append((now + late_ms / 1000, old))
        most = self._quirks.clamp_settings
        for place, word in written.items():
            is_clamped = most is not None and place in self._settings
            self._image[place] = min(word, most or 0) if is_clamped else word

    def _expire(self, now: float) -> None:
        while self._unseen and self._unseen[0][0] <= now:
            self._unseen.popleft()
