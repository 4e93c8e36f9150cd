"""Turning a request's body into orders, in another process unless it is a short list."""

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
from shopfloor.web.workers.client import failed, workers_of

SHORT_BYTES = 4096

Options = dict[str, Any]


class BadOrders(BadInput):
    """`answer` has the mistakes by row."""

    def __init__(self, answer: dict[str, Any]) -> None:
        super().__init__(answer["error"])
        self.answer = answer


class Uploads:
    def __init__(self, cell: RunningCell, throttle: Throttle) -> None:
        self._cell, self._throttle = cell, throttle
        self._lock = asyncio.Lock()
        self._workers = workers_of(cell, "upload")
        self._waiting = 0

    async def preview(self, data: bytes, file: Options) -> dict[str, Any]:
        async with self._reading(data, file, preview=True) as (summary, _):
            return summary

    async def listed(self, data: bytes) -> list[Order]:
        if len(data) > SHORT_BYTES:
            return (await self.read(data, None))[0]
        plant = self._cell.require_plant()
        try:
            return upload.parse(data, plant, None)
        except BadInput as error:
            raise BadOrders(error_payload(error)) from None

    async def read(self, data: bytes, file: Options | None) -> tuple[list[Order], list[str]]:
        """The orders, and the reader's warnings."""
        orders: list[Order] = []
        async with self._reading(data, file, preview=False) as (summary, lines):
            while len(orders) < summary["order_count"]:
                orders += map(_order, json.loads(await lines.readuntil()))
                await self._throttle.wait()
        return orders, summary["warnings"]

    @asynccontextmanager
    async def _reading(
        self, data: bytes, file: Options | None, preview: bool
    ) -> AsyncIterator[tuple[dict[str, Any], asyncio.StreamReader]]:
        self._cell.require_plant()
        if self._waiting >= limits.UPLOADS:
            raise ShopfloorError(f"{limits.UPLOADS} uploads are being read; try again shortly")
        asked = {"plant": self._cell.model_source.text, "file": file, "preview": preview}
        self._waiting += 1
        try:
            async with (
                self._lock,
                self._workers.started() as worker,
                asyncio.timeout(limits.READING_S),
            ):
                try:
                    await _send(worker, asked, data)
                    summary = json.loads(await worker.output.readuntil())
                    self._workers.report_success()
                    if "error" in summary:
                        raise BadOrders(summary)
                    yield summary, worker.output
                except (OSError, asyncio.IncompleteReadError):
                    raise await failed(self._workers, await worker.explain_end(), worker) from None
        except TimeoutError:
            raise BadInput(f"reading it took over {limits.READING_S:g} s; split it") from None
        except OSError as error:
            raise await failed(self._workers, f"did not start ({error.strerror})", None) from None
        finally:
            self._waiting -= 1


async def _send(worker: WorkerProcess, asked: Options, data: bytes) -> None:
    worker.input.write(f"{json.dumps(asked)}\n".encode())
    for start in range(0, len(data), 2**16):
        worker.input.write(data[start : start + 2**16])
        await worker.input.drain()
    worker.input.close()


def _order(fields: dict[str, Any]) -> Order:
    for key in ("release", "due"):
        if isinstance(fields[key], str):
            fields[key] = datetime.fromisoformat(fields[key])
    return Order(**fields)
