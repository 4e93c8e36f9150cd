"""The ways in which a link has adapted to a device, as learned from the device's replies.

A temporary fault can look like a permanent quirk. So an adaptation expires, and then the link tries
the standard way once more. Each time that the adaptation is needed again, it stays valid ten times
as long.
"""

import asyncio
from collections.abc import Hashable
from dataclasses import dataclass

import structlog

FIRST_LIFETIME_S = 1.0
LONGEST_LIFETIME_S = 1000.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class _Adaptation:
    topic: str
    sentence: str
    choice: int
    lifetime_s: float
    expires_at: float


class Adaptations:
    """Holds the adaptations of one link, and logs one line for each topic."""

    def __init__(self, link: str) -> None:
        self.link = link
        self._known: dict[Hashable, _Adaptation] = {}
        self._logged: set[str] = set()

    @property
    def sentences(self) -> list[str]:
        """Describe the first adaptation of each topic."""
        by_topic: dict[str, str] = {}
        for adaptation in self._known.values():
            by_topic.setdefault(adaptation.topic, adaptation.sentence)
        return list(by_topic.values())

    def choice(self, key: Hashable) -> int:
        """Return the learned choice, or 0 if there is none or it has expired."""
        adaptation = self._known.get(key)
        return (
            adaptation.choice
            if adaptation and asyncio.get_running_loop().time() < adaptation.expires_at
            else 0
        )

    def learn(self, key: Hashable, choice: int, topic: str, sentence: str) -> None:
        """Record that the standard way has failed, and that `choice` works."""
        now, old = asyncio.get_running_loop().time(), self._known.get(key)
        lifetime_s = FIRST_LIFETIME_S
        if old:
            lifetime_s = (
                old.lifetime_s
                if now < old.expires_at
                else min(10 * old.lifetime_s, LONGEST_LIFETIME_S)
            )
        self._known[key] = _Adaptation(topic, sentence, choice, lifetime_s, now + lifetime_s)
        if topic not in self._logged:
            self._logged.add(topic)
            log.info("adapted to the device", link=self.link, adaptation=sentence)

    def note(self, topic: str, sentence: str) -> None:
        """Record a deviation that is accepted in any reply, and so changes no request."""
        if topic not in self._known:
            self.learn(topic, 0, topic, sentence)

    def forget(self, key: Hashable) -> None:
        """Remove an adaptation that the device no longer needs."""
        self._known.pop(key, None)
