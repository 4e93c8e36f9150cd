"""The keys of `[transport]`."""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

from typing import Annotated

from pydantic import Field

from models.files import limits
from models.files.validation import Section
from models.plant.layouts.keys import Battery, LayoutOrFile, NodeNames, Speed
from models.plant.transport.track import Track
from models.plant.transport.travel_times import TravelTimes
from models.plant.value_types import EquipmentCount, Name
from models.plant.value_types.times import NO_TIME, Time


class Transport(Section):
    """The vehicles that carry jobs between stations."""

    vehicles: EquipmentCount = 1
    capacity: EquipmentCount = 1  # jobs on one vehicle
    grippers: Annotated[int, Field(ge=1, le=2)] | None = None  # makes each vehicle a robot
    handling: Time = NO_TIME  # to load or to unload one job
    calendar: str | None = None
    home: str
    return_home: bool | None = None  # by default true on a track, and false otherwise
    scrap_to: str | None = None
    rework_via: str | None = None
    # Exactly one of these keys selects the kind of transport.
    times: TravelTimes | None = None
    track: Track | None = None
    layout: LayoutOrFile | None = None
    # These keys belong to a layout.
    vehicle_type: Name | None = None  # chooses among the vehicle types of the layout's file
    speed: Speed = 1.0  # on the edges that have no speed of their own
    start: Annotated[list[Name], Field(max_length=limits.EQUIPMENT)] = []
    parking: NodeNames | None = None  # by default, the layout's own
    chargers: NodeNames | None = None  # by default, the layout's own
    park_after: Annotated[float, Field(ge=0, le=limits.TIME)] | None = None  # by default 30 s
    base: Annotated[int, Field(ge=1, le=limits.BASE)] = 2  # nodes that are released in advance
    skip_calls: Annotated[int, Field(ge=0, le=limits.EQUIPMENT)] = 8  # to avoid waiting
    battery: Battery = Battery()

    @property
    def scrap_station(self) -> str | None:
        """Return where a vehicle takes scrap from a tended machine. With None, it leaves scrap."""
        return self.scrap_to or (self.home if self.grippers else None)
