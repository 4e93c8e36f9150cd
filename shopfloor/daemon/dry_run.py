"""The emulator as the floor of a dry run."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog
import tomli_w

from controller.errors import BadInput
from controller.live.history import Event
from emulator.cell import Cell
from shopfloor.config.devices import Timed
from shopfloor.config.loading import LoadedConfig
from shopfloor.daemon.emulation import Hands, layout_of

log = structlog.get_logger()


def emulated_cell(setup: LoadedConfig) -> Cell:
    return Cell(layout_of(setup.model, setup.opcodes()), time.monotonic, setup.config.speed)


def hands(setup: LoadedConfig, cell: Cell) -> Callable[[Event], None]:
    """A listener that does to the emulator what operators and timed devices do to a real floor."""
    operator = Hands(cell, setup.opcodes())
    timed = {name for name, table in setup.devices.items() if isinstance(table, Timed)}

    def listen(event: Event) -> None:
        operator(event)
        data = event.data
        done = event.kind == "task" and data["outcome"] == "done"
        if done and data["resource"].rpartition(".")[0] in timed:
            with suppress(BadInput):  # the next command shows that as a violation
                operator.finish(data["resource"], data["op"], data["args"])

    return listen


class ViolationLog:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.count = 0

    def catch_up(self) -> None:
        for violation in self._cell.violations[self.count :]:
            log.error("violation", cause=violation)
            self.count += 1


@contextmanager
def temporary_config(plant: Path) -> Iterator[Path]:
    """A config for a plant that has none. The run's state goes when it does."""
    with TemporaryDirectory(prefix="shopfloor-") as folder:
        path = Path(folder, "config.toml")
        path.write_text(tomli_w.dumps({"mode": "dry-run", "plant": str(plant.absolute())}), "utf-8")
        yield path
