"""Serves a cell's mailboxes through an MQTT broker, as subordinate controllers would."""

import asyncio
import contextlib
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import aiomqtt

from controller.errors import ShopfloorError
from drivers.base.config import grouped
from drivers.handshakes import wire
from drivers.mqtt.config import Mqtt
from emulator.cell import Cell
from emulator.plcs.mailbox import Plc
from emulator.servers.faults import Faults
from emulator.servers.hosting import Config, Hosting, is_local
from emulator.servers.mosquitto import Mosquitto
from emulator.servers.server import Server

RETRY_S = 0.1
WAITING_MESSAGES = 1000
PUNCTUATION = slice(0, 1)  # JSON has no checksum, so damage to a digit could not be noticed


async def serve(hosting: Hosting, sections: Mapping[str, Mqtt]) -> dict[str, Mqtt]:
    """Serve each device on a broker of this computer.

    Never use another host's broker, where the emulator would answer in the name of real devices.
    """
    served: dict[str, Mqtt] = {}
    for (host, port), sharing in grouped(sections, lambda section: section.address).items():
        if not hosting.is_dry_run and is_local(host) and await is_listening(host, port):
            await asyncio.gather(*(_require_silence(hosting, *item) for item in sharing.items()))
        else:
            sharing = await _start_broker(hosting, sharing, 0 if hosting.is_dry_run else port)
        for name, section in sharing.items():  # each with a connection of its own, as on a floor
            broker, faults = section.read_broker(hosting.folder), hosting.faults_for([name])
            try:
                server = MqttServer(hosting.cell, {name: section.topic}, broker.client, faults)
                await hosting.stack.enter_async_context(server)
            except aiomqtt.MqttError as error:
                raise ShopfloorError(broker.explain(error)) from None
        served |= sharing
    return served


async def is_listening(host: str, port: int) -> bool:
    """Return whether a program takes connections at this address."""
    try:
        _, writer = await asyncio.open_connection(host, port)
    except OSError:
        return False
    writer.close()
    return True


async def _require_silence(hosting: Hosting, name: str, section: Mqtt) -> None:
    broker = section.read_broker(hosting.folder)
    if await hosting.is_answered(name, section):
        raise ShopfloorError(
            f"devices.{name}: Another device already answers at {section.topic} on {broker}. Stop "
            "that device, or give the emulator another `topic` or `port`."
        )


async def _start_broker(
    hosting: Hosting, sections: Mapping[str, Mqtt], port: int
) -> dict[str, Mqtt]:
    broker = Mosquitto(hosting.temporary_folder(), port)
    hosting.stack.callback(broker.stop)
    await asyncio.to_thread(broker.start)
    return on_private_broker(hosting, sections, broker.host, broker.port)


def on_private_broker(
    hosting: Hosting, sections: Mapping[str, Config], host: str, port: int
) -> dict[str, Config]:
    """Return the sections that lead to the emulator's own broker, which has no login and no TLS."""
    moved = hosting.moved(sections, host=host, port=port, tls=False)
    no_login = dict.fromkeys(("username", "password_file", "ca_file", "cert_file", "key_file"))
    return {name: section.model_copy(update=no_login) for name, section in moved.items()}


