"""The keys that every device with a PLC has, whatever its protocol."""

from typing import Annotated, Literal

from pydantic import Field

from controller.live.device import Device
from drivers.base.config import DeviceConfig, Machine
from drivers.base.keys import Milliseconds, PositiveWord
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.handshakes.mailbox.link import MailboxLink


class PlcConfig(DeviceConfig):
    """A device that is sent opcodes, and that can speak the mailbox."""

    handshake: Literal["mailbox"] = Field(
        default="mailbox", description="How the controller gives a command to the PLC."
    )
    poll_ms: Milliseconds = Field(
        default=10, description="The time between two reads of the PLC, in milliseconds."
    )
    timeout_ms: Milliseconds = Field(
        default=200, description="The longest time that an answer may take, in milliseconds."
    )
    opcodes: dict[str, PositiveWord] = Field(
        default_factory=dict,
        description="For a block model: the number of each operation that is not standard.",
    )
    device_number: PositiveWord | None = Field(
        default=None,
        description="The number that the PLC must show in version 2 of the mailbox. Each further"
        " machine has the next number.",
    )
    confirm_ms: Annotated[float, Field(ge=0, le=500)] = Field(
        default=0,
        description="For version 1 of the mailbox: how many milliseconds a new status must last"
        " before the controller believes it. Set it above the scan time of a PLC that copies its"
        " words slowly.",
    )

    def device_number_of(self, machine: int) -> int | None:
        """Return the number that this machine's PLC must show, if the config gives one."""
        return self.device_number and self.device_number + machine - 1

    def mailbox_device(self, link: MailboxLink, machine: Machine) -> Device:
        """Make the device that speaks the mailbox over this link."""
        return MailboxDevice(
            link,
            machine.opcodes,
            self.poll_ms / 1000,
            device_number=self.device_number_of(machine.number),
            confirm_s=self.confirm_ms / 1000,
        )
