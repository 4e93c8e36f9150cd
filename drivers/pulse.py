"""Telling from a PLC's heartbeat that its program has stopped."""

FROZEN_S = 3.0
FROZEN = (
    f"the PLC answers, but its heartbeat has stood still for over {FROZEN_S:g} s: "
    "its program is probably stopped"
)


class Pulse:
    def __init__(self) -> None:
        self._beat: float | None = None
        self._seen_at = 0.0
        self._still_s = 0.0

    @property
    def frozen(self) -> bool:
        return self._still_s > FROZEN_S

    def see(self, beat: float, now: float) -> None:
        # A heartbeat may be one bit, so an equal value after a long gap proves little.
        gap_s = min(now - self._seen_at, 1.0)
        self._still_s = self._still_s + gap_s if beat == self._beat else 0.0
        self._beat, self._seen_at = beat, now
