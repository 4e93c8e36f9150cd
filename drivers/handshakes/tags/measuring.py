"""Reads the measured values of a machine with tags, at the end of a task."""

import asyncio
from collections.abc import Mapping
from typing import Any

from controller.kernel.messages import Values
from drivers.handshakes import wire
from drivers.handshakes.measured import (
    MOST_READS,
    RESULTS_WITH_VALUES,
    STEADY_S,
    ValueTags,
    measures,
)
from drivers.handshakes.tag import Image
from drivers.handshakes.tags.inputs import fault_code
from drivers.handshakes.tags.link import TagLink


class Measurement:
    """The values of one task. Each task has its own, so a slow read cannot reach the next task."""

    def __init__(self, link: TagLink) -> None:
        self._link = link
        self._values: Values | None = None  # once the task has shown its end

    def values_for(self, code: int) -> Values | None:
        """Return the values for a task that is done, or has this fault code. A verdict has some."""
        return self._values if code in RESULTS_WITH_VALUES else None

    async def follow(self, image: Image, memory: Mapping[str, Any], shows_done: bool) -> None:
        """Read the values when the task first shows its end, before any further write."""
        tags = self._link.tags
        if not tags.values:
            return
        if tags.busy.holds(image):
            if self._values is not None:
                self._values = {}  # they may be those of a cycle that was begun by hand
            return
        is_done = "done" in memory or shows_done
        has_ended = is_done or fault_code(tags, image) in (wire.REWORK, wire.SCRAP)
        if has_ended and self._values is None and measures(memory):
            self._values = await _read_values(self._link, tags.values, memory.get("counter"))


async def _read_values(link: TagLink, values: ValueTags, before: float | None) -> Values:
    """Return the values of the task that has just shown its end, or none if they are unsure.

    The read that showed the end may have the values of an earlier scan, so it does not count. Two
    later reads must agree. A counter that was `before` at the start has `settle_ms` to rise.
    """
    loop = asyncio.get_running_loop()
    give_up_at = loop.time() + max(link.tags.settle_s, MOST_READS * STEADY_S)
    earlier = await link.read(with_settings=False)
    while loop.time() < give_up_at and not link.tags.busy.holds(earlier):
        await asyncio.sleep(STEADY_S)
        image = await link.read(with_settings=False)
        is_new = values.is_counted(image, before) and not link.tags.busy.holds(image)
        if is_new and values.agree(earlier, image):
            return values.shown(image)
        earlier = image
    return {}
