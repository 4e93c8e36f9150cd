"""Two special results of a write."""

from controller.live.device import LinkError, NotCarriedOut


class Acknowledged(LinkError):
    """The device has taken the request and still works on it, so a write may take effect."""


class StaleRead(NotCarriedOut):
    """A write was not sent, because the read that it was decided on may be out of date."""

    def __init__(self, where: str = "") -> None:
        super().__init__(
            f"{where}The contact with the device has broken since the last read. Check the network"
            " and the device if this happens often."
        )
