"""Reads and writes the tags of one PLC through pylogix. Every method blocks.

pylogix would cut a long text, wrap a bit number that is too high, and decode a value with the type
that its tag had before a download. This module checks each of these first.
"""

import math
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

from pylogix import PLC

from controller.live.device import LinkError, NotCarriedOut
from drivers.ethernet_ip import cip, refusals
from drivers.ethernet_ip.addresses import Address
from drivers.ethernet_ip.connection import Broken, CheckedConnection

MODE_CHECK_S = 0.25
_LONGEST_WAIT_S = 600  # the caller has a shorter limit, and then uses `interrupt`
_IDENTIFY = bytes([cip.GET_ALL, 2, 0x20, cip.IDENTITY, 0x24, 1])
_IDENTITY = struct.Struct("<HH4xH5x")  # vendor, device type and status. The name follows.
_SIGNED = {kind.size: code for code, kind in cip.DATA_TYPES.items() if kind.config_type[0] == "i"}
_STOPPED = {
    cip.PROGRAM_MODE: "The PLC is in program mode, so its program does not run. Switch it to Run.",
    cip.MAJOR_FAULT: "The PLC has a major fault, so its program does not run. Clear the fault.",
}
# How pylogix fails on data that is too short, or that has an unknown type.
_UNDECODABLE = (struct.error, LookupError, ValueError, TypeError)

Value = bool | float | str
Types = dict[str, tuple[int, int]]  # the type's code and size for each variable, as pylogix has it


