"""The worker that reads one upload of orders.

Each reply is JSON. The first is a summary, or a refusal. Unless the question asks for a preview,
further replies carry the orders. They are short, so that the daemon can pause between them.
"""

import json
from collections.abc import Iterator
from typing import Any

from controller.errors import BadInput
from models.files.warning import warnings_to
from models.plant.order_files import orders_from_json, read_orders
from models.plant.orders import Order
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from shopfloor.daemon.payloads import error_payload
from shopfloor.daemon.worker_main import Question, questions, serving_daemon
from shopfloor.web.http import limits

ORDERS_IN_PREVIEW = 100
ORDERS_PER_REPLY = 100


def parse(data: bytes, plant: Plant, file: dict[str, Any] | None) -> list[Order]:
    """Read orders from JSON, or from a CSV or xlsx file if `file` has the options for one."""
    if file is not None:
        orders = read_orders(data, plant, **file)
    else:
        try:
            items = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise BadInput(f"The body is not JSON ({error}). Send a list of orders.") from None
        orders = orders_from_json(items, plant)
    if len(orders) > limits.ORDERS:
        raise BadInput(
            f"The upload has {len(orders):,} orders. Send at most {limits.ORDERS:,} at a time."
        )
    return orders


def _replies(question: Question) -> Iterator[object]:
    warnings: list[str] = []
    try:
        plant = parse_plant(question["plant"], trusted=True)
        with warnings_to(warnings.append):
            orders = parse(question["data"], plant, question["file"])
    except BadInput as error:
        yield error_payload(error)
        return
    first = [order.to_json() for order in orders[:ORDERS_IN_PREVIEW]]
    units = sum(order.quantity for order in orders)
    yield {"order_count": len(orders), "units": units, "orders": first, "warnings": warnings}
    for start in () if question["preview"] else range(0, len(orders), ORDERS_PER_REPLY):
        yield [order.to_json() for order in orders[start : start + ORDERS_PER_REPLY]]


def main() -> None:
    """Answer the daemon's question."""
    with serving_daemon() as reply:
        for question in questions():
            for data in _replies(question):
                reply(json.dumps(data).encode())


if __name__ == "__main__":
    main()
