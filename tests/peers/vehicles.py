"""Vehicles that we did not write, on a real broker, behind a relay that loses and doubles."""

import json
import random
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import tomli_w
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.peers.peer import HERE, STARTS_WITHIN_S, installed
from tests.support.daemon import until

CONTROLLER, VEHICLES = "plant", "uagv"  # the first level of the topics, on each side of the relay
OURS, THEIRS = ("order", "instantActions"), ("state", "connection", "factsheet")

# A ring of two-way aisles, with a dead end for each station and each parking place
RING = {"a": (0, 0), "b": (4, 0), "c": (8, 0), "d": (8, 4), "e": (4, 4), "f": (0, 4)}
ENDS = {"store": "a", "p1": "b", "mill": "c", "p2": "d", "p3": "e", "lathe": "f"}
NODES = RING | {end: (RING[at][0], RING[at][1] * 2.5 - 3) for end, at in ENDS.items()}


def plant_text(vehicles, speed, **transport):
    edges = [*pairwise([*RING, "a"]), ("b", "e"), *ENDS.items()]
    layout = {
        "nodes": {name: {"x": x, "y": y} for name, (x, y) in NODES.items()},
        "edges": [{"from": start, "to": end, "two_way": True} for start, end in edges],
        "parking": ["p1", "p2", "p3"],
    }
    keys = {"vehicles": vehicles, "home": "store", "speed": speed, "handling": 6 / speed}
    stations = ("mill", "lathe")
    plant = {
        "time_unit": "s",
        "stations": {name: {} for name in ("store", *stations)},
        "parts": {
            f"for-{name}": {"route": [{"station": each, "time": 0.01} for each in ("store", name)]}
            for name in stations
        },
        "transport": keys | {"layout": layout} | transport,
    }
    return tomli_w.dumps(plant)


class Relay:
    """Passes messages between the two sides. It loses and doubles those that have QoS 0."""

    def __init__(self, port):
        self.lost = self.doubled = 0.0
        self.is_cut = lambda topic, message: False
        self.sent, self.counts = [], Counter()  # `sent` has all that the controller has sent
        self._rng, self._client = random.Random(1), Client(CallbackAPIVersion.VERSION2)
        sides = (CONTROLLER, OURS), (VEHICLES, THEIRS)
        topics = [(f"{side}/v2/+/+/{leaf}", 0) for side, leaves in sides for leaf in leaves]
        self._client.on_connect = lambda client, *_: client.subscribe(topics)
        self._client.on_message = self._pass_on
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()

    def _pass_on(self, client, _, message):
        side, *levels, leaf = message.topic.split("/")
        if side == CONTROLLER:
            self.sent.append((leaf, json.loads(message.payload)))
        draw, copies = self._rng.random(), 1
        if self.is_cut(leaf, json.loads(message.payload)):
            copies = 0
        elif leaf != "connection":
            copies = 0 if draw < self.lost else 2 if draw < self.lost + self.doubled else 1
        self.counts[side, copies] += 1
        topic = "/".join([VEHICLES if side == CONTROLLER else CONTROLLER, *levels, leaf])
        for _ in range(copies):
            client.publish(topic, message.payload, retain=leaf in ("connection", "factsheet"))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Vehicle:
    """A process that records what it does. `speed` is in metres a second."""

    def __init__(self, folder, serial, port, node, version, speed, battery=100, **more):
        self.serial, self._version, self._process = serial, version, None
        self._plan, self._body, self._record, self._log = (
            folder / f"{serial}.{kind}" for kind in ("plan", "body", "record", "log")
        )
        place = dict(zip("xy", NODES[node], strict=True))
        options = {"vehicleSpeed": 1, "timeLapse": speed, **more.pop("options", {})}
        files = {"body": str(self._body), "record": str(self._record)}
        plan = {"serial": serial, "port": port, "interface": VEHICLES, "options": options}
        self._plan.write_text(json.dumps(plan | files | place | more))
        self._body.write_text(json.dumps(place | {"battery": battery}))
        self._record.touch()

    def start(self):
        if self._version == "2.0":
            words = "node", HERE / "vda5050_lib_vehicle.js", installed("vda5050_lib/node_modules")
        else:
            words = sys.executable, HERE / "vda5050_sdk_vehicle.py", installed("vda5050_sdk")
        starts = len(self.events("started"))
        with self._log.open("a") as log:
            self._process = subprocess.Popen([*words, self._plan], stdout=log, stderr=log)
        has_ended = lambda: self._process.poll() is not None  # noqa: E731
        until(lambda: has_ended() or len(self.events("started")) > starts, STARTS_WITHIN_S)
        assert not has_ended(), self._log.read_text()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @property
    def body(self):
        return json.loads(self._body.read_text())

    def events(self, *kinds):
        lines = map(json.loads, self._record.read_text().split("\n")[:-1])
        return [line for line in lines if line["event"] in kinds]


class Fleet:
    """A site with a broker, a relay, and a vehicle on each of the first parking places."""

    def __init__(self, site, broker, count=1, version="2.0", speed=20, transport=None, **keys):
        self.site, self.broker, self.version = site, broker, version
        self.relay, own = Relay(broker.port), keys.pop("vehicle", {})
        self.starts = [f"p{number}" for number in range(1, count + 1)]
        self.vehicles = [
            Vehicle(site.folder, f"agv-{node}", broker.port, node, version, speed, **own)
            for node in self.starts
        ]
        section = {
            "driver": "vda5050",
            "host": "127.0.0.1",
            "port": broker.port,
            "version": version,
            "interface": CONTROLLER,
            "vehicles": [f"acme/{vehicle.serial}" for vehicle in self.vehicles],
            "action_parameters": {"stationType": "floor", "loadType": "EPAL"},
            "timeout_ms": 150,
        }
        devices = {name: {"driver": "timed"} for name in ("store", "mill", "lathe")}
        text = plant_text(count, speed, **transport or {})
        site.configure(text, devices=devices | {"vehicle": section | keys})

    def close(self):
        for vehicle in self.vehicles:
            vehicle.kill()
        self.relay.close()

    def transfers(self, event):
        """Count the events by job and station, as the vehicles have recorded them."""
        events = (each for vehicle in self.vehicles for each in vehicle.events(event))
        return Counter((int(each["loadId"]), each["stationName"]) for each in events)

    def collisions(self):
        """Return each start towards a node that another vehicle had not left completely."""
        holders = dict(zip(self.starts, self.vehicles, strict=True))
        moves = [(e, each) for each in self.vehicles for e in each.events("leave", "arrive")]
        found = []
        for move, vehicle in sorted(moves, key=lambda pair: pair[0]["time"]):
            if move["event"] == "arrive":
                holders.pop(move["from"], None)
            elif holders.setdefault(move["to"], vehicle) is not vehicle:
                found.append(move)
        return found
