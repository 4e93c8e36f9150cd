"""What the examples in docs/connect need. tests/docs/needs.py explains the fields."""

import json
import queue
import re
import shlex
import tomllib
from pathlib import Path

import paho.mqtt.client as paho
import tomli_w

from tests.docs.needs import TOP, Needs
from tests.docs.scenes import nothing
from tests.support.daemon import PATIENCE_S, TIMED_LINE
from tests.support.logix_block import check_call
from tests.support.manual import blocks
from tests.support.mosquitto import LocalBroker
from tests.support.structured_text import BLOCK


def _pins(terminal, text):
    """Each pin that the call uses is one that the function block declares."""
    declared = BLOCK.read_text().split("\nVAR\n")[0]
    pins = re.findall(r"[(,]\s*(\w+) :=", text) + re.findall(r"Mailbox\.(\w+)", text)
    assert pins
    assert set(pins) <= set(re.findall(r"(?m)^ +(\w+) :", declared))


def _answer(terminal, text):
    """The page's config and its message, then that order with another, then changed."""
    words = shlex.split(blocks("connect/mqtt.md", "sh")[0].text.splitlines()[-1])
    topic, order = (words[words.index(option) + 1] for option in ("-t", "-m"))
    terminal.tool("mosquitto")
    (folder := Path("broker").absolute()).mkdir()
    broker, heard = LocalBroker(folder), queue.Queue()
    broker.start()
    terminal.at_exit.callback(broker.stop)
    table = tomllib.loads(blocks("connect/mqtt.md", "toml")[0].text)["mqtt"]
    table |= {"host": broker.host, "port": broker.port}
    config = {"mode": "control", "plant": "plant.toml", "devices": TIMED_LINE, "mqtt": table}
    terminal.output_of("shopfloor run linked.toml", linked_toml=tomli_w.dumps(config))

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.put(message.payload)
    client.connect(broker.host, broker.port)
    client.subscribe([(f"{table['topic']}/{it}", 1) for it in ("status", "replies/orders")])
    client.loop_start()
    terminal.at_exit.callback(client.loop_stop)
    terminal.at_exit.callback(client.disconnect)
    assert heard.get(timeout=PATIENCE_S) == b"online"
    answers = []
    both, other = f"[{order}, {order.replace('A-1', 'A-2')}]", order.replace("housing", "shaft")
    for message in order, both, other:
        client.publish(topic, message, 1)
        answers.append(json.dumps(json.loads(heard.get(timeout=PATIENCE_S))))
    return "\n".join(answers)


NEEDS = {
    "connect/commissioning.md": Needs(samples={"Mailbox(": _pins}),
    "connect/mqtt.md": Needs(
        parsed_only={"mosquitto_": "needs mosquitto's clients; the sample sends the same message"},
        samples={'{"': _answer},
    ),
    "connect/opcua.md": Needs(
        parsed_only={"shopfloor certificate": "needs a server; tests/peers/test_opcua.py runs it"}
    ),
    "connect/vda5050.md": Needs(scenes={TOP: nothing}),
    "connect/siemens.md": Needs(samples={'"Mailbox"(': _pins}),
    "connect/rockwell.md": Needs(samples={"FirstCycle :=": check_call}),
}
