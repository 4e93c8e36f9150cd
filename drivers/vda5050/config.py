"""The section of the driver `vda5050`."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator

from controller.errors import BadInput
from controller.live.device import Device
from drivers.base.config import ConfigFolder, DeviceConfig, Machine, Problem
from drivers.base.keys import Milliseconds
from drivers.base.site_map import SiteMap
from drivers.mqtt.config import BrokerKeys, Topic
from drivers.vda5050.connection import Connection

MOST_VEHICLES = 1000
MOST_PARAMETERS = 100
LONGEST_NAME = 100
_MAKER_AND_SERIAL = re.compile("/".join([f"[^/+#]{{1,{LONGEST_NAME}}}"] * 2))
NEEDS_LAYOUT = (
    'The driver "vda5050" serves only [devices.vehicle] of a plant that has `transport.layout`.'
    " Give the plant a layout, or choose another driver."
)


def _vehicle(text: str) -> str:
    if not (_MAKER_AND_SERIAL.fullmatch(text) and text.isprintable()):
        raise ValueError(
            'Give the maker, a slash and the serial number, such as "acme/agv1". Each of the two'
            f" may have up to {LONGEST_NAME} characters, and no + or #."
        )
    return text


def _one_level(text: str) -> str:
    if "/" in text:
        raise ValueError('Give one level of a topic, such as "v2". It may have no slash.')
    return text


def _parameter(value: Any) -> Any:
    for each in value if isinstance(value, list) else [value]:
        if not (isinstance(each, str | int) or (isinstance(each, float) and math.isfinite(each))):
            raise ValueError("Give a text, a number, true or false, or a list of these.")
    return value


_Scalar = str | bool | float
_Parameter = Annotated[
    Any, PlainValidator(_parameter, json_schema_input_type=_Scalar | list[_Scalar])
]
Parameters = Annotated[dict[str, _Parameter], Field(max_length=MOST_PARAMETERS)]


class Vda5050(BrokerKeys, DeviceConfig):
    """A fleet of vehicles behind one broker."""

    address_keys = frozenset({"host", "port", "interface", "topic_version", "vehicles"})
    drives_on_layout = True
    without_layout = NEEDS_LAYOUT

    driver: Literal["vda5050"] = Field(
        description="Vehicles that speak VDA 5050 through an MQTT broker."
    )
    version: Literal["2.0", "2.1"] = Field(
        default="2.0", description="The version of VDA 5050 that the vehicles speak."
    )
    vehicles: list[Annotated[str, AfterValidator(_vehicle)]] = Field(
        max_length=MOST_VEHICLES,
        description='The maker and the serial number of each vehicle, such as "acme/agv1". The'
        " first is vehicle.1.",
    )
    interface: Topic = Field(default="uagv", description="The start of the vehicles' topics.")
    topic_version: Annotated[Topic, AfterValidator(_one_level)] = Field(
        default="v2", description="The level of the topics that follows `interface`."
    )
    action_parameters: Parameters = Field(
        default_factory=dict,
        description='The parameters of each pick and drop, such as { stationType = "floor" }. A'
        " station's own parameters in the layout replace these.",
    )
    deviation: Annotated[float, Field(gt=0, le=100)] = Field(
        default=0.5,
        description="How far from a node a vehicle may stand and still be at that node, in metres."
        " A node's own `allowedDeviationXY` counts if it is larger.",
    )
    pause_on_hold: bool = Field(
        default=False,
        description="With true, a hold of the cell stops each vehicle with `startPause`. By"
        " default, a vehicle drives to the end of what is released to it.",
    )
    timeout_ms: Milliseconds = Field(
        default=500,
        description="The time that a vehicle has to confirm a message, in milliseconds. The"
        " controller then asks for its state.",
    )
    poll_ms: Milliseconds = Field(
        default=35_000,
        description="The longest time without a state before the controller asks for one, in"
        " milliseconds. It asks much sooner while a vehicle works.",
    )
    silent_after_ms: Milliseconds = Field(
        default=10_000,
        description="A vehicle is silent if it has answered no request for this time, in"
        " milliseconds.",
    )

    @staticmethod
    def conflicts(
        sections: Mapping[str, "Vda5050"], machines: Mapping[str, int]
    ) -> Iterator[Problem]:
        for name, keys in sections.items():
            listed, needed = len(keys.vehicles), machines[name]
            if listed < needed:
                text = f"The plant has {needed} vehicles, and this list has {listed}."
                yield Problem(name, "vehicles", f'{text} Give each vehicle as "maker/serial".')
            for twice in sorted({each for each in keys.vehicles if keys.vehicles.count(each) > 1}):
                yield Problem(name, "vehicles", f"The list has {twice!r} twice. Remove one.")
            if keys.silent_after_ms < 2 * keys.timeout_ms:
                text = "One lost message would make a vehicle silent."
                yield Problem(name, "silent_after_ms", f"{text} Give at least twice `timeout_ms`.")

    def check_files(self, folder: ConfigFolder) -> None:
        self.read_broker(folder)

    def topic_of(self, machine: int) -> str:
        """Return the root of a vehicle's topics, such as "uagv/v2/acme/agv1"."""
        return f"{self.interface}/{self.topic_version}/{self.vehicles[machine - 1]}"

    @property
    def shown_address(self) -> str:
        return f"{self.host}:{self.address[1]} {self.interface}/{self.topic_version}"

    def address_of(self, machine: int) -> str:
        return "{}:{} topic {}".format(*self.address, self.topic_of(machine))

    def make_device(self, machine: Machine) -> Device:
        from drivers.vda5050.mqtt_connection import MqttConnection

        if machine.site is None:
            raise BadInput(NEEDS_LAYOUT)
        connection = machine.shared(
            (machine.device, Connection), lambda: MqttConnection(self.read_broker(machine.folder))
        )
        return self.vehicle_device(machine.number, machine.site, connection)

    def vehicle_device(self, machine: int, site: SiteMap, connection: Connection) -> Device:
        """Make the device of one vehicle, on any kind of connection."""
        from drivers.vda5050.device import VehicleDevice
        from drivers.vda5050.orders import Writer
        from drivers.vda5050.places import Places
        from drivers.vda5050.radio import Radio, Times

        writer = Writer(site, self.version, self.vehicles[machine - 1], self.action_parameters)
        times = Times(self.timeout_ms / 1000, self.poll_ms / 1000, self.silent_after_ms / 1000)
        radio = Radio(connection, self.topic_of(machine), writer, times)
        return VehicleDevice(radio, writer, Places(site, self.deviation), self.pause_on_hold)


DRIVERS = (Vda5050,)
