"""A relay between the cell and a real broker, which can change, hold or refuse MQTT packets."""

import socket
import threading
from contextlib import suppress

CONNACK, PUBLISH, PUBACK, PINGREQ = 2, 3, 4, 12


def length(number):
    """MQTT's variable byte integer."""
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + length(number // 128)


def text(data):
    return len(data).to_bytes(2) + data


def block(properties):
    return length(len(properties)) + properties


def split_publish(body):
    """The topic and the packet id of a QoS 1 message, and what follows them."""
    end = 2 + int.from_bytes(body[:2])
    return body[2:end].decode(), body[end : end + 2], body[end + 2 :]


class Relay:
    """Override `to_broker` and `to_cell`. Each gives the body to pass on, or None to drop it."""

    def __init__(self, broker):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.host, self.port = self._listener.getsockname()
        self.connections = 0
        self._broker, self._links = broker, []
        self._sending = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def to_broker(self, kind, body):
        return body

    def to_cell(self, kind, body):
        return body

    def tell_cell(self, kind, body):
        self._send(self._links[-2], kind << 4, body)

    def hang_up(self):
        for link in self._links:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection((self._broker.host, self._broker.port))
                self.connections += 1
                self._links += near, far
                for ends in ((near, far, self.to_broker), (far, near, self.to_cell)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, change):
        with suppress(OSError, IndexError), source.makefile("rb") as stream:
            while header := stream.read(1)[0]:
                size = shift = 0
                while (byte := stream.read(1)[0]) > 127:
                    size, shift = size + (byte - 128 << shift), shift + 7
                if (body := change(header >> 4, stream.read(size + (byte << shift)))) is not None:
                    self._send(sink, header, body)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def _send(self, sink, header, body):
        with self._sending:
            sink.sendall(bytes([header]) + block(body))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self.hang_up()
        for link in (self._listener, *self._links):
            link.close()
