"""Turns a request's body into orders. A worker reads all but short JSON lists."""

import asyncio
import json
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from controller.errors import BadInput, ShopfloorError
from models.plant.order_format import OrderFormat
from models.plant.orders import Order, OrderList
from shopfloor.daemon import order_updates
from shopfloor.daemon.payloads import error_payload
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.workers import WorkerProcess
from shopfloor.web.http import limits
from shopfloor.web.http.throttle import Throttle
from shopfloor.web.workers import upload
from shopfloor.web.workers.client import launcher_for, worker_for_request

SHORT_BYTES = 4096  # of JSON that the daemon reads itself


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

    async def preview(self, data: bytes, form: OrderFormat) -> dict[str, Any]:
        """Return a file's summary, with its first orders."""
        summary, listed = await self._read(data, form, preview=True)
        summary["warnings"] += (await order_updates.compare_with(self._cell, listed))[1]
        return summary

    async def read_json(self, data: bytes) -> OrderList:
        """Return the orders of a JSON list."""
        if len(data) > SHORT_BYTES:
            return (await self.read(data, None))[0]
        plant = self._cell.require_plant()
        try:
            return upload.parse(data, plant, None)
        except BadInput as error:
            raise BadOrders(error_payload(error)) from None

    async def read(self, data: bytes, form: OrderFormat | None) -> tuple[OrderList, list[str]]:
        """Return the orders and the reader's warnings. `form` is None for a JSON list."""
        summary, listed = await self._read(data, form, preview=False)
        return listed, summary["warnings"]

    async def _read(
        self, data: bytes, form: OrderFormat | None, preview: bool
    ) -> tuple[dict[str, Any], OrderList]:
        """Return the worker's summary, and the list. For a preview, it lacks the open orders."""
        async with self._reading(data, form, preview) as (summary, worker):
            listed = OrderList([], Counter(summary["skipped"]), {}, summary.pop("is_export"))
            while not preview and len(listed.orders) < summary["order_count"]:
                listed.orders += map(_order, json.loads(await worker.receive()))
                await self._throttle.wait()
            not_open = summary.pop("not_open")
            while len(listed.not_open) < not_open:
                listed.not_open |= json.loads(await worker.receive())
                await self._throttle.wait()
        return summary, listed

    @asynccontextmanager
    async def _reading(
        self, data: bytes, form: OrderFormat | None, preview: bool
    ) -> AsyncIterator[tuple[dict[str, Any], WorkerProcess]]:
        """Yield the upload's summary, and the worker from which the orders can be received."""
        self._cell.require_plant()
        if self._waiting >= limits.UPLOADS:
            raise ShopfloorError(f"{limits.UPLOADS} uploads are being read. Try again shortly.")
        plant = self._cell.model_source.text
        self._waiting += 1
        try:
            async with self._lock, worker_for_request(self._launcher) as worker, _time_limit():
                await worker.send({"plant": plant, "data": data, "form": form, "preview": preview})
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
