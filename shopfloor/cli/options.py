"""Options that several commands take."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from models.plant.orders import Order
    from models.plant.schema import Plant


def time(text: str) -> float:
    """An argument's type: a time in the model's unit."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"{text!r} will not do; give a number from 0 up, such as 480")
    return value


def whole(least: int) -> Callable[[str], int]:
    """An argument's type: a whole number."""

    def parse(text: str) -> int:
        if not text.isdecimal() or len(text) > 30 or int(text) < least:
            raise ArgumentTypeError(f"{text!r} will not do; give a whole number from {least} up")
        return int(text)

    return parse


def add_orders(parser: ArgumentParser, *, flag: bool = True) -> None:
    """`--orders` and how to read it. Without `flag`, the command has its own `orders` argument."""
    if flag:
        parser.add_argument("--orders", metavar="FILE", help="the orders to make, as CSV or xlsx")
    doubts = parser.add_argument_group("for an order file that leaves a doubt")
    doubts.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="as in 03/04/2027")
    doubts.add_argument("--decimal", choices=("point", "comma"), help="the mark in 1,250")
    doubts.add_argument("--encoding", metavar="NAME", help="such as cp1250")


def read_orders(args: Namespace, plant: Plant | None) -> list[Order]:
    """The orders that the options name. Without `--orders`, none."""
    from models.plant import orders

    if args.orders is None:
        return []
    return orders.read_orders(
        args.orders, plant, date_order=args.date_order, decimal=args.decimal, encoding=args.encoding
    )
