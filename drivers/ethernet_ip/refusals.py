"""Turns the status of a refused request into its usual cause and the remedy."""

from controller.live.device import NotCarriedOut
from drivers.ethernet_ip import cip

_NO_FREE_CONNECTION = 0x0113


class NotThere(NotCarriedOut):
    """The PLC has no such name, or no such element."""


def of_connection(refusal: cip.Refusal, slot: int | None) -> NotCarriedOut:
    """Explain why the PLC has not opened a connection. A Micro800 has no `slot`."""
    if refusal.status == cip.NO_RESOURCE or refusal.extended == _NO_FREE_CONNECTION:
        cause = "The PLC has no free connection. Close another client, or wait a minute."
    elif slot is None:
        cause = "The PLC refuses a connection without a route. Remove `micro800` for a Logix PLC."
    elif refusal.extended == cip.NO_PORT:
        cause = "The device has no backplane. If it is a Micro800, add micro800 = true."
    else:
        cause = (
            f"No PLC answers in slot {slot}. Give the slot of the CPU as `slot`. For a CompactLogix"
            " it is 0."
        )
    return NotCarriedOut(f"{cause} ({refusal})", refusal.status)


def of_request(refusal: cip.Refusal, tag: str) -> NotCarriedOut:
    """Explain why the PLC has not read or written a tag."""
    kind, temporary = NotCarriedOut, False
    if refusal.status in (cip.BAD_PATH, cip.UNKNOWN_PATH):
        kind = NotThere
        cause = (
            f"The PLC has no tag {tag}. Check the name and the index, and that the tag's External"
            " Access is not None. Write a program's tag as Program:NAME.TAG."
        )
    elif refusal.status == cip.NO_PRIVILEGE:
        cause = (
            f"The PLC denies access to {tag}. Set the tag's External Access to Read/Write, and"
            " clear its option Constant."
        )
    elif refusal.extended == cip.PAST_THE_END:
        kind = NotThere
        cause = f"The array or the string {tag} is too short. Make it longer in the PLC."
    elif refusal.extended == cip.WRONG_TYPE:
        cause, temporary = f"The type of {tag} has changed. Check the PLC program.", True
    elif refusal.status == cip.NO_SERVICE:
        cause = (
            f"The device does not support this request for {tag}. If the tag is one bit of a word"
            " or of an array, use a BOOL tag in its place."
        )
    elif refusal.status == cip.WRONG_STATE:
        temporary = True
        cause = (
            f"The PLC refuses {tag} in its present state. Wait for the end of a download, and use"
            " no safety tag."
        )
    elif refusal.status == cip.NO_RESOURCE:
        cause, temporary = f"The PLC is too busy to serve {tag}. Raise `poll_ms`.", True
    else:
        cause = f"The PLC refuses the request for {tag}. Look up the status in its manual."
    return kind(f"{cause} ({refusal})", refusal.status, temporary=temporary)
