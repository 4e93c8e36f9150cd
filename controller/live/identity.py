"""Notices when the config gives a machine another address than the journal has.

A PLC cannot always say which machine it is. So after a change of address, two PLCs may have changed
places, and only an operator can tell.
"""

from collections.abc import Iterable, Iterator

from controller.errors import Refused
from controller.journal.journal import Journal
from controller.live.channel import Channel


class Addresses:
    """Keeps each machine's address, also after it leaves the config, because it may return."""

    def __init__(self, journal: Journal, known: dict[str, str]) -> None:
        self._journal, self._known = journal, known

    def changes(self, channels: Iterable[Channel]) -> Iterator[tuple[Channel, str | None]]:
        """Yield each channel with the text of its change, or None. New machines are journalled."""
        for channel in channels:
            now = channel.device.address
            before = self._known.setdefault(channel.resource, now) if now else now
            change = f"The machine's address was {before}, and the config now gives {now}."
            yield channel, None if before == now else change
        self._journal.put("addresses", self._known)

    def confirm(self, channel: Channel) -> None:
        """Journal the channel's new address, which an operator has confirmed."""
        self._known[channel.resource] = channel.device.address
        self._journal.put("addresses", self._known)


def refuse_another_machine(channel: Channel, channels: Iterable[Channel]) -> None:
    """Refuse to accept a PLC that shows the device number of another machine of this cell."""
    had, shown = channel.device.numbers
    for other in channels:
        if shown not in (None, had) and other.device.numbers[0] == shown:
            raise Refused(
                f"The PLC at the address of {channel.resource} shows device number {shown}, which"
                f" belongs to {other.resource}. Correct the cables or the config. If the numbers"
                " were changed on purpose, give each `device_number` in the config."
            )
