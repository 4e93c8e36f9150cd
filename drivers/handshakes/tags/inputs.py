"""What one read of a machine's inputs says about faults, and about its readiness for a task."""

import math

from drivers.handshakes import wire
from drivers.handshakes.tag import Image, first_invalid
from drivers.handshakes.tags.tag_map import Flag, TagMap

OTHER_FAULT = wire.REWORK - 1  # the highest code that is no verdict


def invalid_flag(tags: TagMap, image: Image) -> str | None:
    """Describe a flag that holds no number. The machine's state is then unknown."""
    return first_invalid({name: flag.tag for name, flag in tags.flags().items()}, image)


def shown_state(flag: Flag, part: Image) -> bool | None:
    """Return whether a flag is on, or None if this part of a read has no valid value for it."""
    if not all(place in part for place in flag.tag.places) or math.isnan(flag.tag.get(part)):
        return None
    return flag.holds(part)


def fault_code(tags: TagMap, image: Image) -> int:
    """Return the code of the fault that the machine shows, or 0."""
    if not (tags.fault and tags.fault.holds(image)):
        return 0
    tag = tags.fault_code or (None if tags.fault.equals else tags.fault.tag)
    value = tag.get(image) if tag else 1
    code = OTHER_FAULT if math.isnan(value) else as_word(value) or 1
    return code if code == value else min(code, OTHER_FAULT)  # or -3 would read as scrap


def fault_text(tags: TagMap, image: Image) -> str | None:
    """Describe the machine's fault, or a flag that holds no number."""
    code = fault_code(tags, image)
    return invalid_flag(tags, image) or (f"The machine shows fault {code}." if code else None)


def why_not_ready(tags: TagMap, image: Image) -> str | None:
    """Say what keeps the machine from taking a task, or return None if it is ready."""
    if text := fault_text(tags, image):
        return text
    if tags.busy.holds(image):
        return f"The tag `busy` ({tags.busy.tag.at}) is on, but the controller has started no task."
    if tags.acknowledge and tags.done.holds(image):
        return f"The tag `done` ({tags.done.tag.at}) stays on. It must go off when acknowledged."
    if tags.ready and not tags.ready.holds(image):
        return f"The tag `ready` ({tags.ready.tag.at}) is off."
    return None


def as_word(value: float) -> int:
    """Return the low 16 bits, or 0 (which means unknown) for NaN and for a huge number."""
    return round(value) & 0xFFFF if abs(value) < 2**32 else 0
