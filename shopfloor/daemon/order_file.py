"""Reads the daemon's `--orders` file, which the daemon gets again at each restart.

The orders of the file were checked when they were taken. Since then, one of their parts may have
been removed from the plant, or the time zone of their dates may have changed. Neither may block a
restart.
"""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import partial
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from controller.journal import reading
from controller.journal.journal import Journal
from controller.live import history
from models.files.text import read_bytes
from models.files.warning import warn
from models.plant.calendars import zone_of
from models.plant.order_files import orders_from_json, read_order_list
from models.plant.order_format import OrderFormat
from models.plant.orders import Order, OrderList, When
from models.plant.schema import Plant
from shopfloor.daemon import order_updates

Offsets = tuple[int, int]  # from UTC, in minutes: of the release, and of the due date

OFFSETS = range(-12 * 60, 14 * 60 + 1, 15)
SUMMER_TIME = (0, 60, -60, 30, -30)  # by which the two dates of one order may differ


@dataclass(frozen=True, slots=True)
class OrderFile:
    """A file that has been read. `orders` has the orders that the journal may still lack."""

    path: str
    digest: str
    zones: list[str]  # the time zones in which such files have been read
    orders: list[Order] = field(default_factory=list)

    def note_taken(self, journal: Journal) -> None:
        """Record in the journal that all of the file's orders have been taken."""
        journal.put("order_file", {"path": self.path, "digest": self.digest, "zones": self.zones})


def read_order_file(
    path: str, form: OrderFormat, plant: Plant | None, state: Path | None
) -> OrderFile:
    """Read the file. If the journal in the folder `state` has taken it, return no orders."""
    plant_zone = zone_of(plant) if plant else None
    whole_path = os.path.abspath(path)
    zone = str(plant_zone or f"{time.timezone} {' '.join(time.tzname)}")
    last: dict[str, Any] = {}
    state = state if state and reading.exists(state) else None
    if state:
        with reading.reading(state) as database:
            last = reading.read_meta(database).get("order_file", {})
    if last.get("path") == whole_path and not os.path.lexists(path):
        warn(f"{path} is gone. Its orders were taken before, so the cell starts without the file.")
        return OrderFile(**last)
    data = read_bytes(path)
    zones = sorted({zone, *last.get("zones", [])})
    # With other columns or other rows, the same file has other orders.
    choices = repr((form.columns, form.only)).encode() if form.columns or form.only else b""
    file = OrderFile(whole_path, hashlib.sha256(data + choices).hexdigest(), zones)
    if last.get("digest") == file.digest:
        return file
    read = partial(read_order_list, data, plant, form, path)
    if state is None:
        return replace(file, orders=read().orders)

    listed, known = _read_with_retired_parts(read, plant, state)
    with reading.reading(state) as database:
        orders, warnings = order_updates.compare(database, listed)
    for warning in warnings:
        warn(f"{path}: {warning}")
    if known and not last:  # release 0.1.0 kept no record of the zone
        file = replace(file, zones=[*zones, "unknown"])
    if len(file.zones) > 1 and (moved := set(_taken_in_another_zone(orders, known, plant_zone))):
        warn(
            f"{path}: {len(moved)} of its orders, such as {min(moved)!r}, were taken before with"
            " their dates in another time zone. These orders keep their earlier dates."
        )
        orders = [order for order in orders if order.id not in moved]
    return replace(file, orders=orders)


def _read_with_retired_parts(
    read: Callable[..., OrderList], plant: Plant | None, state: Path
) -> tuple[OrderList, dict[str, str]]:
    """Return the orders, and the fingerprints that the journal has for their ids."""
    refusal = None
    try:
        listed = read()
    except BadInput as error:
        refusal, listed = error, read(any_part=True)
    with reading.reading(state) as database:
        known = history.fingerprints(database, [order.id for order in listed.orders])
    if refusal:
        taken = [order for order in listed.orders if order.id in known]
        new = _fitted([order for order in listed.orders if order.id not in known], plant)
        if new is None or _fitted(taken, plant) is not None:
            raise refusal
        listed.orders = taken + new
    return listed, known


def _fitted(orders: list[Order], plant: Plant | None) -> list[Order] | None:
    """Return the orders as the plant takes them, or None if it refuses one."""
    try:
        return orders_from_json([order.to_json() for order in orders], plant)
    except BadInput:
        return None


def _taken_in_another_zone(
    orders: list[Order], known: dict[str, str], zone: tzinfo | None
) -> Iterator[str]:
    """Yield the ids of orders that match known orders if their dates are read in another zone."""
    candidates = [(first, first + shift) for shift in SUMMER_TIME for first in OFFSETS]
    for order in orders:
        if (fingerprint := known.get(order.id)) in (None, order.fingerprint()):
            continue
        for offsets in candidates:
            if _in_zone(order, offsets, zone).fingerprint() == fingerprint:
                candidates.remove(offsets)
                candidates.insert(0, offsets)  # the next order probably has the same
                yield order.id
                break
        else:
            return  # this order was changed, so the file is refused


def _in_zone(order: Order, offsets: Offsets, zone: tzinfo | None) -> Order:
    def placed(when: When, minutes: int) -> When:
        # If the offset is not that of today's zone, the file gave it, so the date has not moved.
        if isinstance(when, datetime) and when.utcoffset() in (
            None,
            when.astimezone(zone).utcoffset(),
        ):
            return when.replace(tzinfo=timezone(timedelta(minutes=minutes)))
        return when

    return replace(
        order, release=placed(order.release, offsets[0]), due=placed(order.due, offsets[1])
    )
