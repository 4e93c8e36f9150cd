"""The section of the driver `opcua`. The libraries are imported only when they are needed."""

import re
from collections.abc import Hashable
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from drivers.base.config import ConfigFolder
from drivers.base.keys import Milliseconds, PathText, as_list, canonical_host
from drivers.handshakes.tags.config import TagKeys, ValueKeys
from drivers.opcua.addresses import NodeTag, make_url, parse_node, parse_url
from drivers.plugins.connection import Connection
from drivers.plugins.plc import PlcProtocol
from drivers.plugins.plc_link import PlcLink
from drivers.plugins.tag_keys import tags_key

if TYPE_CHECKING:
    from drivers.opcua.access import Access

LONGEST_USERNAME = 256
SESSION_S = 10.0  # a server keeps the session of a killed controller this long
_FILES = "cert_file", "key_file", "password_file"


def _node(text: str) -> str:
    """Give each node one spelling, so that two tags in the same variable are noticed."""
    return str(parse_node(text))


def _url(text: str) -> str:
    return make_url(*parse_url(text))


def _fingerprint(text: str) -> str:
    digits = re.sub("[: ]", "", text).upper()
    if not re.fullmatch("[0-9A-F]{64}", digits):
        raise ValueError(
            "Give the 64 hexadecimal digits of a SHA-256 fingerprint. `shopfloor certificate show`"
            " prints them."
        )
    return digits


def _credential(text: str) -> str:
    if not re.fullmatch(r"\w[\w.@-]{0,254}", text, re.ASCII):
        raise ValueError('Give the credential\'s name, such as "plc-password", and not a path.')
    return text


def _username(text: str) -> str:
    if not (text.isprintable() and 0 < len(text) <= LONGEST_USERNAME):
        raise ValueError(
            f"Give a name of 1 to {LONGEST_USERNAME} characters, with no invisible character."
        )
    return text


NodeText = Annotated[str, AfterValidator(_node)]
Fingerprint = Annotated[str, AfterValidator(_fingerprint)]


class NodeKeys(TagKeys):
    """One tag in a variable of an OPC UA server."""

    at: NodeText = Field(
        description='The node, such as "nsu=urn:plc;s=Start" or "ns=2;i=17". "ns=2;s=Words[3]" is'
        " an element of an array."
    )

    @model_validator(mode="after")
    def _has_a_type(self) -> Self:
        """Replace the rule of `ValueKeys`, because the server gives a measured value's type."""
        return self

    def tag(self, section: Any) -> NodeTag:
        return NodeTag(
            **vars(super().tag(section)),
            node=parse_node(self.at),
            may_be_missing=isinstance(self, ValueKeys),
        )


NodeTags: Any = tags_key(NodeKeys)


class OpcUa(PlcProtocol):
    """A device on an OPC UA server. Devices with the same URL and login share a session."""

    extra = "opcua"
    modules = ("asyncua", "cryptography")
    address_keys = frozenset({"url", "server_fingerprint"})

    driver: Literal["opcua"] = Field(description="A PLC or a gateway with an OPC UA server.")
    url: Annotated[str, AfterValidator(_url)] = Field(
        description='The server\'s URL, such as "opc.tcp://192.168.0.10:4840".'
    )
    security: Literal["encrypt", "sign", "none"] = Field(
        default="encrypt",
        description="With encrypt, each message is signed and encrypted. With sign, others can"
        " read the messages. With none, others can also change them.",
    )
    server_fingerprint: Annotated[
        list[Fingerprint], BeforeValidator(as_list, json_schema_input_type=str | list[str])
    ] = Field(
        default_factory=list,
        description="The SHA-256 fingerprint of the server's certificate, or a list of them. The"
        " controller accepts no other certificate.",
    )
    cert_file: PathText = Field(
        default="opcua-certificate.der",
        description="The controller's certificate, as DER or PEM. `shopfloor certificate create`"
        " makes it.",
    )
    key_file: PathText = Field(
        default="opcua-key.pem", description="The private key of the controller's certificate."
    )
    username: Annotated[str, AfterValidator(_username)] | None = Field(
        default=None, description="The user name for the login. By default, the login is anonymous."
    )
    password_file: PathText | None = Field(
        default=None, description="A file that holds only the password."
    )
    password_credential: Annotated[str, AfterValidator(_credential)] | None = Field(
        default=None, description="The name of a systemd credential that holds only the password."
    )
    tags: NodeTags = Field(default_factory=list)
    poll_ms: Milliseconds = 50  # the server in a PLC shares the CPU with the PLC's program
    timeout_ms: Milliseconds = 1000
    connect_timeout_ms: Milliseconds = 10_000  # a small PLC needs seconds for its private key

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.password_file and self.password_credential:
            raise ValueError("Give `password_file` or `password_credential`, and not both.")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("The section has a password and no `username`. Add `username`.")
        if self.username and not (self.password_file or self.password_credential):
            raise ValueError(
                "The section has `username` and no password. Add `password_file` or"
                " `password_credential`."
            )
        if self.server_fingerprint and not self.needs_pin:
            raise ValueError(
                'With security = "none", the server does not prove its identity, so'
                " `server_fingerprint` protects nothing. Remove one of the two keys."
            )
        return self

    @property
    def needs_pin(self) -> bool:
        """Whether the server's certificate is used, for the messages or for the password."""
        return self.security != "none" or self.username is not None

    def completed(self, device: str, folder: ConfigFolder) -> Self:
        files = {key: str(folder.path(name)) for key in _FILES if (name := getattr(self, key))}
        return self.model_copy(update=files)

    def device_address(self) -> str:
        host, port, path = parse_url(self.url)
        return make_url(canonical_host(host), port, path.rstrip("/"))

    @classmethod
    def array_address(cls, text: str) -> str:
        if parse_node(text).element is not None:
            raise ValueError("`mailbox` names one element. Give the whole array, without an index.")
        return _node(text)

    def mailbox_tag(self, array: str, machines: int) -> NodeTag:
        return NodeTag(array, node=parse_node(array))

    def connection_key(self) -> Hashable:
        keys = "security", "username", "password_credential", *_FILES
        return *(getattr(self, key) for key in keys), *self.server_fingerprint, self._session_s

    @property
    def _session_s(self) -> float:
        return max(SESSION_S, 3 * self.poll_ms / 1000)

    def access(self) -> "Access":
        """Return what a session needs to know. No file is read yet."""
        from drivers.opcua.access import Access

        return Access(
            self.url,
            self.security,
            tuple(self.server_fingerprint),
            self.cert_file,
            self.key_file,
            self.username,
            self.password_file,
            self.password_credential,
            self._session_s,
        )

    def check_files(self, folder: ConfigFolder) -> None:
        if all(map(find_spec, self.modules)):  # otherwise the install command is shown
            # Only the service is given its credentials, and `check` runs outside the service.
            replace(self.access(), password_credential=None).load()

    def make_link(self) -> PlcLink:
        from drivers.opcua.link import OpcUaLink
        from drivers.opcua.session import Session

        return OpcUaLink(Session(self.access(), close_s=self.timeout_ms / 2000))

    def connection(self) -> Connection:
        # A bad file refuses the start. Later, only a session's thread reads the files.
        connection = super().connection()
        self.access().load()
        return connection


DRIVERS = (OpcUa,)
