"""What another package needs to add a protocol. examples/json_lines is such a package."""

from controller.live.device import LinkError, NotCarriedOut
from drivers.plugins.link import Link
from drivers.plugins.protocol import Protocol

__all__ = ["Link", "LinkError", "NotCarriedOut", "Protocol"]
