"""Makes the executive's devices from the config's sections."""

from collections.abc import Hashable
from typing import Any

from controller.errors import BadInput
from controller.live.device import Device
from controller.live.executive import Devices
from drivers.base.config import Machine
from models.files.names import dotted
from shopfloor.config.devices import DevicePlan, FolderOf


def make_devices(plan: DevicePlan) -> Devices:
    """Make a device for each machine that has a section. No link is opened yet."""
    folder, pool = FolderOf(plan.config_path), dict[Hashable, Any]()

    def make(name: str, number: int) -> Device | None:
        section = plan.sections[name]
        site = plan.sites.get(name)
        machine = Machine(name, number, plan.opcodes[name], folder, plan.sections, pool, site)
        try:
            device = section.make_device(machine)
        except BadInput as error:
            raise BadInput(f"{plan.config_path}: {dotted('devices', name)}: {error}") from None
        if device:
            device.address = section.address_of(number)
        return device

    return {
        (name, number): make(name, number)
        for name, machines in plan.machines.items()
        if name in plan.sections
        for number in range(1, machines + 1)
    }
