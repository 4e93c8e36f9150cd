"""The running cell, as the operator socket, the web server and the MQTT link use it."""

import asyncio
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from controller.errors import Refused, ShopfloorError
from controller.journal.records import ModelSource
from controller.kernel.model import Model
from controller.live import rework, sliced_work, status, validation
from controller.live.executive import Executive
from controller.live.history import NewOrder
from controller.live.pauses import Pauses
from controller.live.requests import RequestHandler
from emulator.cell import Cell
from models.floor.measures import measures
from models.floor.model import FloorModel
from models.floor.resuming import starting_place
from models.plant.order_format import OrderFormat
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.config.paths import Mode
from shopfloor.config.shifts import Shifts
from shopfloor.daemon.live_state import present_state
from shopfloor.history.reasons import refuse_unknown_loss

T = TypeVar("T")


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
    order_format: OrderFormat  # from the config
    shifts: Shifts = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.plant = self.model.plant if isinstance(self.model, FloorModel) else None
        self.started = asyncio.Event()
        self.pauses = Pauses()
        self._requests = RequestHandler(self.executive)

    @property
    def state(self) -> Path:
        """The folder that the config names as `state`. It has the accounts of both modes."""
        return self.folder.parent if self.mode == "dry-run" else self.folder

    def require_plant(self) -> Plant:
        """Return the plant, or refuse the request if the cell runs a block model."""
        if self.plant is None:
            raise Refused(
                f"{self.model.name!r} is a block model, so it has no orders, jobs or parts."
            )
        return self.plant

    def status(self) -> dict[str, Any]:
        """Return what `shopfloor status --json` prints."""
        found = status.status(self.executive)
        for device in found["devices"]:
            device["driver"] = self.drivers.get(device["resource"].rpartition(".")[0], "modbus-tcp")
        return self.summary() | found | {"time_zone": self.plant and self.plant.time_zone}

    def summary(self) -> dict[str, Any]:
        """Return what the cell has made since its journal began."""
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

    async def perform(self, request: validation.Request, who: str) -> dict[str, Any]:
        """Perform an operator's action, record it under the name `who`, and return the answer."""
        await self.started.wait()
        if request.action.name == "set-reason":  # only the journal knows what has ended
            args, state = request.model_dump(), present_state(self.executive)
            await self.wait_for_commit()
            await self.read_journal(
                lambda database: refuse_unknown_loss(database, state, args["kind"], args["id"])
            )
        await self._requests.perform(request, who)
        args = request.model_dump()
        answer = {"act": request.action.name, "args": args}
        if request.action.name == "resume" and self.executive.supervisor.misplaced:
            answer["misplaced"] = sorted(self.executive.supervisor.misplaced)
        if request.action.name == "rework":
            found = await self.read_journal(partial(rework.look_up, serial=args["serial"]))
            if found:  # unless it was pruned just now
                run = self.executive.run
                part = run.state.stores[found.latest.part].part
                answer["place"] = starting_place(run, part, args["step"])
        return answer

    def to_model_time(self, orders: list[Order]) -> list[NewOrder]:
        """Return the orders for the executive, with their dates converted to model time."""
        clock = self.executive.clock
        start = datetime.fromtimestamp(clock.wall_s(0), UTC)
        return [
            NewOrder(order.fingerprint(), order.in_plant_time(start, clock.unit_s) | _dates(order))
            for order in orders
        ]

    async def add_orders(self, orders: list[Order], who: str) -> list[str]:
        """Take all the orders or none, and return the ids of the orders that are new."""
        await self.started.wait()
        origin_s = self.executive.date_origin_s
        added = await self._requests.add_orders(
            await asyncio.to_thread(self.to_model_time, orders), who
        )
        if self.executive.date_origin_s != origin_s:  # the date was corrected meanwhile
            self.executive.set_date_origin(None)
        return added

    async def wait_for_commit(self) -> None:
        """Wait up to a second for the next commit, so that a query sees the latest changes."""
        with suppress(TimeoutError, ShopfloorError):
            async with asyncio.timeout(1):
                await self.executive.journal.flush()

    async def orders_listed(self) -> None:
        """Wait until the journal lists all orders of the last intake, and not only a part."""
        await self.started.wait()
        await sliced_work.until_listed(self.executive)

    async def orders(self, *, open_only: bool = False) -> list[dict[str, Any]]:
        """Return the orders that the journal lists."""
        await self.orders_listed()
        return await self.read_journal(partial(status.orders, open_only=open_only))

    async def read_journal(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query in the journal's reader thread, and return its result."""
        await self.started.wait()
        try:
            return await self.executive.journal.read(query)
        except (sqlite3.Error, RuntimeError) as error:  # RuntimeError, if the journal has closed
            raise ShopfloorError(
                f"The journal cannot be read ({error}). Try again, or run `shopfloor status` to"
                " see the cause."
            ) from None

    @property
    def active_alarms(self) -> int:
        """Return the number of alarms whose cause is still present, without the shelved ones."""
        return sum(alarm.cleared_at is None for alarm in self.executive.alarms.shown())

    def set_alarm(
        self, kind: str, subject: str, text: str | None, remedy: str | None = None
    ) -> None:
        """Raise a service's alarm, or clear it if `text` is None.

        This does nothing during the stop, because the journal may have closed.
        """
        if not self.executive.stopping.is_set():
            self.executive.alarms.set(kind, subject, text, remedy)


def _dates(order: Order) -> dict[str, Any]:
    """Return the dates from which the times are computed again if the system clock is corrected."""
    times = order.release, order.due
    if times == (None, None):
        return {}
    return {"dates": [when.timestamp() if isinstance(when, datetime) else None for when in times]}
