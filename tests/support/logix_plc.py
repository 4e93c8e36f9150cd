"""The emulator's Logix PLC with a connection to it, and the fixtures that start it."""

import time
from contextlib import AsyncExitStack

import pytest

from drivers.ethernet_ip import cip
from drivers.ethernet_ip.addresses import parse
from drivers.ethernet_ip.config import EthernetIp, LogixTag
from emulator.cell import Cell
from emulator.servers.ethernet_ip import EthernetIpServer, Session
from emulator.servers.logix_tags import Variable
from tests.support.benches import LAYOUT

TAGS = {
    "start": "Program:Main.Cell.Command.15",
    "abort": {"at": "Bits[63]", "type": "bool"},
    "busy": {"at": "Program:Main.Cell.Busy", "type": "bool"},
    "done": "Status.40",
    "write": [
        {"at": "Words[3]", "type": "int16", "value": -5},
        {"at": "Mask", "type": "uint16", "value": 1},
        {"at": "Job", "value": "job"},
        {"at": "Ovens[1].Heat", "type": "float32", "value": 180.1},
        {"at": "Grid[1,2]", "type": "int8", "value": 1},
        {"at": "Name", "type": "string", "value": "O1001"},
    ],
}
WRITES = cip.WRITE, cip.MODIFY, cip.WRITE_PART


class Plc(AsyncExitStack):
    """An emulated PLC and a connection to it. `damage` may change each frame that the PLC sends."""

    async def start(self, monkeypatch, **keys):
        keys = keys or {"handshake": "tags", "tags": TAGS}
        self.section = EthernetIp(driver="ethernet-ip", host="127.0.0.1", timeout_ms=5000, **keys)
        cell = Cell(LAYOUT, time.monotonic)
        self.server = await self.enter_async_context(EthernetIpServer(cell, {"mill": self.section}))
        (self.cpu,) = self.server.cpus.values()
        self.services, self.damage, answer = [], lambda frame: frame, Session.answer

        def answer_and_damage(session, frame):
            self.services += frame[46:47] if frame[0] == cip.CONNECTED else b""
            return self.damage(answer(session, frame))

        monkeypatch.setattr(Session, "answer", answer_and_damage)
        self.connect()

    def connect(self, **keys):
        self.connection = self.section.model_copy(update={"port": self.server.port} | keys)
        self.connection = self.connection.connection()
        self.push_async_callback(self.connection.close)

    async def read(self, *names):
        return await self.connection.read(lambda link: link.read_typed([*map(LogixTag, names)]))

    async def write(self, name, value):
        await self.connection.read(lambda link: link.write_typed(LogixTag(name), value))

    async def browse(self, start=None):
        link = await self.connection.open()
        return {tag.address: tag async for tag in link.browse(start)}

    def variable(self, name):
        return self.cpu.tags.variables[parse(name).folded]

    def add(self, name, kind, shape=()):
        self.cpu.tags.variables[parse(name).folded] = Variable(parse(name), kind, shape, True)

    @property
    def writes(self):
        return [service for service in self.services if service in WRITES]


@pytest.fixture
async def make_plc(monkeypatch):
    async with Plc() as plc:

        async def make(**keys):
            await plc.start(monkeypatch, **keys)
            return plc

        yield make


@pytest.fixture
async def plc(make_plc):
    return await make_plc()
