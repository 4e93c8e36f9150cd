"""A mailbox behind an MQTT broker, for a subordinate controller. See docs/connect/devices.md.

A broker may keep, repeat and delay messages. So each of ours has a new id, and a status counts
only as the answer that repeats the id. Any other status merely tells us that it is time to ask.
"""

import asyncio
import contextlib
import itertools
import json
import math
import secrets
from collections.abc import Sequence
from typing import Any

import aiomqtt

from controller.live.device import LinkError
from drivers.handshakes import wire
from drivers.handshakes.mailbox.link import MailboxLink
from drivers.mqtt.broker import Broker
from drivers.mqtt.session import Session

MAX_PACKET_BYTES = 4096


class MqttSession(Session):
    """The connection that all mailboxes on one broker share."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker, MAX_PACKET_BYTES)


class MqttLink(MailboxLink):
    """One machine's mailbox, as JSON messages under `topic/machine`."""

    def __init__(
        self, session: MqttSession, topic: str, machine: int = 1, timeout_s: float = 1.0
    ) -> None:
        self._session, self._topic, self._timeout_s = session, f"{topic}/{machine}", timeout_s
        prefix = secrets.token_hex(4)
        self._ids = (f"{prefix}-{number}" for number in itertools.count(1))
        self._awaited: tuple[str, asyncio.Future[dict[str, Any]]] | None = None
        self._changed = asyncio.Event()
        self._garbled = False  # a message since the last request was no JSON object
        session.listeners[f"{self._topic}/status"] = self.hear

    def hear(self, payload: bytes, retained: bool = False) -> None:
        """Take a message from the device's status topic."""
        if retained:
            return
        status = wire.json_object(payload)
        if status is None:
            self._garbled = True
        elif status.get("id") is None:
            self._changed.set()
        elif self._awaited and self._awaited[0] == status["id"] and not self._awaited[1].done():
            self._awaited[1].set_result(status)

    async def _request(self, leaf: str, **fields: object) -> dict[str, Any]:
        client = await self._session.connected()
        answer: asyncio.Future[dict[str, Any]] = asyncio.get_running_loop().create_future()
        ours = next(self._ids)
        self._awaited = ours, answer
        self._garbled = False
        payload = json.dumps({"id": ours, **fields})
        try:
            async with asyncio.timeout(self._timeout_s):
                # At most once, and never retained: only the handshake may repeat a request.
                await client.publish(f"{self._topic}/{leaf}", payload, 0, False, timeout=math.inf)
                return await answer
        except aiomqtt.MqttError as error:
            raise LinkError(self._session.broker.explain(error)) from None
        except TimeoutError:
            cause = (
                "The device's reply is garbled. It must be one JSON object."
                if self._garbled
                else f"The device gave no answer within {self._timeout_s * 1000:g} ms. Check "
                "that it is on and repeats the id. Also check `topic` and the broker's access "
                "rules."
            )
            raise LinkError(f"{self._session.broker}, {self._topic}: {cause}") from None
        finally:
            self._awaited = None

    async def read(self) -> Sequence[int]:
        self._changed.clear()
        status = await self._request("ask")
        more = wire.VERSION_2_STATUS_FIELDS if status.get("version") == 2 else ()
        room, data = wire.MAILBOX_WORDS - wire.DATA - len(more), status.get("data", [])
        where = f"{self._session.broker}, {self._topic}"
        for name in (*wire.STATUS_FIELDS, *more):
            if not wire.are_words([status.get(name)]):
                found = f"is {status[name]!r:.40}" if name in status else "is missing"
                raise LinkError(
                    f"{where}: `{name}` {found} in the status. Check that the device sends it as a"
                    " whole number from 0 to 65535."
                )
        if not (isinstance(data, list) and len(data) <= room and wire.are_words(data)):
            raise LinkError(
                f"{where}: `data` is {data!r:.80} in the status. Check that the device sends a list"
                f" of at most {room} whole numbers from 0 to 65535."
            )
        first, last = ([status[name] for name in names] for names in (wire.STATUS_FIELDS, more))
        return [*first, *data, *[0] * (room - len(data)), *last]

    async def write_command(self, block: Sequence[int]) -> None:
        await self._write_block(block)

    async def write_named_command(self, block: Sequence[int], program: str) -> None:
        await self._write_block(block, program=program)

    async def _write_block(self, block: Sequence[int], **texts: str) -> None:
        sequence, boot, opcode, *args = block[: wire.SEQUENCE_AGAIN]
        more = dict(zip(wire.VERSION_2_FIELDS, block[wire.COMMANDER :], strict=False))
        await self._request(
            "command", sequence=sequence, boot=boot, opcode=opcode, args=args, **more, **texts
        )

    async def write_abort(self, sequence: int) -> None:
        await self._request("command", abort=sequence)

    async def write_heartbeat(self, beat: int) -> None:
        await self._request("command", heartbeat=beat)

    async def pause(self, poll_s: float, limit_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(poll_s, limit_s)):
                await self._changed.wait()

    async def close(self) -> None:
        self._session.listeners.pop(f"{self._topic}/status", None)
        if not self._session.listeners:
            await self._session.close()
