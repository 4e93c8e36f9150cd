"""The section of a device that has no PLC. The executive waits for each task's time by itself."""

from typing import Literal

from pydantic import Field

from drivers.base.config import DeviceConfig, Machine


class Timed(DeviceConfig):
    """A device without a link."""

    has_link = False
    drives_on_layout = True

    driver: Literal["timed"] = Field(
        description="The device has no PLC. Each task takes the time that the model gives it."
    )

    def make_device(self, machine: Machine) -> None:
        return None


DRIVERS = (Timed,)
