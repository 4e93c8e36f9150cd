"""The base class of a protocol that another package adds."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any, Self

from pydantic import model_validator

from controller.errors import BadInput
from controller.live.device import Device
from drivers.base.config import ConfigFolder, Machine, Problem, grouped
from drivers.base.failures import describe_failure
from drivers.handshakes import wire
from drivers.handshakes.tags.checks import tag_conflicts
from drivers.handshakes.tags.config import TagsConfig, tag_maps
from drivers.plugins.link import GuardedLink, Link, PluginMailbox, PluginTagLink

_METHODS = {"mailbox": ("read_words", "write_words"), "tags": ("read_tags", "write_tag")}


class Protocol(TagsConfig):
    """Subclass this, and name the subclass in the entry-point group `shopfloor.drivers`.

    It is a pydantic model: each field that you add is a key of the device's section. The keys of
    both handshakes are already there, and so are `poll_ms` and `timeout_ms`.
    """

    @abstractmethod
    def device_address(self) -> str:
        """Return a text that tells this device from all others, and that holds no secret.

        Journals keep the text. If it changes, an operator must confirm the new address.
        """

    @abstractmethod
    def make_link(self) -> Link:
        """Return a new link to the device. Do not connect yet."""

    def emulate(self, memory: Link) -> AbstractAsyncContextManager[Mapping[str, Any]] | None:
        """Optionally serve an emulated PLC's `memory` on loopback, for a dry run.

        Return a context manager that gives the keys which lead to your server, such as `host` and
        `port`. Without this method, a dry run uses a built-in mailbox in the device's place.
        """
        return None

    @model_validator(mode="after")
    def _has_an_address(self) -> Self:
        try:
            address = self.device_address()
        except Exception as error:
            raise ValueError(f"`device_address` has failed: {describe_failure(error)}") from None
        if not (address and isinstance(address, str)):
            raise ValueError(f"`device_address` must return a text, and not {address!r}.")
        return self

    @staticmethod
    def conflicts(
        sections: Mapping[str, "Protocol"], machines: Mapping[str, int]
    ) -> Iterator[Problem]:
        for sharing in grouped(
            sections, lambda keys: (keys.driver, keys.device_address())
        ).values():
            maps = {name: tag_maps(section) for name, section in sharing.items()}
            yield from tag_conflicts(maps, "the device's address")
            mailboxes = [name for name in sharing if not maps[name]]
            for name in mailboxes[1:]:
                yield Problem(
                    name,
                    None,
                    f"The device {mailboxes[0]!r} has its mailboxes at the same address,"
                    f" {sharing[name].device_address()}. Give each device its own address.",
                )

    def check_files(self, folder: ConfigFolder) -> None:
        self._checked_link()

    @property
    def shown_address(self) -> str:
        return self.device_address()

    def address_of(self, machine: int) -> str:
        if maps := tag_maps(self):
            return f"{self.device_address()} start {maps[machine - 1].start.tag.at}"
        return f"{self.device_address()} word {wire.mailbox_address(0, machine)}"

    def make_device(self, machine: Machine) -> Device:
        guarded = machine.shared(
            (Protocol, machine.device),
            lambda: GuardedLink(self._checked_link, self.device_address(), self.timeout_ms / 1000),
        )
        if maps := tag_maps(self):
            return self.tags_device(PluginTagLink(guarded, maps[machine.number - 1]), machine)
        return self.mailbox_device(PluginMailbox(guarded, machine.number), machine)

    def _checked_link(self) -> Link:
        try:
            link = self.make_link()
        except Exception as error:
            raise BadInput(f"The link cannot be made: {describe_failure(error)}") from None
        for method in _METHODS[self.handshake]:
            if getattr(type(link), method, None) in (None, getattr(Link, method)):
                raise BadInput(
                    f'The driver {self.driver!r} does not support handshake = "{self.handshake}",'
                    f" because its link has no `{method}`. Use the other handshake."
                )
        return link
