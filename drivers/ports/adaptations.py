"""What a link has learned about a device from the device's own answers.

A fault that passes can look like a quirk. So a lesson holds only for a while, and then the usual
way is tried once more. Each time that the lesson proves true again, it holds ten times as long.
"""

import asyncio
from collections.abc import Hashable
from dataclasses import dataclass

import structlog

FIRST_HOLD_S = 1.0
LONGEST_HOLD_S = 1000.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class _Adaptation:
    topic: str
    sentence: str
    choice: int
    hold_s: float
    until: float


class Adaptations:
    """Many lessons may share a topic. The log gets one line for each topic."""

    def __init__(self, link: str) -> None:
        self.link = link
        self._known: dict[Hashable, _Adaptation] = {}
        self._logged: set[str] = set()

    @property
    def sentences(self) -> list[str]:
        """Describe the first lesson of each topic."""
        by_topic: dict[str, str] = {}
        for adaptation in self._known.values():
            by_topic.setdefault(adaptation.topic, adaptation.sentence)
        return list(by_topic.values())

    def choice(self, key: Hashable) -> int:
        """Return the learned choice, or 0 if there is none or it is due to be tested."""
        adaptation = self._known.get(key)
        return (
            adaptation.choice
            if adaptation and asyncio.get_running_loop().time() < adaptation.until
            else 0
        )

    def learn(self, key: Hashable, choice: int, topic: str, sentence: str) -> None:
        """Record that the usual way has failed, and that `choice` works."""
        now, old = asyncio.get_running_loop().time(), self._known.get(key)
        hold_s = FIRST_HOLD_S
        if old:
            hold_s = old.hold_s if now < old.until else min(10 * old.hold_s, LONGEST_HOLD_S)
        self._known[key] = _Adaptation(topic, sentence, choice, hold_s, now + hold_s)
        if topic not in self._logged:
            self._logged.add(topic)
            log.info("adapted to the device", link=self.link, adaptation=sentence)

    def note(self, topic: str, sentence: str) -> None:
        """Record a deviation that is accepted in any reply, and so changes no request."""
        if topic not in self._known:
            self.learn(topic, 0, topic, sentence)

    def forget(self, key: Hashable) -> None:
        self._known.pop(key, None)
