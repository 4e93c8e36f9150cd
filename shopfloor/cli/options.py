"""Options that several commands take."""

from __future__ import annotations

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from controller.errors import BadInput
from shopfloor.common.model_files import is_model_file

if TYPE_CHECKING:
    from models.plant.orders import Order
    from models.plant.schema import Plant

_Value = TypeVar("_Value")
_PICTURES = (".png", ".svg", ".pdf")


class StoreOnce(Action):
    """For a file of work. By default the last of several would count, and the others be lost."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: Any, option_string: str | None = None
    ) -> None:
        if getattr(args, self.dest) is not None:
            parser.error(f"{option_string} is given twice; put all the rows in one file")
        setattr(args, self.dest, value)


def parse_argument(read: Callable[[str], _Value], text: str) -> _Value:
    """For an argument's type. argparse would put its own words in the place of a BadInput's."""
    try:
        return read(text)
    except BadInput as error:
        raise ArgumentTypeError(str(error)) from None


def non_negative_number(text: str) -> float:
    """An argument's type: a time in the model's unit."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"{text!r} will not do; give a number from 0 up, such as 480")
    return value


def positive_time(text: str) -> float:
    """An argument's type: a length of time."""
    if not 1e-9 <= (value := non_negative_number(text)) <= 1e15:
        raise ArgumentTypeError(f"{text!r} will not do; give a time above 0, such as 480")
    return value


def image_path(path: str) -> str:
    """An argument's type: where to draw."""
    if not path.lower().endswith(_PICTURES):
        raise ArgumentTypeError(f"{path!r} will not do; end its name in .png, .svg or .pdf")
    return path


def whole_number(least: int) -> Callable[[str], int]:
    """An argument's type: a whole number."""

    def parse(text: str) -> int:
        if not text.isdecimal() or len(text) > 30 or int(text) < least:
            raise ArgumentTypeError(f"{text!r} will not do; give a whole number from {least} up")
        return int(text)

    return parse


def add_until(parser: ArgumentParser, default: str | None) -> None:
    """Without a default it is required."""
    text = "when a run stops, in the plant's time unit"
    text += f" (default: {default})" if default else ""
    parser.add_argument(
        "--until", type=non_negative_number, required=not default, metavar="T", help=text
    )


def add_warmup(parser: ArgumentParser) -> None:
    text = "measure from this time on (default: 0)"
    parser.add_argument("--warmup", type=non_negative_number, default=0.0, metavar="T", help=text)


def add_replications(parser: ArgumentParser, default: int, least: int = 1) -> None:
    text = f"independent runs; two or more give 95%% intervals (default: {default})"
    parser.add_argument(
        "--replications", type=whole_number(least), default=default, metavar="N", help=text
    )


def add_seed(parser: ArgumentParser) -> None:
    text = "the same seed gives the same result (default: 0)"
    parser.add_argument("--seed", type=whole_number(0), default=0, metavar="N", help=text)


def add_output(parser: ArgumentParser, metavar: str, text: str, **settings: Any) -> None:
    if "default" in settings:
        text += " (default: %(default)s)"
    parser.add_argument("-o", "--output", metavar=metavar, help=text, **settings)


def add_orders(parser: ArgumentParser, text: str = "the orders to make") -> None:
    parser.add_argument(
        "--orders", action=StoreOnce, metavar="FILE", help=f"{text}, as CSV, xlsx or JSON"
    )
    add_file_format(parser, "an order file")


def add_file_format(parser: ArgumentParser, file: str, *, dates: bool = True) -> None:
    """What settles how a table is read, where the file itself does not."""
    add = parser.add_argument_group(f"for {file} that leaves a doubt").add_argument
    if dates:
        add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 03/04/2027")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, for 1,250")
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")


def is_config(path: str) -> bool:
    """Return whether a TOML file is a config, and not a plant."""
    from models.files.documents import is_plant, read_toml

    data = read_toml(path)
    return bool(data.keys() & {"mode", "plant"}) and not is_plant(data)


def require_plant_file(path: str) -> str:
    """Names the mistake, where a config or a block model is given for a plant."""

    if is_model_file(path):
        raise BadInput(f"{path}: a block model can only be simulated or run; name a plant file")
    if is_config(path):
        raise BadInput(f"{path}: this is a config; name the plant file that it points to")
    return path


def read_plant(path: str) -> Plant:
    from models.plant.reader import load_plant

    return load_plant(require_plant_file(path))


def read_timed_orders(args: Namespace, plant: Plant) -> list[dict[str, Any]]:
    from shopfloor.studies.simulation.plants import timed_orders

    return timed_orders(read_orders(args, plant), plant)


def read_orders(args: Namespace, plant: Plant | None) -> list[Order]:
    """The orders that the options name. Without `--orders`, none."""
    return [] if args.orders is None else read_orders_from(args, args.orders, plant)


def read_orders_from(args: Namespace, file: str | bytes, plant: Plant | None) -> list[Order]:
    """Read the `--orders` file, or its bytes, as the other options say."""
    from models.plant import order_files

    return order_files.read_orders(
        file,
        plant,
        source=str(args.orders),
        date_order=args.date_order,
        decimal=args.decimal,
        encoding=args.encoding,
    )
