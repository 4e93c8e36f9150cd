"""The config's `[mqtt]` section, for the link to an ERP or MES."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from controller.errors import BadInput
from drivers.mqtt.config import BrokerKeys, Topic
from shopfloor.config.devices import FolderOf

if TYPE_CHECKING:
    from drivers.mqtt.broker import Broker


class MqttTable(BrokerKeys):
    """The broker to which the cell publishes its state, and from which it takes orders."""

    topic: Topic | None = None  # by default, the plant's name under shopfloor/
    take_orders: bool = True
    retain_days: Annotated[float, Field(gt=0, le=365)] = 3

    def broker(self, config: Path) -> "Broker":
        """Read the broker's files, which lie relative to `config`. Raise `BadInput` on failure."""
        return self.read_broker(FolderOf(config))

    def file_problems(self, config: Path) -> Iterator[str]:
        """Find the problems with the password file and the certificates."""
        try:
            self.broker(config)
        except BadInput as error:
            yield f"mqtt: {error}"
