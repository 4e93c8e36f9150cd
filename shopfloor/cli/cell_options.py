"""The options that say which cell, which of its runs and which period a command is about."""

from __future__ import annotations

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from controller.errors import BadInput
from shopfloor.cli import options
from shopfloor.daemon.client import find_config

if TYPE_CHECKING:
    from controller.journal.records import ModelSource
    from controller.kernel.model import Model
    from shopfloor.history.period import Bound

_MODES = ("dry-run", "control")


def add_config(parser: ArgumentParser, *, bare: bool = True) -> None:
    """`bare` is for a command without arguments of its own.

    Nothing has a default, which would overwrite what was given before a subcommand.
    """
    if bare:
        parser.add_argument("bare_config", metavar="CONFIG", nargs="?", help="the same as --config")
    parser.add_argument(
        "-c",
        "--config",
        metavar="FILE",
        default=SUPPRESS,
        help="the cell's config (default: $SHOPFLOOR_CONFIG, ./config.toml, or the only cell in"
        " /etc/shopfloor)",
    )


def add_daemon(parser: ArgumentParser, *, bare: bool) -> None:
    add_config(parser, bare=bare)
    text = "ask only a run in this mode (default: the config's, or else the other)"
    parser.add_argument("--mode", choices=_MODES, default=SUPPRESS, help=text)


def add_journal(parser: ArgumentParser) -> None:
    add_config(parser)
    text = "whose journal to read; its daemon may be running (default: the config's mode)"
    parser.add_argument("--mode", choices=_MODES, help=text)


def add_period(parser: ArgumentParser) -> None:
    for flag, dest, edge in (("--from", "start", "start"), ("--to", "end", "end")):
        text = f"a date, or a time in the plant's unit (default: the journal's {edge})"
        parser.add_argument(flag, dest=dest, type=_bound, metavar="WHEN", help=text)


def _bound(text: str) -> Bound:
    from shopfloor.history.period import read_bound

    return options.parse_argument(read_bound, text)


def config_path(args: Namespace) -> Path:
    bare, flagged = getattr(args, "bare_config", None), getattr(args, "config", None)
    if bare and flagged:
        raise BadInput(f"two configs are named, {bare} and {flagged}; name one")
    return find_config(bare or flagged)


@dataclass(frozen=True)
class CellJournal:
    """The journal that a command reads, with the values that it needs from the config."""

    mode: str
    folder: Path
    plant: Path  # a plant file or a block model
    poll_ms: dict[str, float]  # by device, for the devices that are polled

    def build(self, model_source: ModelSource) -> Model:
        """Build a model from the source text that the journal stored."""
        from shopfloor.config.loading import build

        return build(model_source, self.plant)


def locate_journal(args: Namespace) -> CellJournal:
    """Return the journal that the config and `--mode` select."""
    from shopfloor.config.loading import read_config
    from shopfloor.config.paths import relative_to, state_folder

    path = config_path(args)
    config = read_config(path, mode=args.mode)
    if config.mode == "simulation":
        raise BadInput(f"{path}: a simulation keeps no journal; give --mode dry-run or control")
    folder = state_folder(relative_to(path, config.state), config.mode)
    poll_ms = {
        name: device.poll_ms
        for name, device in config.devices.items()
        if hasattr(device, "poll_ms")
    }
    return CellJournal(config.mode, folder, relative_to(path, config.plant), poll_ms)
