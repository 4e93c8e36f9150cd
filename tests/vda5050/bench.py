"""The real driver with a vehicle that does only what a test tells it, in virtual time."""

import asyncio
import json
from datetime import UTC, datetime
from itertools import count

from controller.kernel.messages import Command
from controller.live.device import LinkError
from drivers.base.site_map import MapEdge, MapNode, SiteMap
from drivers.vda5050.config import Vda5050
from drivers.vda5050.connection import Connection

TOPIC = "uagv/v2/acme/agv1"
LINE = SiteMap(
    {name: MapNode(10.0 * place, 0.0) for place, name in enumerate("abcde")},
    {(start, end): MapEdge() for start, end in ("ab", "bc", "cd", "de")},
    low_battery=10,
)


def at(x, y=0.0, **more):
    return {"x": x, "y": y, "theta": 0, "mapId": "map", "positionInitialized": True, **more}


class Puppet(Connection):
    """Is the broker and the vehicle. It takes orders and answers requests, but never moves."""

    def __init__(self):
        self.listeners, self.sent = {}, []
        self.takes_orders = self.answers = self.repeats_ids = self.is_heard = self.is_up = True
        self.clock_s, self.factsheet = 1.8e9, None
        self.restart(lastNodeId="a", agvPosition=at(0))

    def restart(self, **state):
        self.headers = count()
        self.state = {
            "orderId": "",
            "orderUpdateId": 0,
            "lastNodeId": "",
            "lastNodeSequenceId": 0,
            "nodeStates": [],
            "edgeStates": [],
            "actionStates": [],
            "driving": False,
            "operatingMode": "AUTOMATIC",
            "batteryState": {"batteryCharge": 80, "charging": False},
            "errors": [],
            "safetyState": {"eStop": "NONE", "fieldViolation": False},
            **state,
        }

    def listen(self, topic, listener):
        self.listeners[topic] = listener

    async def connect(self):
        if not self.is_up:
            raise LinkError("The broker is down.")
        return 1

    async def close(self):
        pass

    def publish(self, topic, payload):
        self.sent.append((topic.removeprefix(f"{TOPIC}/"), json.loads(payload)))
        asyncio.get_running_loop().call_later(0.01, self._receive, *self.sent[-1])

    def _receive(self, leaf, message):
        if leaf == "order" and self.takes_orders:
            self.take(message)
        for action in message.get("actions", ()) if self.answers else ():
            if action["actionType"] == "factsheetRequest" and self.factsheet:
                self.say("factsheet", self.factsheet)
            elif action["actionType"] == "stateRequest":
                echo = [{**action, "actionStatus": "FINISHED"}] * self.repeats_ids
                self.say("state", self.made(actionStates=self.state["actionStates"] + echo))

    def take(self, order):
        first, *rest = order["nodes"]
        kept = [n for n in self.state["nodeStates"] if n["sequenceId"] <= first["sequenceId"]]
        if order["orderUpdateId"] == 0:
            self.state |= {"lastNodeId": first["nodeId"], "lastNodeSequenceId": 0}
        self.report(
            orderId=order["orderId"],
            orderUpdateId=order["orderUpdateId"],
            nodeStates=kept + rest,
            actionStates=[{**action, "actionStatus": "RUNNING"} for action in first["actions"]],
            errors=[],
        )

    def made(self, **changes):
        time = datetime.fromtimestamp(self.clock_s + asyncio.get_running_loop().time(), UTC)
        header = {"headerId": next(self.headers), "timestamp": time.isoformat()}
        return json.loads(json.dumps(header | self.state | changes))

    def say(self, leaf, message, retained=False):
        if self.is_heard:
            payload = message if isinstance(message, bytes) else json.dumps(message).encode()
            self.listeners[f"{TOPIC}/{leaf}"](payload, retained)

    def report(self, **changes):
        self.state |= changes
        self.say("state", self.made())

    def reach(self, name):
        ahead = self.state["nodeStates"]
        place = [node["nodeId"] for node in ahead].index(name)
        self.report(
            lastNodeId=name,
            lastNodeSequenceId=ahead[place]["sequenceId"],
            nodeStates=ahead[place + 1 :],
            agvPosition=at(ahead[place]["nodePosition"]["x"]),
        )

    def end_action(self, status="FINISHED", **more):
        (action,) = self.state["actionStates"]
        self.report(actionStates=[action | {"actionStatus": status, **more}])

    @property
    def orders(self):
        return [message for leaf, message in self.sent if leaf == "order"]

    def instant(self, kind):
        actions = (action for _, message in self.sent for action in message.get("actions", ()))
        return [action for action in actions if action["actionType"] == kind]


class Bench:
    """Polls the driver as a channel does. `journal` is the memory that a kill leaves."""

    def __init__(self, site=LINE, **keys):
        self.section = Vda5050(driver="vda5050", host="broker", vehicles=["acme/agv1"], **keys)
        self.site, self.vehicle, self.journal = site, Puppet(), "{}"
        self.held, self.outcomes, self.cause = False, [], None
        self._tasks, self._polling = count(1), None

    async def start(self):
        """Start the controller. If it runs, kill it first."""
        if self._polling:
            self._polling.cancel()
        self.device = self.section.vehicle_device(1, self.site, self.vehicle)
        self.device.memory = json.loads(self.journal)
        self._polling = asyncio.create_task(self._poll())
        await asyncio.sleep(2)
        return self

    async def _poll(self):
        while True:
            try:
                self.reading = await self.device.read()
            except LinkError:
                self.reading = None
            else:
                if self.reading.outcome:
                    self.outcomes.append(self.reading.outcome)
                    self.cause = self.reading.cause
                self.journal = json.dumps(self.device.memory)
                await self.device.write(self.held)
            await self.device.pause()

    async def give(self, op, **details):
        assert self.device.ready
        self.device.start(Command(next(self._tasks), 0, "vehicle", 1, op, (), details=details))
        await asyncio.sleep(2)

    async def move(self, base, horizon=""):
        await self.give("move", base=[*base], horizon=[*horizon])

    async def load(self, node="a", op="load"):
        await self.give(op, node=node, station="mill", job=7, part="gear")

    async def arrive_at_b(self):
        await self.move("ab")
        self.vehicle.reach("b")
        await asyncio.sleep(2)
        self.outcomes.clear()

    @property
    def picks(self):
        return [order for order in self.vehicle.orders if order["nodes"][0]["actions"]]

    @property
    def problem(self):
        return self.device.status["problem"]


def route(order):
    """Return the nodes as text, with the horizon in capitals."""
    return "".join(n["nodeId"] if n["released"] else n["nodeId"].upper() for n in order["nodes"])
