"""Two special results of a write."""

from controller.live.device import LinkError, NotCarriedOut

CONTACT_BROKEN = (
    "The contact with the device has broken since the last read. If this happens often, check the"
    " network, the device, and the alarms of its other machines."
)


class Acknowledged(LinkError):
    """The device has taken the request and still works on it, so a write may take effect."""


class StaleRead(NotCarriedOut):
    """A write was not sent, because the read that it was decided on may be out of date."""
