"""A mailbox PLC for plain stations, on raw sockets and threads.

It is written from docs/connect/mailbox.md and shares no code with the product or with pymodbus,
so that a misreading common to our driver and our emulator shows up.
"""

import contextlib
import socket
import struct
import threading
import time
from typing import NamedTuple


class Ran(NamedTuple):
    unit: int
    machine: int
    opcode: int
    args: tuple

    @property
    def job(self):
        return self.args[0] * 65536 + self.args[1]

    @property
    def step(self):
        return self.args[2]


class ForeignPlc:
    """Use it in a `with`. Each unit has `machines` mailboxes from `base`; others never answer.

    `tamper(request, reply)` may return another reply frame, or None for silence.
    """

    def __init__(self, machines=1, units=(1,), base=0, task_s=0.01, one_connection=False):
        self.port = 0
        self.ran = []  # real commands, as they started
        self.requests = []  # (unit, function, address)
        self.connections = 0
        self.tamper = lambda request, reply: reply
        self._base, self._task_s, self._one_connection = base, task_s, one_connection
        self._boxes = {(u, m): _Box() for u in units for m in range(1, machines + 1)}
        self._units = units
        self._lock = threading.Lock()
        self._clients = set()
        self._threads = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._spawn(self._accept)

    def stop(self):
        """Act as if the cable were pulled. The mailboxes keep their state."""
        _hang_up(self._listener)
        for thread in self._threads[:1]:
            thread.join()
        for client in list(self._clients):
            _hang_up(client)
        while self._threads:
            self._threads.pop().join()
        self._listener.close()

    def _spawn(self, target, *args):
        self._threads.append(threading.Thread(target=target, args=args, daemon=True))
        self._threads[-1].start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                if self._one_connection and self._clients:
                    client.close()
                else:
                    self._clients.add(client)
                    self._spawn(self._serve, client)

    def _serve(self, client):
        with client, client.makefile("rb") as stream, contextlib.suppress(OSError):
            while len(header := stream.read(7)) == 7:
                size, unit = struct.unpack(">4xHB", header)
                request = stream.read(size - 1)
                with self._lock:
                    answer = self._answer(unit, request)
                if answer is not None:
                    reply = header[:4] + struct.pack(">HB", len(answer) + 1, unit) + answer
                    client.sendall(self.tamper(header + request, reply) or b"")
        self._clients.discard(client)

    def _answer(self, unit, request):
        function, address, number = struct.unpack_from(">BHH", request)
        self.requests.append((unit, function, address))
        if unit not in self._units:
            return None
        if function not in (3, 6, 16):
            return bytes([function + 128, 1])
        index, at = divmod(address - self._base, 32)
        box = self._boxes.get((unit, index + 1))
        count = 1 if function == 6 else number
        if box is None or at + count > (32 if function == 3 else 16):
            return bytes([function + 128, 2])
        self._scan(unit, index + 1, box)
        if function == 3:
            return struct.pack(f">BB{count}H", 3, count * 2, *box.words[at : at + count])
        values = [number] if function == 6 else struct.unpack_from(f">{count}H", request, 6)
        box.words[at : at + count] = values
        self._scan(unit, index + 1, box)
        return request[:5]

    def _scan(self, unit, machine, box):
        w, now = box.words, time.monotonic()
        w[22] = int(now * 5) % 2  # the simplest valid heartbeat
        if w[11] != box.beat:
            box.beat, box.alive_until = w[11], now + 5
        following = 1 if w[18] == 65535 else w[18] + 1
        if w[18] == w[19] and w[0] == w[9] == following and w[1] == w[17] and now < box.alive_until:
            w[20], w[18] = w[2], following
            box.done_at = now + (self._task_s if w[2] else 0)
            if w[2]:
                self.ran.append(Ran(unit, machine, w[2], tuple(w[3:9])))
        if w[18] != w[19] and (now >= box.done_at or w[10] == w[18]):
            w[21], w[19] = 0 if now >= box.done_at else 65534, w[18]


class _Box:
    def __init__(self):
        self.words = [0] * 32
        self.words[16:18] = 1, 7
        self.beat = self.alive_until = self.done_at = 0


def _hang_up(sock):
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
