"""Adds the driver `json-lines` to Shopfloor: one line of JSON for each request and each reply.

A request is {"call": "read_words", "args": [16, 16]}. Its reply is {"result": [...]}, or
{"refused": "the reason"} if the device has done nothing. Both handshakes work over this link.
"""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

from pydantic import Field

from shopfloor.protocols import Link, LinkError, NotCarriedOut, Protocol

CALLS = ("read_words", "write_words", "read_tags", "write_tag")


class JsonLink(Link):
    """One TCP connection. Shopfloor adds the time-out, and closes the link after a failure."""

    def __init__(self, host, port):
        self.host, self.port, self.writer = host, port, None

    async def ask(self, call, *args):
        """Send one request, only once, and return its result."""
        if self.writer is None:
            try:
                self.reader, self.writer = await asyncio.open_connection(self.host, self.port)
            except OSError as error:
                raise NotCarriedOut(f"The connection failed ({error}). Check `port`.") from None
        self.writer.write(json.dumps({"call": call, "args": args}).encode() + b"\n")
        if not (line := await self.reader.readline()):
            raise LinkError("The device has closed the connection.")
        reply = json.loads(line)
        if "refused" in reply:
            raise NotCarriedOut(reply["refused"], code=1, temporary=False)
        return reply["result"]

    async def read_words(self, address, count):
        return await self.ask("read_words", address, count)

    async def write_words(self, address, words):
        await self.ask("write_words", address, words)

    async def read_tags(self, addresses):
        return await self.ask("read_tags", addresses)

    async def write_tag(self, address, value):
        await self.ask("write_tag", address, value)

    async def close(self):
        if self.writer:
            self.writer.close()
            self.writer = None


class JsonLines(Protocol):
    """A device that answers lines of JSON on a TCP port."""

    host: str = Field(description="The device's address or name.")
    port: int = Field(default=7000, ge=1, le=65535, description="The device's TCP port.")

    def device_address(self):
        return f"{self.host}:{self.port}"

    def make_link(self):
        return JsonLink(self.host, self.port)

    @asynccontextmanager
    async def emulate(self, memory):
        """This method is optional. With it, a dry run uses `JsonLink` too."""

        async def answer(reader, writer):
            with closing(writer), suppress(ConnectionError):
                async for line in reader:
                    request = json.loads(line)
                    try:
                        if request["call"] not in CALLS:
                            raise NotCarriedOut("The device has no such call.")
                        reply = {"result": await getattr(memory, request["call"])(*request["args"])}
                    except NotCarriedOut as error:
                        reply = {"refused": str(error)}
                    writer.write(json.dumps(reply).encode() + b"\n")

        with closing(await asyncio.start_server(answer, "127.0.0.1", 0)) as server:
            yield {"host": "127.0.0.1", "port": server.sockets[0].getsockname()[1]}
