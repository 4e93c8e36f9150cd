"""The section of a device whose tasks a person does."""

from typing import Literal

from pydantic import Field

from controller.live.manual import ManualDevice
from drivers.base.config import DeviceConfig, Machine


class Manual(DeviceConfig):
    """A bench, or a vehicle that a person drives. It has no link."""

    has_link = False
    drives_on_layout = True

    driver: Literal["manual"] = Field(
        description="A person does each task, and confirms it on the station's page or with"
        " `shopfloor confirm`."
    )

    def value_problem(self, name: str) -> None:
        return None  # the person types each value

    def make_device(self, machine: Machine) -> ManualDevice:
        return ManualDevice()


DRIVERS = (Manual,)
