"""An answer to a write that is neither a confirmation nor a refusal."""

from controller.live.device import LinkError


class Acknowledged(LinkError):
    """The device has taken the request and still works on it, so a write may take effect."""