class Client:
    """One connection to a PLC, which is a Micro800 if `slot` is None.

    `types` outlasts the connection, so that the first poll of the next one is quick.
    """

    def __init__(self, host: str, port: int, slot: int | None, types: Types) -> None:
        self.plc = plc = PLC(host, slot or 0, _LONGEST_WAIT_S, slot is None, port)
        plc.conn.Socket.close()
        plc.conn.msg_socket.close()
        self.connection = plc.conn = CheckedConnection(plc)
        plc.KnownTags, plc.StringEncoding = types, "latin-1"
        plc.CIPTypes |= {code: (t.size, t.name, t.layout) for code, t in cip.DATA_TYPES.items()}
        self._slot, self._types = slot, types
        self._confirmed: set[str] = set()  # the variables whose type this connection has seen
        self._mode_due = -math.inf
        self._obstacle: str | None = None

    def open(self) -> None:
        """Connect to the PLC."""
        try:
            self.connection.open()
        except cip.Refusal as refusal:
            raise refusals.of_connection(refusal, self._slot) from None

    def close(self) -> None:
        """Give the PLC its connection back, and close the socket."""
        self.plc.Close()

    def obstacle(self) -> str | None:
        """Say why the PLC does not run its program. It is asked every `MODE_CHECK_S`."""
        if self._slot is not None and time.monotonic() >= self._mode_due:
            with suppress(cip.Refusal, struct.error):  # then the mode is unknown
                self._obstacle = self._ask_for_mode()
            self._mode_due = time.monotonic() + MODE_CHECK_S
        return self._obstacle

    def _ask_for_mode(self) -> str | None:
        self.connection.send(_IDENTIFY)
        vendor, kind, status = _IDENTITY.unpack_from(data := self.connection.data)
        if vendor == cip.ROCKWELL and kind != cip.PLC:
            name = data[_IDENTITY.size :][: data[_IDENTITY.size - 1]].decode("latin-1")
            raise NotCarriedOut(
                f"Slot {self._slot} has the module {name!r}, which is not a PLC. Give the slot of"
                " the CPU as `slot`."
            )
        return _STOPPED.get(status & 0xF0) if vendor == cip.ROCKWELL else None

    def read(self, addresses: Sequence[Address]) -> list[Value]:
        """Read the tags in this order, with as few requests as the PLC allows."""
        values: list[Value] = []
        for is_number, tags in groupby(addresses, lambda tag: self.type_of(tag) is not None):
            if is_number:
                values += self._read_numbers(list(tags))
            else:
                values += map(self._read_text, tags)
        return values

    def write(self, address: Address, value: Value) -> None:
        """Write one tag. The PLC itself sets or clears a bit, so its neighbours are not written."""
        kind = self.type_of(address, confirmed=True)
        if kind is None:
            self._write_text(address, value)
        elif address.bit is None:
            self._write(address, _fitted(value, kind, address))
        else:
            # The masks of pylogix are signed numbers, and the request gives only their size.
            name = str(address.variable)
            known, self._types[name] = self._types[name], (_SIGNED[kind.size], kind.size)
            try:
                self._write(address, _fitted(value, cip.BOOL, address))
            finally:
                if name in self._types:
                    self._types[name] = known

    def read_words(self, first: Address, count: int) -> list[int]:
        """Read elements of an array of INT or UINT, as numbers from 0 to 65535."""
        try:
            self._word_type(first)
            return [word & 0xFFFF for word in self._read(first, count)]
        except refusals.NotThere:
            self._word_type(first.variable)  # which names the array, if that is missing
            raise _unusable(
                f"The tag {first.variable} is too short for the mailbox. Make it an array of INT"
                f" with at least {first.indices[0] + count} elements."
            ) from None

    def write_words(self, first: Address, words: Sequence[int]) -> None:
        """Write numbers from 0 to 65535 into such an array, with one request."""
        layout = self._word_type(first).layout
        self._write(first, [struct.unpack(layout, word.to_bytes(2, "little"))[0] for word in words])

    def list_tags(self) -> list[Any] | None:
        """Return the PLC's tags as pylogix describes them, or None if the PLC gives no list."""
        try:
            self.plc.GetTagList()
        except (cip.Refusal, *_UNDECODABLE):
            # If only a structure cannot be described, pylogix has the list and earlier structures.
            return list(self.plc.TagList) or None
        finally:
            self.plc.KnownTags = self._types  # pylogix has replaced it
        return list(self.plc.TagList)

    def type_of(self, address: Address, *, confirmed: bool = False) -> cip.DataType | None:
        """Return the type of a number, or None for a text or a structure.

        With `confirmed`, a type that only an earlier connection has seen is asked for again.
        """
        name = str(address.variable)
        if name not in self._types or (confirmed and name not in self._confirmed):
            self._types.pop(name, None)
            with self._about(address):
                # pylogix would ask element 0 of each array for the type, which may not exist.
                path = self.plc._build_ioi(name, cip.BOOL.code)
                self.connection.send(self.plc._add_read_service(path, 1))
                self._types[name] = self.connection.data[0], len(self.connection.data) - 2
        code = self._types[name][0]
        if problem := self._misfit(address, code):
            del self._types[name]  # somebody may correct the PLC program
            raise _unusable(problem)
        return cip.DATA_TYPES.get(code)

    def _misfit(self, address: Address, code: int) -> str | None:
        kind = cip.DATA_TYPES.get(code)
        is_micro800_dword = kind is cip.BOOLS and self._slot is None  # pylogix would see bits
        if is_micro800_dword or not (kind or code in (cip.STRUCTURE, cip.SHORT_STRING)):
            return f"The driver does not know the type 0x{code:02X} of {address}. Use another tag."
        if kind is cip.BOOLS and len(address.indices) != 1:
            return f"{address.variable} is an array of BOOL. Give one index, such as [0]."
        if address.bit is not None and not (kind and kind.is_integer):
            return f"{address.whole} is not an integer, and has no bits. Remove the bit's number."
        if address.bit is not None and kind and address.bit >= 8 * kind.size:
            return f"{address.whole} has the type {kind.name}. Give a bit below {8 * kind.size}."
        return None

    def _word_type(self, first: Address) -> cip.DataType:
        kind = self.type_of(first)
        if not (kind and kind.size == 2):
            del self._types[str(first.variable)]
            raise _unusable(
                f"The mailbox {first.variable} is not an array of 16-bit words. Give it the type"
                " INT, with 32 elements for each machine."
            )
        return kind

    def _read_numbers(self, tags: list[Address]) -> list[Value]:
        numbers = [None] * len(tags)
        if len(tags) > 1 and self._slot is not None:  # a Micro800 takes one tag in a request
            names = [str(tag.variable) for tag in tags]
            before = [self._types[name][0] for name in names]
            with self._about(*tags):
                replies = self.plc.Read([str(tag.whole) for tag in tags])
                numbers = [reply.Value for reply, _ in zip(replies, tags, strict=True)]
                if [self._types[name][0] for name in names] != before:  # as the reply has them
                    raise _changed(tags)
        if None in numbers:  # a single read gives the cause of a refusal
            numbers = [self._read(tag.whole)[0] for tag in tags]
        pairs: Iterator[tuple[Address, Any]] = zip(tags, numbers, strict=True)
        return [whole if tag.bit is None else bool(whole >> tag.bit & 1) for tag, whole in pairs]

    def _read(self, first: Address, count: int = 1) -> list[Any]:
        with self._about(first):
            code = self._types[str(first.variable)][0]
            value = self.plc.Read(str(first), count).Value
            values = value if isinstance(value, list) else [value]
            if self.connection.data[0] != code or len(values) != count or value is None:
                raise _changed([first])
        return values

    def _read_text(self, address: Address) -> str:
        (content,) = self._read(address)
        if isinstance(content, str):
            return content
        self._require_string_type(address)
        length = int.from_bytes(content[:4], "little")
        return bytes(content[4:][:length]).decode("latin-1")

    def _require_string_type(self, address: Address) -> None:
        """Accept a string type of the user, such as STRING_20, and no other structure."""
        try:
            members = [self.type_of(address.then(name)) for name in ("LEN", "DATA")]
        except NotCarriedOut as error:
            if error.temporary:
                raise
            members = []
        if members != [cip.DINT, cip.type_for("int8")]:
            raise _unusable(f"{address} is a structure. Give one of its members.")

    def _write_text(self, address: Address, value: Value) -> None:
        (content,) = self._read(address)  # pylogix decodes only the standard types
        if not isinstance(content, str):
            self._require_string_type(address)
        if not isinstance(value, str):
            raise _unusable(f'{address} is a string in the PLC. Give it type = "string".')
        if isinstance(content, str):
            if self.connection.data[0] == cip.STRUCTURE and len(value) > cip.STRING_LENGTH:
                raise _unusable(
                    f"The STRING {address} holds {cip.STRING_LENGTH} characters, and the text has"
                    f" {len(value)}. Use a longer string type."
                )
            self._write(address, value)
            return
        if value:
            self._write(address.then("DATA", (0,)), list(value.encode("ascii")))
        try:
            self._write(address.then("LEN"), len(value))
        except NotCarriedOut as error:  # but the characters are written
            raise LinkError(str(error)) from None

    def _write(self, address: Address, value: object) -> None:
        with self._about(address):
            self.plc.Write(str(address), value)

    @contextmanager
    def _about(self, *tags: Address) -> Iterator[None]:
        """Explain a failure, and forget the types of these tags unless the network has failed."""
        writes = self.connection.writes
        try:
            yield
        except Broken:
            raise
        except (cip.Refusal, LinkError, *_UNDECODABLE) as error:
            for tag in tags:
                self._types.pop(str(tag.variable), None)
            if not isinstance(error, cip.Refusal):
                raise _changed(tags) from None
            explained = refusals.of_request(error, _listed(tags))
            is_partly_written = self.connection.writes > writes
            raise LinkError(str(explained)) if is_partly_written else explained from None
        self._confirmed.update(str(tag.variable) for tag in tags)


