"""Turns a request's body into orders. A worker reads all but short JSON lists."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from controller.errors import BadInput, ShopfloorError
from models.plant.orders import Order
from shopfloor.daemon.payloads import error_payload
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.workers import WorkerProcess
from shopfloor.web.http import limits
from shopfloor.web.http.throttle import Throttle
from shopfloor.web.workers import upload
from shopfloor.web.workers.client import launcher_for, worker_for_request

SHORT_BYTES = 4096  # of JSON that the daemon reads itself

Options = dict[str, Any]


class BadOrders(BadInput):
    """Refuses orders. `answer` is the JSON for the client, with the mistakes by row."""

    def __init__(self, answer: dict[str, Any]) -> None:
        super().__init__(answer["error"])
        self.answer = answer


class Uploads:
    """Reads uploads, one at a time."""

    def __init__(self, cell: RunningCell, throttle: Throttle) -> None:
        self._cell, self._throttle = cell, throttle
        self._lock = asyncio.Lock()
        self._launcher = launcher_for(cell, "upload")
        self._waiting = 0

    async def preview(self, data: bytes, file: Options) -> dict[str, Any]:
        """Return a file's summary, with its first orders."""
        async with self._reading(data, file, preview=True) as (summary, _):
            return summary

    async def read_json(self, data: bytes) -> list[Order]:
        """Return the orders of a JSON list."""
        if len(data) > SHORT_BYTES:
            return (await self.read(data, None))[0]
        plant = self._cell.require_plant()
        try:
            return upload.parse(data, plant, None)
        except BadInput as error:
            raise BadOrders(error_payload(error)) from None

    async def read(self, data: bytes, file: Options | None) -> tuple[list[Order], list[str]]:
        """Return the orders and the reader's warnings. `file` is None for a JSON list."""
        orders: list[Order] = []
        async with self._reading(data, file, preview=False) as (summary, worker):
            while len(orders) < summary["order_count"]:
                orders += map(_order, json.loads(await worker.receive()))
                await self._throttle.wait()
        return orders, summary["warnings"]

    @asynccontextmanager
    async def _reading(
        self, data: bytes, file: Options | None, preview: bool
    ) -> AsyncIterator[tuple[dict[str, Any], WorkerProcess]]:
        """Yield the upload's summary, and the worker from which the orders can be received."""
        self._cell.require_plant()
        if self._waiting >= limits.UPLOADS:
            raise ShopfloorError(f"{limits.UPLOADS} uploads are being read. Try again shortly.")
        plant = self._cell.model_source.text
        self._waiting += 1
        try:
            async with self._lock, worker_for_request(self._launcher) as worker, _time_limit():
                await worker.send({"plant": plant, "data": data, "file": file, "preview": preview})
                summary = json.loads(await worker.receive())
                self._launcher.report_success()
                if "error" in summary:
                    raise BadOrders(summary)
                yield summary, worker
        finally:
            self._waiting -= 1


@asynccontextmanager
async def _time_limit() -> AsyncIterator[None]:
    """Refuse a file that is slow to read. That is the file's fault, so it raises no alarm."""
    try:
        async with asyncio.timeout(limits.READING_S):
            yield
    except TimeoutError:
        raise BadInput(
            f"Reading the orders took over {limits.READING_S:g} s. Split them into several files."
        ) from None


def _order(fields: dict[str, Any]) -> Order:
    for key in ("release", "due"):
        if isinstance(fields[key], str):
            fields[key] = datetime.fromisoformat(fields[key])
    fields["quantity"] -= fields.get("quantity_done", 0)
    return Order(**fields)
