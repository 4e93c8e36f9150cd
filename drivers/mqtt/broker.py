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
    """Escape a name for one level of a topic, with no wildcard, slash or control character."""
    return quote(name, safe="", errors="backslashreplace") or "%"


@dataclass(frozen=True)
class Broker:
    """A broker's address, login and TLS files."""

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
                "MQTT cannot carry this `username`. Give a name with no invisible character, of at"
                f" most {USERNAME_BYTES:,} bytes."
            )

    def __str__(self) -> str:
        return f"broker {self.host}:{self.port}"

    def client(self, max_packet_bytes: int = 65536, **options: Any) -> Client:
        """Make a client for one connection. Enter it with `async with`, and never use it again.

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
        """Load the certificates, if TLS is on. Raise `BadInput` if they cannot be used."""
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
                f"{keys} cannot be used ({error.strerror}). Give PEM files with no pass phrase."
            ) from None
        return context

    def explain(self, error: Exception) -> str:
        """Say what probably caused a client's error. aiomqtt keeps only the text of most errors."""
        text = str(error)
        for signs, cause in _CAUSES:
            if any(sign in text.lower() for sign in signs):
                return f"{self}: {cause}"
        return f"{self}: The connection failed ({text}). Check `host`, `port` and `tls`."


NO_ANSWER = "The broker does not answer. Check `host`, `port`, `tls` and any firewall."
_CAUSES = (
    (
        ("not authorized", "bad user name"),
        "The broker refuses the login. Check `username` and `password_file`.",
    ),
    (("mismatch",), "The broker's certificate is for another name. Give that name as `host`."),
    (
        ("certificate_verify",),
        "The broker's certificate is not trusted, or has expired. Check `ca_file`.",
    ),
    (
        ("ssl", "reset by peer"),
        "TLS failed. Check `tls` and `port`, and whether the broker needs `cert_file`.",
    ),
    (("protocol version",), "The broker does not speak MQTT 5. Upgrade the broker."),
    (("refused",), "The connection was refused. Check `port`, and that the broker is running."),
    (("not known", "resolution", "idna"), "The broker's name is not known. Check `host`."),
    (("timed out",), NO_ANSWER),
    (("disconnect", "could not"), "The connection was lost. Check the broker and the cable."),
)