def _fitted(value: Value, kind: cip.DataType, address: Address) -> Value:
    """Return the value in the PLC's type. Refuse it rather than wrap it or cut it."""
    if isinstance(value, str):
        raise _unusable(f"{address} has the type {kind.name}, which holds no text. Use a STRING.")
    with suppress(struct.error, OverflowError, ValueError):
        number = value if kind.config_type.startswith("float") else int(value)
        (stored,) = struct.unpack(kind.layout, struct.pack(kind.layout, number))
        # A REAL may round a fraction, but it must not change a whole number such as a job's.
        fits = stored == value or (isinstance(stored, float) and isinstance(value, float))
        if fits and (kind.config_type != "bool" or value in (0, 1)):
            return number
    raise _unusable(
        f"The value {value} does not fit {address}, which has the type {kind.name} in the PLC."
        " Change the value, `scale`, or the type in the PLC."
    )


def _unusable(cause: str) -> NotCarriedOut:
    return NotCarriedOut(cause, cip.GENERAL, temporary=False)


def _changed(tags: Sequence[Address]) -> LinkError:
    return LinkError(
        f"The reply for {_listed(tags)} does not have the expected type or length. The PLC program"
        " may have changed."
    )


def _listed(tags: Sequence[Address]) -> str:
    return str(tags[0]) + (f" and {len(tags) - 1} more tags" if tags[1:] else "")
