"""TCP connections in memory, so that real links and emulated servers run in virtual time."""

import asyncio
from collections import deque
from types import SimpleNamespace


class Cable:
    """The network path to one server. While the path is `down`, all data is lost."""

    def __init__(self, make_protocol, port, latency_s):
        self.make_protocol, self.port, self.latency_s = make_protocol, port, latency_s
        self.down = False
        self.sockets = [SimpleNamespace(getsockname=lambda: ("127.0.0.1", port))]


class Network:
    """Takes the place of the running loop's `create_server` and `create_connection`."""

    def __init__(self, latency_s):
        self.cables, self._latency_s = {}, latency_s
        loop = asyncio.get_running_loop()
        loop.create_server, loop.create_connection = self._listen, self._connect

    async def _listen(self, make_protocol, host, port, **options):
        port = len(self.cables) + 1
        self.cables[port] = Cable(make_protocol, port, self._latency_s)
        return self.cables[port]

    async def _connect(self, make_protocol, host, port):
        cable = self.cables[port]
        await asyncio.sleep(2 * cable.latency_s)
        if cable.down:
            raise TimeoutError
        ours, theirs = _End(cable, make_protocol()), _End(cable, cable.make_protocol())
        ours.peer, theirs.peer = theirs, ours
        for end in (theirs, ours):
            end.protocol.connection_made(end)
        return ours, ours.protocol


class _End(asyncio.Transport):
    """What has been written arrives in order, also if its sender is killed."""

    def __init__(self, cable, protocol):
        super().__init__({"socket": SimpleNamespace(setsockopt=lambda *_: None)})
        self.protocol, self.peer = protocol, None
        self._cable, self._closed, self._coming = cable, False, deque()

    def is_closing(self):
        return self._closed

    def write(self, data):
        if not (self._closed or self._cable.down):
            self.peer._coming.append(data)
            asyncio.get_running_loop().call_later(self._cable.latency_s, self.peer._receive)

    def close(self):
        if not self._closed:
            self.write(None)
            self._lose()

    abort = close

    def _lose(self):
        self._closed = True
        asyncio.get_running_loop().call_soon(self.protocol.connection_lost, None)

    def _receive(self):
        data = self._coming.popleft()
        if self._closed:
            return
        if data is None:
            self._lose()
        elif isinstance(self.protocol, asyncio.BufferedProtocol):
            self.protocol.get_buffer(len(data))[: len(data)] = data
            self.protocol.buffer_updated(len(data))
        else:
            self.protocol.data_received(data)
