"""The keys that say how to reach an MQTT broker."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from controller.errors import BadInput
from drivers.mqtt.broker import Broker
from models.files.names import printable
from models.files.text import FilePath, read_text
from models.files.validation import Section
from shopfloor.config.paths import relative_to
from shopfloor.config.values import Host, PathText, Port

PASSWORD_BYTES = 4096


def _topic(text: str) -> str:
    if "" in text.split("/") or text[0] == "$" or {*text} & {*"+#"} or not text.isprintable():
        raise ValueError('give a topic such as "plant/mill": no +, # or empty level, nor $ first')
    if len(text) > 256:
        raise ValueError(f"{printable(text)!r} is too long for a topic; give 256 letters at most")
    return text


Topic = Annotated[str, AfterValidator(_topic)]


class BrokerKeys(Section):
    host: Host
    port: Port | None = None  # 1883, or 8883 with TLS
    username: str | None = None
    password_file: PathText | None = None
    tls: bool = False
    ca_file: PathText | None = None
    cert_file: PathText | None = None
    key_file: PathText | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("it has `password_file` and no `username`; add that")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("it names a certificate, but TLS is off; add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("it has `key_file` and no `cert_file`; add that")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return self.host.lower(), self.port or (8883 if self.tls else 1883)

    def broker(self, config: FilePath) -> Broker:
        """Reads the files, which lie relative to `config`, or raises `BadInput`."""
        names = self.password_file, self.ca_file, self.cert_file, self.key_file
        secret, *files = (relative_to(config, name) if name else None for name in names)
        password = _password(secret) if secret else None
        broker = Broker(*self.address, self.username, password, self.tls, *files)
        broker.tls_context()
        return broker


def _password(path: Path) -> str:
    password = read_text(path, PASSWORD_BYTES).strip("\r\n")
    if not password or "\n" in password:
        raise BadInput(f"{path}: a password file holds the password alone, on one line")
    return password
