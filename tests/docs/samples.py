"""Blocks that no command on their page produces or reads, by their page and how they begin.

Each function checks its block's text, or gives the real output in which that must be found.
"""

import json
import queue
import re
import shlex
import tomllib
from pathlib import Path

import paho.mqtt.client as paho
import pytest
import tomli_w

from shopfloor import Create, Deadlock, Delay, Model, QueSeize, simulate
from tests.support.daemon import PATIENCE_S, TIMED_LINE, until
from tests.support.manual import blocks
from tests.support.mosquitto import LocalBroker
from tests.support.shops import part, shop
from tests.support.structured_text import BLOCK

SAMPLES = {}


def sample(page, start):
    return lambda function: SAMPLES.setdefault((page, start), function)


def _output(terminal, line, code=0, **files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)
    terminal.enter(line, code)
    return terminal.output


@sample("analysis.md", '"ignored"')
def _ignored_keys(terminal, text):
    plant = shop({"gear": part(("mill", 1))}, {"mill": {"room": 50}}, demand={"gear": {"every": 9}})
    found = _output(terminal, "shopfloor analyze a.toml --tool queueing --json", a_toml=plant)
    assert json.loads(found)["ignored"] == json.loads(f"{{{text}}}")["ignored"]


@sample("api.md", "event: ")
def _event(terminal, text):
    """The page's stream is still open, and its order is sent once more under another id."""
    (line,) = (it for it in blocks("api.md", "sh")[0].text.splitlines() if '"part"' in it)
    stream = terminal.latest
    terminal.enter(terminal.local(line.replace("A-1", "A-2")))
    timeless = re.sub(r'"time":[\d.]+', '"time":0', text).replace("A-1", "A-2")
    until(lambda: timeless in re.sub(r'"time":[\d.e-]+', '"time":0', stream.read_text()))


@sample("blocks.md", "deadlock at")
def _crossed_waits(terminal, text):
    model, once = Model("Crossed", resources={"robot": 1, "lathe": 1}), {"first": 0, "limit": 1}
    model.flow(Create(1, **once), QueSeize("robot"), Delay(1), QueSeize("lathe", label="load"))
    model.flow(Create(1, **once), QueSeize("lathe"), Delay(2), QueSeize("robot", label="unload"))
    with pytest.raises(Deadlock) as raised:
        simulate(model)
    return str(raised.value)


@sample("commissioning.md", "Mailbox(")
def _pins(terminal, text):
    """Each pin that the call uses is one that the function block declares."""
    declared = BLOCK.read_text().split("\nVAR\n")[0]
    pins = re.findall(r"[(,]\s*(\w+) :=", text) + re.findall(r"Mailbox\.(\w+)", text)
    assert pins
    assert set(pins) <= set(re.findall(r"(?m)^ +(\w+) :", declared))


@sample("mqtt.md", '{"')
def _answer(terminal, text):
    """The page's config and its message, then that order with another, then changed."""
    words = shlex.split(blocks("mqtt.md", "sh")[0].text.splitlines()[-1])
    topic, order = (words[words.index(option) + 1] for option in ("-t", "-m"))
    terminal.tool("mosquitto")
    (folder := Path("broker").absolute()).mkdir()
    broker, heard = LocalBroker(folder), queue.Queue()
    broker.start()
    terminal.at_exit.callback(broker.stop)
    table = tomllib.loads(blocks("mqtt.md", "toml")[0].text)["mqtt"]
    table |= {"host": broker.host, "port": broker.port}
    config = {"mode": "control", "plant": "plant.toml", "devices": TIMED_LINE, "mqtt": table}
    _output(terminal, "shopfloor run linked.toml", linked_toml=tomli_w.dumps(config))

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


@sample("orders.md", "week.csv")
def _bad_rows(terminal, text):
    rows = "A,shaft,1", "B,shaft,1", "C,shaft,1", "D,housnig,1", "E,shaft,1", "F,shaft,2.5"
    week = "\n".join(["id,part,quantity", *rows])
    found = _output(terminal, "shopfloor check plant.toml --orders week.csv", 2, week_csv=week)
    return found.removeprefix("error: ")


@sample("petri.md", "Deadlock with")
def _way_into_a_deadlock(terminal, text):
    free = Path("small-cell.toml").read_text().replace('= "safe"', '= "free"')
    return _output(terminal, "shopfloor analyze free.toml --tool petri", 1, free_toml=free)


@sample("plant-file.md", "#:schema")
def _schema_line(terminal, text):
    assert Path(text.split()[1]).exists()
    return Path("plant.toml").read_text()


@sample("policies.md", "deadlock at")
def _short_batch(terminal, text):
    control = {"policy": "pac", "tags": {"gear": 2}, "batch": {"gear": 2}}
    plant = shop({"gear": part(("mill", 1))}, control=control)
    files = {"a_toml": plant, "a_csv": "id,part,quantity\nA,gear,3"}
    return _output(terminal, "shopfloor simulate a.toml --orders a.csv", 1, **files).removeprefix(
        "error: "
    )


@sample("simulation.md", "kind,job")
def _trace(terminal, text):
    transport = {"home": "LU", "times": {"LU": {"mill": 6}, "mill": {"LU": 6}}}
    plant = shop({"gear": part(("mill", 4))}, {"LU": {}}, transport=transport)
    files = {"a_toml": plant, "a_csv": "id,part\nA,gear"}
    _output(terminal, "shopfloor simulate a.toml --orders a.csv --trace trace.csv", **files)
    return Path("trace.csv").read_text("utf-8-sig")


@sample("sweep.md", "control.cards")
def _points(terminal, text):
    Path("points.csv").write_text(text)
    options = "--until 50 --engine blocks --workers 1 -o listed.csv"
    terminal.enter(f"shopfloor sweep plant.toml --points points.csv {options}")
    assert len(Path("listed.csv").read_text().splitlines()) == len(text.splitlines())
