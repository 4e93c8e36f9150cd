"""Takes orders from MQTT. Each message is taken whole or not at all, and is then answered."""

import asyncio
import json
from typing import Any

import aiomqtt
import structlog

from controller.errors import BadInput, ShopfloorError
from models.files.limits import NAME_LENGTH
from models.plant.order_files import order_list_from_json
from shopfloor.daemon import order_updates
from shopfloor.daemon.payloads import Payload, bug_text, error_payload
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.mqtt.connection import Connection

REQUESTS, REPLIES = "requests/orders", "replies/orders"
MESSAGE_BYTES = 256 * 1024
MESSAGE_ORDERS = 1000
WAITING_BYTES = 16 * 2**20
OVERHEAD_BYTES = 1024  # that a waiting message takes besides its payload
ERROR_LENGTH = 4000
SHORT_ERROR_LENGTH = 200  # in an answer that the broker finds too large
WHO = "mqtt"

log = structlog.get_logger()

Request = tuple[bytes, bytes]  # its payload, and its correlation data


class Intake:
    """Queues the messages with orders, and handles one at a time. It survives a disconnect."""

    def __init__(self, cell: RunningCell) -> None:
        self._cell = cell
        self._waiting: asyncio.Queue[Request] = asyncio.Queue()
        self._waiting_bytes = self._dropped = 0
        self._in_progress: tuple[asyncio.Task[Payload], bytes] | None = (
            None  # and its correlation data
        )

    def on_message(self, message: aiomqtt.Message) -> None:
        """Queue a message, or drop it if the queue is full."""
        # A retained message may be years old, and an empty message only deletes a retained one.
        if message.retain or not message.payload:
            return
        request = message.payload, getattr(message.properties, "CorrelationData", b"")
        if self._waiting_bytes + _size(request) > WAITING_BYTES:
            if not self._dropped:
                log.warning("mqtt orders come too fast, and are being dropped")
            self._dropped += 1
        else:
            self._waiting_bytes += _size(request)
            self._waiting.put_nowait(request)

    async def answer(self, connection: Connection) -> None:
        """Take the orders of each queued message, and publish the reply."""
        while True:
            if self._in_progress is None:
                payload, correlation = request = await self._waiting.get()
                self._waiting_bytes -= _size(request)
                self._in_progress = asyncio.create_task(self._reply(payload)), correlation
            reply, correlation = await asyncio.shield(self._in_progress[0]), self._in_progress[1]
            self._in_progress, short = None, _shortened(reply)
            forms = (reply, correlation), (short, correlation), (reply, b""), (short, b"")
            await connection.reply(REPLIES, forms)
            if self._dropped and self._waiting.empty():
                log.warning("mqtt orders came too fast, and were dropped", messages=self._dropped)
                self._dropped = 0

    def close(self) -> None:
        """Stop taking orders, and log how many messages got no reply."""
        if self._in_progress:
            self._in_progress[0].cancel()
        if unanswered := self._waiting.qsize() + self._dropped + bool(self._in_progress):
            log.warning("mqtt orders got no answer before the stop", messages=unanswered)

    async def _reply(self, payload: bytes) -> Payload:
        """Take the orders. The reply lists their ids, since MQTT 3.1.1 has no correlation data."""
        items: list[Any] = []
        reply: Payload
        try:
            items = _items(payload)
            plant = self._cell.require_plant()
            listed = await asyncio.to_thread(order_list_from_json, items, plant)
            ids = [*(order.id for order in listed.orders), *listed.not_open]
            return {"ids": ids} | await order_updates.take(self._cell, listed, WHO)
        except ShopfloorError as error:
            reply = error_payload(error) | {"retry": not isinstance(error, BadInput)}
        except Exception as error:  # no message may stop the cell
            log.exception("an mqtt message failed")
            reply = {"error": bug_text(error), "retry": False}
        reply["error"] = reply["error"][:ERROR_LENGTH]
        log.warning("mqtt orders were not taken", cause=reply["error"])
        return {"ids": _ids(items)} | reply


def _shortened(reply: Payload) -> Payload:
    short = {key: value[:1] if isinstance(value, list) else value for key, value in reply.items()}
    if "error" in short:
        short["error"] = short["error"][:SHORT_ERROR_LENGTH]
        short.pop("rows", None)
    return short | {"truncated": True}


def _size(request: Request) -> int:
    return sum(map(len, request)) + OVERHEAD_BYTES


def _items(payload: bytes) -> list[Any]:
    if len(payload) > MESSAGE_BYTES:
        raise BadInput(
            f"The message has more than {MESSAGE_BYTES:,} bytes. Send several smaller messages."
        )
    try:
        data = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise BadInput(
            f"The message is not JSON ({error}). Send an order such as"
            ' {"id": "A-1", "part": "housing"}, or a list of orders.'
        ) from None
    items = data if isinstance(data, list) else [data]
    if len(items) > MESSAGE_ORDERS:
        raise BadInput(
            f"The message has more than {MESSAGE_ORDERS:,} orders. Send several smaller messages."
        )
    return items


def _ids(items: list[Any]) -> list[str]:
    given = (item.get("id") for item in items if isinstance(item, dict))
    return [str(order_id)[:NAME_LENGTH] for order_id in given if isinstance(order_id, str | int)]
