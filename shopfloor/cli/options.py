"""The options that several commands take, their argument types, and the files that they name."""

from __future__ import annotations

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeVar

from controller.errors import BadInput
from shopfloor.common.model_files import is_model_file
from shopfloor.common.text import float_or_nan

if TYPE_CHECKING:
    from argparse import _ActionsContainer

    from models.plant.order_format import OrderFormat
    from models.plant.orders import Order
    from models.plant.schema import Plant

WARMUP_HELP = "the time at which the measurement starts, in the plant's time unit"

_Value = TypeVar("_Value")
_IMAGE_ENDINGS = (".png", ".svg", ".pdf")


class StoreOnce(Action):
    """An option that may be given only once. argparse would silently keep only the last file."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: Any, option_string: str | None = None
    ) -> None:
        if getattr(args, self.dest) is not None:
            parser.error(f"{option_string} is given twice. Put all the rows in one file.")
        setattr(args, self.dest, value)


def parse_argument(read: Callable[[str], _Value], text: str) -> _Value:
    """Call `read` as an argument's type, so that argparse keeps the words of its error."""
    try:
        return read(text)
    except BadInput as error:
        raise ArgumentTypeError(str(error)) from None


def non_negative_number(text: str) -> float:
    """Parse an argument that is a finite number of 0 or more, such as a time."""
    if not 0 <= (value := float_or_nan(text)) < math.inf:
        raise ArgumentTypeError(
            f"The value {text!r} is not valid. Give a number of 0 or more, such as 480."
        )
    return value


def positive_time(text: str) -> float:
    """Parse an argument that is a length of time above 0."""
    if not 1e-9 <= (value := non_negative_number(text)) <= 1e15:
        raise ArgumentTypeError(
            f"The value {text!r} is out of range. Give a time above 0, such as 480."
        )
    return value


def image_path(path: str) -> str:
    """Parse an argument that names an image file to write."""
    if not path.lower().endswith(_IMAGE_ENDINGS):
        raise ArgumentTypeError(
            f"The file type of {path!r} is not supported. End its name in .png, .svg or .pdf."
        )
    return path


def whole_number(least: int) -> Callable[[str], int]:
    """Return the type of an argument that is a whole number of `least` or more."""

    def parse(text: str) -> int:
        if not text.isdecimal() or len(text) > 30 or int(text) < least:
            raise ArgumentTypeError(
                f"The value {text!r} is not valid. Give a whole number of {least} or more."
            )
        return int(text)

    return parse


def add_until(parser: ArgumentParser, default: str) -> None:
    """Add `--until`. `default` describes the default."""
    text = f"the time at which each run stops, in the plant's time unit (default: {default})"
    parser.add_argument("--until", type=non_negative_number, metavar="T", help=text)


def add_start(parser: _ActionsContainer) -> None:
    """Add `--start`, the date of time 0."""
    text = (
        "the date of time 0, such as 2027-03-04T06:00 (default: the plant's `start`, or else the"
        " earliest date in the orders)"
    )
    parser.add_argument("--start", type=_date, metavar="DATE", help=text)


def _date(text: str) -> datetime:
    from shopfloor.studies.simulation.plants import start_date

    return parse_argument(start_date, text)


def add_warmup(parser: ArgumentParser) -> None:
    """Add `--warmup`, the time at which the measurement starts."""
    text = f"{WARMUP_HELP} (default: 0)"
    parser.add_argument("--warmup", type=non_negative_number, default=0.0, metavar="T", help=text)


def add_replications(parser: ArgumentParser, default: int, least: int = 1) -> None:
    """Add `--replications`, the number of independent runs."""
    text = (
        "the number of runs, each with different random numbers; two or more give 95%% confidence"
        f" intervals (default: {default})"
    )
    parser.add_argument(
        "--replications", type=whole_number(least), default=default, metavar="N", help=text
    )


def add_seed(parser: ArgumentParser) -> None:
    """Add `--seed`, which selects the random numbers."""
    text = "the seed of the random numbers; the same seed gives the same result (default: 0)"
    parser.add_argument("--seed", type=whole_number(0), default=0, metavar="N", help=text)


def add_output(parser: ArgumentParser, metavar: str, text: str, **settings: Any) -> None:
    """Add `-o` and `--output`, with the help `text` and any further settings for argparse."""
    if "default" in settings:
        text += " (default: %(default)s)"
    parser.add_argument("-o", "--output", metavar=metavar, help=text, **settings)


def add_orders(parser: ArgumentParser, text: str = "the orders to make") -> None:
    """Add `--orders`, and the options that say how to read its file."""
    parser.add_argument(
        "--orders", action=StoreOnce, metavar="FILE", help=f"a CSV, xlsx or JSON file with {text}"
    )
    add_order_format(parser)


def add_order_format(parser: ArgumentParser) -> None:
    """Add the options that say how to read an order file."""
    add = parser.add_argument_group("for an order file from another program").add_argument
    text = (
        "read the column NAME, such as part or status, from this heading; with no heading, do not"
        " read the column; may be repeated"
    )
    add("--column", action="append", metavar="NAME=HEADING", help=text)
    text = "take only the rows that have one of these values under the heading; may be repeated"
    add("--only", action="append", metavar="HEADING=VALUE,VALUE", help=text)
    add_file_format(parser, "an order file")


def add_file_format(parser: ArgumentParser, file: str, *, dates: bool = True) -> None:
    """Add the options that say how to read a table whose format is ambiguous."""
    add = parser.add_argument_group(f"for {file} whose format is ambiguous").add_argument
    detected = "(default: detected from the file)"
    if dates:
        text = f"the order of day, month and year in a date such as 03/04/2027 {detected}"
        add("--date-order", choices=("dmy", "mdy", "ymd"), help=text)
    text = f"the decimal mark, which decides the value of a number such as 1,250 {detected}"
    add("--decimal", choices=("point", "comma"), help=text)
    add("--encoding", metavar="NAME", help=f"the text encoding, such as cp1250 {detected}")


def is_config(path: str) -> bool:
    """Return whether a TOML file is a config, and not a plant."""
    from models.files.documents import is_plant, read_toml

    data = read_toml(path)
    return bool(data.keys() & {"mode", "plant"}) and not is_plant(data)


def require_plant_file(path: str) -> str:
    """Return the path, or refuse it if it names a config or a block model."""

    if is_model_file(path):
        raise BadInput(f"{path}: A block model can only be simulated or run. Name a plant file.")
    if is_config(path):
        raise BadInput(f"{path}: This file is a config. Name the plant file that it points to.")
    return path


def read_plant(path: str) -> Plant:
    """Load the plant file that an argument names."""
    from models.plant.reader import load_plant

    return load_plant(require_plant_file(path))


def read_orders(
    args: Namespace, plant: Plant | None, kept: OrderFormat | None = None
) -> list[Order]:
    """Read the `--orders` file, if there is one. `kept` has the options of a config."""
    if args.orders is None:
        return []
    from models.plant import order_files

    return order_files.read_orders(args.orders, plant, order_format(args, kept))


def order_format(args: Namespace, kept: OrderFormat | None = None) -> OrderFormat:
    """Return the options for reading orders. They come before those that a config has `kept`."""
    from models.plant.order_format import OrderFormat, parse_columns, parse_only

    columns, only = parse_columns(args.column or ()), parse_only(args.only or ())
    given = OrderFormat(args.date_order, args.decimal, args.encoding, columns, only)
    return given.over(kept) if kept else given
