"""The worker that reads one upload.

Standard input has a line of JSON, then the upload. Standard output gets a line that sums it up
or refuses it, then the orders, a few to a line.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from controller.errors import BadInput
from models.files.warning import warnings_to
from models.plant.order_files import orders_from_json, read_orders
from models.plant.orders import Order
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from shopfloor.daemon.payloads import error_payload
from shopfloor.daemon.worker_main import become_worker
from shopfloor.web.http import limits

SHOWN = 100  # orders in a preview
A_LINE = 100


def parse(data: bytes, plant: Plant, file: dict[str, Any] | None) -> list[Order]:
    """JSON, unless `file` has the options of a CSV or xlsx file."""
    if file is not None:
        orders = read_orders(data, plant, **file)
    else:
        try:
            items = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise BadInput(f"orders: this is not JSON ({error}); send a list of orders") from None
        orders = orders_from_json(items, plant)
    if len(orders) > limits.ORDERS:
        raise BadInput(f"these are {len(orders):,} orders; send {limits.ORDERS:,} at a time")
    return orders


def _lines(asked: dict[str, Any], data: bytes) -> Iterator[object]:
    warnings: list[str] = []
    try:
        plant = parse_plant(asked["plant"], trusted=True)
        with warnings_to(warnings.append):
            orders = parse(data, plant, asked["file"])
    except BadInput as error:
        yield error_payload(error)
        return
    first = [order.to_json() for order in orders[:SHOWN]]
    units = sum(it.quantity for it in orders)
    yield {"order_count": len(orders), "units": units, "orders": first, "warnings": warnings}
    for start in () if asked["preview"] else range(0, len(orders), A_LINE):
        yield [order.to_json() for order in orders[start : start + A_LINE]]


def main() -> None:
    become_worker()
    with suppress(BrokenPipeError), open(1, "w") as answer:
        asked = json.loads(sys.stdin.buffer.readline())
        answer.writelines(f"{json.dumps(it)}\n" for it in _lines(asked, sys.stdin.buffer.read()))


if __name__ == "__main__":
    main()
