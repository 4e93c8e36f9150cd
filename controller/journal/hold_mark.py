"""Keeps a hold across a restart while the journal cannot be written.

A full disk has no room for a commit, but a file can still be renamed. So the state folder has an
empty file, and the name of that file says whether the next start must be held.
"""

import asyncio
from contextlib import suppress

from controller.errors import ShopfloorError
from controller.journal import disk
from controller.journal.journal import Journal

SPARE, HELD = "hold.off", "hold.on"


class HoldMark:
    """Renames the empty file between `hold.off` and `hold.on`."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._spare, self._held = journal.folder / SPARE, journal.folder / HELD
        self._needed_until = 0  # the value of `journal.durable` at which the hold is on disk

    @property
    def is_set(self) -> bool:
        """Return whether the next start must be held."""
        return self._held.exists()

    def prepare(self) -> None:
        """Make the empty file while there is room for it."""
        with suppress(OSError):
            self._spare.touch()

    async def flush_or_set(self) -> None:
        """Wait until the journal is on disk. If it cannot be written, set the mark instead."""
        journal = self._journal
        if await journal.flush_unless_failing():
            return
        self._needed_until = journal.added
        try:
            await asyncio.to_thread(self._set)
        except OSError as error:
            raise ShopfloorError(
                "The action was carried out, but a restart would undo it, because nothing can be"
                f" written to {journal.folder} ({error.strerror}). See `shopfloor status`."
            ) from None
        journal.then(self.clear)

    def _set(self) -> None:
        self.prepare()
        if not self.is_set:
            self._spare.replace(self._held)
        disk.sync(self._journal.folder)

    def clear(self) -> None:
        """Remove the mark, if the hold that it stands for has reached the journal."""
        if self._journal.durable >= self._needed_until:
            with suppress(OSError):  # then the next start is held, which is safe
                self._held.replace(self._spare)