class MqttServer(Server):
    """Answers for the devices in `topics`. `connect` makes a client for the broker."""

    def __init__(
        self,
        cell: Cell,
        topics: Mapping[str, str],
        connect: Callable[[], aiomqtt.Client],
        faults: Faults | None = None,
    ) -> None:
        self.faults = faults or Faults()
        self.writes = 0
        self._cell, self._connect = cell, connect
        self._plcs = {
            f"{topics[device]}/{machine}": plc
            for (device, machine), plc in cell.plcs.items()
            if device in topics
        }
        self._watchers = {topic: partial(self._changed, topic) for topic in self._plcs}
        self._outbox: asyncio.Queue[tuple[str, bytes] | None] = asyncio.Queue(WAITING_MESSAGES)
        self._task: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        """Raises `aiomqtt.MqttError` if the first connection fails. Later ones are retried."""
        first: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._task = asyncio.create_task(self._keep_connected(first))
        await first
        for topic, plc in self._plcs.items():
            plc.watchers.append(self._watchers[topic])

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task:
            for topic, plc in self._plcs.items():
                plc.watchers.remove(self._watchers[topic])
            task.cancel()
            await asyncio.wait([task])
        if self._timer:
            self._timer.cancel()

    async def _keep_connected(self, first: asyncio.Future[None]) -> None:
        leaves = [(f"{topic}/{leaf}", 0) for topic in self._plcs for leaf in ("ask", "command")]
        while self._task is asyncio.current_task():
            try:
                async with self._connect() as client:
                    await client.subscribe(leaves)
                    if not first.done():
                        first.set_result(None)
                    await self._use_connection(client)
            except aiomqtt.MqttError as error:
                if not first.done():
                    self._task = None
                    first.set_exception(error)
                    return
            await asyncio.sleep(RETRY_S)

    async def _use_connection(self, client: aiomqtt.Client) -> None:
        """Receive and publish until the connection is lost or dropped."""
        if self._task is not asyncio.current_task():
            return  # on Python 3.11, aiomqtt can swallow a cancellation
        self._outbox = asyncio.Queue(WAITING_MESSAGES)
        tasks = [asyncio.create_task(work(client)) for work in (self._listen, self._publish)]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if not message.retain:  # a retained message may be of any age
                self.hear(message.topic.value, message.payload)

    async def _publish(self, client: aiomqtt.Client) -> None:
        while item := await self._outbox.get():
            await client.publish(*item, timeout=float("inf"))

    def hear(self, full_topic: str, payload: bytes) -> None:
        """Answer one message from the controller."""
        topic, _, leaf = full_topic.rpartition("/")
        message, plc = wire.json_object(payload), self._plcs[topic]
        if message is None:
            return

        def carry_out() -> bytes:
            if leaf == "command":
                self.writes += 1
                _apply_command(plc, message)
            return _status(plc, message.get("id"))

        refusal = json.dumps({"id": message.get("id")}).encode()
        self.faults.serve(_Topic(self, topic), carry_out, lambda _: refusal, PUNCTUATION)
        self._catch_up()

    def post(self, item: tuple[str, bytes] | None) -> None:
        """Queue a message for the broker. None ends the connection."""
        with contextlib.suppress(asyncio.QueueFull):
            self._outbox.put_nowait(item)

    def _changed(self, topic: str) -> None:
        # Later, because a PLC must not be called while it announces a change.
        asyncio.get_running_loop().call_soon(self._announce, topic)

    def _announce(self, topic: str) -> None:
        self.post((f"{topic}/status", _status(self._plcs[topic], None)))
        self._catch_up()

    def _catch_up(self) -> None:
        """Advance the cell whenever something is due, because it moves only when asked."""
        self._cell.advance()
        if self._timer:
            self._timer.cancel()
        if self._task and (due := self._cell.next_event_time) is not None:
            wait_s = due - self._cell.time
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._catch_up)


class _Topic:
    def __init__(self, server: MqttServer, topic: str) -> None:
        self._server, self._topic = server, f"{topic}/status"

    def send(self, data: bytes, after_s: float = 0) -> None:
        if after_s:
            asyncio.get_running_loop().call_later(after_s, self.send, data)
            return
        for _ in range(1 + self._server.faults.echo):
            self._server.post((self._topic, data))

    def drop(self) -> None:
        self._server.post(None)


def _status(plc: Plc, answers: object) -> bytes:
    words = plc.read()
    status = dict(zip(wire.STATUS_FIELDS, words[wire.VERSION : wire.DATA], strict=True))
    data = words[wire.DATA :]
    if words[wire.VERSION] == 2:
        status.update(zip(wire.VERSION_2_STATUS_FIELDS, words[wire.DEVICE :], strict=True))
        data = words[wire.DATA : wire.DEVICE]
    return json.dumps({"id": answers, **status, "data": data}).encode()


def _apply_command(plc: Plc, message: dict[str, Any]) -> None:
    match message:
        case {"sequence": sequence, "boot": boot, "opcode": opcode, "args": [*args]}:
            offset, words = wire.SEQUENCE, [sequence, boot, opcode, *args, sequence, 0]
            if len(args) != wire.MAX_ARGS:
                return
            plc.program = str(message["program"]) if "program" in message else None
            if "check" in message:
                words += plc.controller_heartbeat, *map(message.get, wire.VERSION_2_FIELDS)
        case {"abort": sequence}:
            offset, words = wire.ABORT, [sequence]
        case {"heartbeat": beat}:
            offset, words = wire.HEARTBEAT, [beat]
        case _:
            return
    if wire.are_words(words):
        plc.write(offset, words)
