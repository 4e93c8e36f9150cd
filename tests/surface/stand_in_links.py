"""The links to the machines of stand_ins.py, written from docs/connect/devices.md.

Use each in a `with`.
"""

import json
import os
import select
import struct
import threading
import tty
from contextlib import contextmanager

from paho.mqtt import client as paho

from tests.support.foreign_plc import ForeignPlc


class TcpGateway(ForeignPlc):
    def __init__(self, machines):
        super().__init__(units=())
        self._machines = machines

    def _answer(self, unit, request):
        return self._machines[unit].answer(request)


@contextmanager
def serial_line(path, serve, machines):
    """`serve(heard, machines)` gives a reply once `heard` is a whole request, and else None."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    path.symlink_to(os.ttyname(theirs))
    closing = threading.Event()

    def listen():
        heard = b""
        while not closing.is_set():
            if select.select([ours], [], [], 0.05)[0]:
                heard += os.read(ours, 256)
                if reply := serve(heard, machines):
                    heard = b""
                    os.write(ours, reply)

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def modbus_rtu(heard, machines):
    if len(heard) < 8 or _crc(heard[:-2]) != heard[-2:]:
        return None
    reply = heard[:1] + machines[heard[0]].answer(heard[1:-2])
    return reply + _crc(reply)


def _crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def text_lines(heard, machines):
    if not heard.endswith(b"\n"):
        return None
    number, unit, letter, *numbers = heard[heard.rindex(b">") + 1 : heard.rindex(b"*")].split()
    address, *values = map(int, numbers)
    machine = machines[int(unit)]
    words = _read(machine, address, *values) if letter == b"R" else _write(machine, address, values)
    fields = [b"E 11"] if words is None else [letter, *(b"%d" % word for word in words)]
    text = b" ".join([number, unit, *fields])
    sums = [sum(text[: at + 1]) for at in range(len(text))]
    return b"<%s*%02X%02X\n" % (text, sum(sums) % 255, sums[-1] % 255)


def _read(machine, address, count):
    reply = machine.answer(struct.pack(">BHH", 3, address, count))
    return None if reply[0] > 128 else struct.unpack(f">{count}H", reply[2:])


def _write(machine, address, words):
    count = len(words)
    reply = machine.answer(struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words))
    return None if reply[0] > 128 else ()


@contextmanager
def mqtt_devices(port, machines):
    """The machine with unit N has the topic units/N."""
    fields = "version", "boot", "accepted", "finished", "opcode", "result", "heartbeat"

    def hear(client, _, message):
        _, unit, _, _ = message.topic.split("/")
        machine, asked = machines[int(unit)], json.loads(message.payload)
        if "sequence" in asked:
            head = asked["sequence"], asked["boot"], asked["opcode"]
            _write(machine, 0, [*head, *asked["args"], asked["sequence"], 0])
        for address, name in ((10, "abort"), (11, "heartbeat")):
            if name in asked:
                _write(machine, address, [asked[name]])
        if words := _read(machine, 16, len(fields)):
            status = dict(zip(fields, words, strict=True), id=asked["id"])
            client.publish(f"units/{unit}/1/status", json.dumps(status))

    client, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2), threading.Event()
    client.on_message, client.on_subscribe = hear, lambda *_: subscribed.set()
    client.connect("127.0.0.1", port)
    client.subscribe([("units/+/1/ask", 0), ("units/+/1/command", 0)])
    client.loop_start()
    try:
        assert subscribed.wait(60)
        yield
    finally:
        client.disconnect()
        client.loop_stop()
