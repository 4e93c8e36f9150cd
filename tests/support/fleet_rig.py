"""The rig with the real VDA 5050 driver, emulated vehicles and a broker, all in virtual time."""

import asyncio

from controller.live.device import LinkError
from drivers.vda5050.config import Vda5050
from drivers.vda5050.connection import Connection
from emulator.servers.broker import Exchange
from emulator.servers.faults import Faults
from emulator.servers.radio import Pacer
from emulator.servers.vda5050 import make_radios
from shopfloor.config.layouts import site_maps
from tests.support.rig import Rig

# One aisle from the store to the mill, with a siding in which a vehicle can let the other pass
AISLE = """
time_unit = "s"
[stations.store]
[stations.mill]
[parts.housing]
route = [{ station = "mill", time = 1 }]
[transport]
vehicles = 2
home = "store"
handling = 1
start = ["mill", "siding"]
[transport.layout]
edges = [
  { from = "store", to = "middle", two_way = true },
  { from = "middle", to = "mill", two_way = true },
  { from = "middle", to = "siding", two_way = true },
  { from = "siding", to = "end", two_way = true },
]
[transport.layout.nodes]
store = { x = 0, y = 0 }
middle = { x = 2, y = 0 }
mill = { x = 4, y = 0 }
siding = { x = 2, y = 2 }
end = { x = 2, y = 4 }
"""


class VirtualConnection(Connection):
    """The controller's connection to the rig's broker."""

    def __init__(self, rig):
        self.rig, self.listeners = rig, {}
        self.exchange, self.count = None, 0

    def listen(self, topic, listener):
        self.listeners[topic] = listener

    async def connect(self):
        if self.rig.exchange is None:
            raise LinkError("the virtual broker is down")
        if self.exchange is not self.rig.exchange:
            self.exchange, self.count = self.rig.exchange, self.count + 1
            for topic in self.listeners:
                self.exchange.subscribe(topic, self._hear)
        return self.count

    def _hear(self, topic, payload, retained):
        self.listeners[topic](payload, retained)

    def publish(self, topic, payload):
        if self.exchange and self.exchange is self.rig.exchange:
            self.exchange.publish(topic, payload)

    async def close(self):
        for topic in self.listeners if self.exchange else ():
            self.exchange.unsubscribe(topic, self._hear)
        self.exchange = None


class FleetRig(Rig):
    """`keys` go to the section of the vehicles, and `radio_faults` strike their messages."""

    def __init__(self, folder, text, keys=None, radio_faults=None, **options):
        super().__init__(folder, text, **options)
        vehicles = [f"acme/agv{number}" for number in self.cell.fleet]
        self.section = Vda5050(driver="vda5050", host="broker", vehicles=vehicles, **keys or {})
        self.site = site_maps(self.model.plant)["vehicle"]
        self.radio_faults = radio_faults or Faults()
        self.radios = make_radios(self.cell, self.section, Pacer(self.cell), self.radio_faults)
        for vehicle in self.cell.fleet.values():
            vehicle.sender.epoch_s = self.clock.date_s
        self.exchange, self._has_started = None, False

    def start(self):
        if not self._has_started:  # until now, a test may move the vehicles unheard
            self._has_started = True
            self.start_broker()
        self.connection = VirtualConnection(self)
        return super().start()

    def device(self, name, machine):
        if name != "vehicle":
            return super().device(name, machine)
        return self.section.vehicle_device(machine, self.site, self.connection)

    def start_elsewhere(self, nodes):
        """Put the vehicles on these nodes, whatever the plant says."""
        for vehicle in self.cell.fleet.values():
            vehicle.put(None)
        for vehicle, node in zip(self.cell.fleet.values(), nodes, strict=True):
            vehicle.put(node)

    def start_broker(self):
        self.exchange = Exchange()
        for radio in self.radios:
            radio.attach(self.exchange)

    def restart_broker(self, seconds):
        """The broker forgets its retained messages, and all that is on its way is lost."""
        if self.exchange:
            self.exchange = None
            for radio in self.radios:
                radio.connect(None)
            asyncio.get_running_loop().call_later(seconds, self.start_broker)
