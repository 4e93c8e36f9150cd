"""Serves a cell's VDA 5050 vehicles through an MQTT broker on this computer."""

import asyncio
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import aiomqtt

from controller.errors import BadInput, ShopfloorError
from drivers.base.keys import LOOPBACK
from drivers.handshakes import wire
from drivers.vda5050.config import Vda5050
from emulator.cell import Cell
from emulator.plcs.vda5050.reports import Sender
from emulator.servers.broker import BrokerServer, Exchange
from emulator.servers.faults import Faults
from emulator.servers.hosting import Hosting, is_local
from emulator.servers.mqtt import RETRY_S, is_listening, on_private_broker
from emulator.servers.radio import Pacer, Radio
from emulator.servers.server import Server

ANSWERS_WITHIN_S = 0.3  # a broker, with its retained messages
MAX_PACKET_BYTES = 1_000_000


async def serve(hosting: Hosting, sections: Mapping[str, Vda5050]) -> dict[str, Vda5050]:
    """Serve the fleet. Never use another host's broker, where real vehicles may be."""
    ((name, section),) = sections.items()  # a plant has one fleet
    host, port = section.address
    hosting.stack.callback((pacer := Pacer(hosting.cell)).stop)
    radios = make_radios(hosting.cell, section, pacer, hosting.faults_for([name]))
    if not hosting.is_dry_run and is_local(host) and await is_listening(host, port):
        broker = section.read_broker(hosting.folder)
        try:
            if root := await _first_online(broker.client, radios):
                raise ShopfloorError(
                    f"devices.{name}: Another vehicle is already online at {root} on {broker}. "
                    "Stop that vehicle, or give the emulator another `interface` or `port`."
                )
            for radio in radios:
                await hosting.stack.enter_async_context(_Connection(radio, broker.client))
        except aiomqtt.MqttError as error:
            raise ShopfloorError(broker.explain(error)) from None
        return {name: section}
    server = BrokerServer(exchange := Exchange(), 0 if hosting.is_dry_run else port)
    try:
        await hosting.stack.enter_async_context(server)
    except OSError as error:
        raise BadInput(
            f"devices.{name}: The emulator's broker cannot listen on {LOOPBACK}:{port}"
            f" ({os.strerror(error.errno or 0)}). Give a free `port` above 1023."
        ) from None
    for radio in radios:
        radio.attach(exchange)
    return on_private_broker(hosting, sections, LOOPBACK, server.port)


def make_radios(cell: Cell, section: Vda5050, pacer: Pacer, faults: Faults) -> list[Radio]:
    """Give each vehicle its name and its version from the section, and a radio."""
    cell.advance()
    for number, vehicle in cell.fleet.items():
        maker, _, serial = section.vehicles[number - 1].partition("/")
        vehicle.sender = Sender(maker, serial, f"{section.version}.0", time.time() - cell.time)
    return [Radio(each, section.topic_of(n), pacer, faults) for n, each in cell.fleet.items()]


async def _first_online(connect: Callable[..., aiomqtt.Client], radios: list[Radio]) -> str | None:
    """Return the root of the topics of a vehicle that the broker knows as online, if any."""
    async with connect() as client:
        await client.subscribe([(f"{radio.root}/connection", 0) for radio in radios])
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWERS_WITHIN_S):
                async for message in client.messages:
                    if (wire.json_object(message.payload) or {}).get("connectionState") == "ONLINE":
                        return message.topic.value.rpartition("/")[0]
    return None


class _Connection(Server):
    """Keeps one vehicle connected to a broker that another program runs."""

    def __init__(self, radio: Radio, connect: Callable[..., Any]) -> None:
        self._radio, self._connect = radio, connect
        self._topic = f"{radio.root}/connection"
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(self._keep_connected())

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.wait([task])

    async def _keep_connected(self) -> None:
        # On Python 3.11, aiomqtt can swallow a cancellation.
        while self._task is asyncio.current_task():
            last_words = self._radio.vehicle.connection("CONNECTIONBROKEN")
            will = aiomqtt.Will(self._topic, last_words, qos=1, retain=True)
            with suppress(aiomqtt.MqttError):
                async with self._connect(MAX_PACKET_BYTES, will=will) as client:
                    await self._use(client)
            await asyncio.sleep(RETRY_S)

    async def _use(self, client: Any) -> None:
        await client.subscribe([(topic, 0) for topic in self._radio.topics])
        self._radio.connect(client.send_once)
        try:
            if self._task is asyncio.current_task():
                async for message in client.messages:
                    self._radio.hear(message.topic.value, message.payload, message.retain)
        finally:
            self._radio.connect(None)
            client.send_once(self._topic, self._radio.vehicle.connection("OFFLINE"), True)
