"""The options of the commands that keep running: `run`, `demo` and `emulate`."""

import math
from argparse import ArgumentParser, ArgumentTypeError

from shopfloor.daemon.logs import LEVELS


def add_speed(parser: ArgumentParser, default: str) -> None:
    """Add the option --speed. `default` is the text for its help."""
    text = f"how many times faster than real time the emulator runs (default: {default})"
    parser.add_argument("--speed", type=_speed, metavar="N", help=text)


def add_log_level(parser: ArgumentParser) -> None:
    """Add the option --log-level."""
    text = "how much to log; debug also logs each task (default: info)"
    parser.add_argument("--log-level", choices=LEVELS, default="info", help=text)


def _speed(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1e6:
        raise ArgumentTypeError(
            f"{text!r} is not a valid speed. Give a number above 0, up to a million."
        )
    return value
