"""The config's `[mqtt]` table."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from controller.errors import BadInput
from models.files.text import FilePath
from shopfloor.config.broker import BrokerKeys, Topic


class MqttTable(BrokerKeys):
    topic: Topic | None = None  # by default, the plant's name under shopfloor/
    take_orders: bool = True
    retain_days: Annotated[float, Field(gt=0, le=365)] = 3

    def file_problems(self, config: FilePath) -> Iterator[str]:
        try:
            self.broker(config)
        except BadInput as error:
            yield f"mqtt: {error}"
