"""A running cell, as every way in sees it."""

import asyncio
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from controller.errors import Refused, ShopfloorError
from controller.journal.records import ModelSource
from controller.kernel.model import Model
from controller.live import sliced_work, status, validation
from controller.live.executive import Executive
from controller.live.history import NewOrder
from controller.live.pauses import Pauses
from controller.live.requests import RequestHandler
from emulator.cell import Cell
from models.floor.measures import measures
from models.floor.model import FloorModel
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.config.paths import Mode


@dataclass(eq=False)
class RunningCell:
    """The cell that the daemon runs. A request that comes before the start waits for the start."""

    executive: Executive
    emulator: Cell | None  # in a dry run
    mode: Mode
    model: Model
    model_source: ModelSource
    model_path: Path
    folder: Path  # of the journal
    drivers: Mapping[str, str]  # the driver's name, for each device that the config lists

    def __post_init__(self) -> None:
        self.plant = self.model.plant if isinstance(self.model, FloorModel) else None
        self.started = asyncio.Event()
        self.pauses = Pauses()
        self._requests = RequestHandler(self.executive)

    def require_plant(self) -> Plant:
        """Return the plant, or refuse the request if the cell runs a block model."""
        if self.plant is None:
            raise Refused(f"{self.model.name!r} is a block model, and takes no orders")
        return self.plant

    def status(self) -> dict[str, Any]:
        found = status.status(self.executive)
        for device in found["devices"]:
            device["driver"] = self.drivers.get(device["resource"].rpartition(".")[0], "modbus-tcp")
        return self.summary() | found

    def summary(self) -> dict[str, Any]:
        """What has been made since the journal began."""
        run = self.executive.run
        result: dict[str, Any] = {
            "name": run.model.name,
            "mode": self.mode,
            "time_unit": run.model.time_unit,
        }
        if self.plant:
            measured = measures(run)
            result |= {"completed": int(measured["completed"]), "makespan": measured["makespan"]}
        else:
            makespan = run.now if run.model.finished(run) else None
            result |= {"completed": run.born - len(run.entities()), "makespan": makespan}
        if self.emulator:
            result["violations"] = len(self.emulator.violations)
        return result

    async def perform(self, request: validation.Request, who: str) -> None:
        await self.started.wait()
        await self._requests.perform(request, who)

    def to_model_time(self, orders: list[Order]) -> list[NewOrder]:
        clock = self.executive.clock
        start = datetime.fromtimestamp(clock.wall_s(0), UTC)
        return [
            NewOrder(order.fingerprint(), order.in_plant_time(start, clock.unit_s) | _dates(order))
            for order in orders
        ]

    async def add_orders(self, orders: list[Order], who: str) -> list[str]:
        """Take all the orders or none. Returns the ids of those that are new."""
        await self.started.wait()
        origin_s = self.executive.date_origin_s
        added = await self._requests.add_orders(
            await asyncio.to_thread(self.to_model_time, orders), who
        )
        if self.executive.date_origin_s != origin_s:  # the date was corrected meanwhile
            self.executive.set_date_origin(None)
        return added

    async def wait_for_commit(self) -> None:
        """Wait until a query sees the latest changes, or until it is clear that no commit comes."""
        with suppress(TimeoutError, ShopfloorError):
            async with asyncio.timeout(1):
                await self.executive.journal.flush()

    async def orders_listed(self) -> None:
        """Wait until a query would see no intake in part."""
        await self.started.wait()
        await sliced_work.until_listed(self.executive)

    async def orders(self, *, open_only: bool = False) -> list[dict[str, Any]]:
        await self.orders_listed()
        try:
            return await self.executive.journal.read(partial(status.orders, open_only=open_only))
        except sqlite3.Error as error:
            raise ShopfloorError(
                f"the journal cannot be read ({error}); see `shopfloor status`"
            ) from None


def _dates(order: Order) -> dict[str, Any]:
    """With these, the floor can time the order again when the computer's date is corrected."""
    times = order.release, order.due
    if times == (None, None):
        return {}
    return {"dates": [when.timestamp() if isinstance(when, datetime) else None for when in times]}
