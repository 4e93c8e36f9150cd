"""Reaching an MQTT broker: its address, login and TLS, and names that stay text in a topic."""

import logging
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from controller.errors import BadInput
from drivers.mqtt.client import Client

KEEPALIVE_S = 5  # a pulled cable shows within twice this
CONNECT_S = 5.0
QUEUED_MESSAGES = 1000
USERNAME_BYTES = 65535

# aiomqtt and paho would log each failure. Ours are reported once, as alarms.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


def topic_level(name: str) -> str:
    """Any name as one level of a topic: no wildcard, slash or control character survives."""
    return quote(name, safe="", errors="backslashreplace") or "%"


@dataclass(frozen=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: Path | None = None  # without it, the system's authorities are trusted
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        name = self.username or ""
        if not name.isprintable() or len(name.encode()) > USERNAME_BYTES:
            raise BadInput(
                "MQTT cannot carry this `username`; give one with no invisible character, of at"
                f" most {USERNAME_BYTES:,} bytes"
            )

    def __str__(self) -> str:
        return f"broker {self.host}:{self.port}"

    def client(self, max_packet_bytes: int = 65536, **options: Any) -> Client:
        """For one connection: enter it with `async with`, and make another when that is lost.

        It speaks MQTT 5, so that the broker itself drops a message over `max_packet_bytes`.
        `options` go to `aiomqtt.Client`.
        """
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = max_packet_bytes
        defaults: dict[str, Any] = {
            "protocol": aiomqtt.ProtocolVersion.V5,
            "properties": properties,
            "keepalive": KEEPALIVE_S,
            "timeout": CONNECT_S,
            "max_queued_incoming_messages": QUEUED_MESSAGES,
            "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            "logger": _SILENT,
        }
        return Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            tls_context=self.tls_context(),
            **defaults | options,
        )

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        keys = "`ca_file`"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                keys = "`cert_file` and `key_file`"
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise BadInput(
                f"{keys} cannot be used ({error.strerror}); give PEM files with no pass phrase"
            ) from None
        return context

    def explain(self, error: Exception) -> str:
        """The likely cause of what a client raised. aiomqtt keeps only the text of most errors."""
        text = str(error)
        for signs, cause in _CAUSES:
            if any(sign in text.lower() for sign in signs):
                return f"{self}: {cause}"
        return f"{self}: cannot connect ({text}): check `host`, `port` and `tls`"


_CAUSES = (
    (
        ("not authorized", "bad user name"),
        "it refuses the login: check `username` and `password_file`",
    ),
    (("mismatch",), "its certificate is for another name: give that name as `host`"),
    (("certificate_verify",), "its certificate is not trusted, or has expired: check `ca_file`"),
    (("ssl", "reset by peer"), "TLS failed: check `tls`, `port`, and whether it wants `cert_file`"),
    (("protocol version",), "it does not speak MQTT 5: upgrade it"),
    (("refused",), "connection refused: check `port`, and that the broker is running"),
    (("not known", "resolution", "idna"), "the name is not known: check `host`"),
    (("timed out",), "it does not answer: check `host`, `port`, `tls` and any firewall"),
    (("disconnect", "could not"), "the connection was lost: check the broker and the cable"),
)
