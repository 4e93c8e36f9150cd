"""The numbers and layouts of EtherNet/IP and CIP that the driver and the emulator both use."""

import struct
from dataclasses import dataclass

# Command, length of the rest, session, status, the sender's context, options.
HEADER = struct.Struct("<HHII8sI")
LIST_IDENTITY, REGISTER, UNREGISTER, UNCONNECTED, CONNECTED = 0x63, 0x65, 0x66, 0x6F, 0x70
MESSAGE_AT = {UNCONNECTED: 40, CONNECTED: 46}  # where a frame has its CIP message

GET_ALL, GET_LIST, MULTIPLE, LIST_TAGS = 0x01, 0x03, 0x0A, 0x55
READ, WRITE, MODIFY, READ_PART, WRITE_PART = 0x4C, 0x4D, 0x4E, 0x52, 0x53
FORWARD_CLOSE, ROUTED, FORWARD_OPEN, LARGE_FORWARD_OPEN = 0x4E, 0x52, 0x54, 0x5B
REPLY = 0x80  # a reply has the service of its request, plus this bit

IDENTITY, CONNECTION_MANAGER, PROJECT, SYMBOL, TEMPLATE = 0x01, 0x06, 0x64, 0x6B, 0x6C
EXTERNAL_ACCESS = 10  # an attribute of a symbol, which is 0 for Read/Write
ROCKWELL, PLC = 1, 14  # the vendor and the device type in an identity
RUNNING, MAJOR_FAULT, PROGRAM_MODE = 0x60, 0x50, 0x70  # bits 4 to 7 of an identity's status

NO_CONNECTION, NO_RESOURCE, BAD_PATH, UNKNOWN_PATH, PARTIAL = 0x01, 0x02, 0x04, 0x05, 0x06
NO_SERVICE, NO_PRIVILEGE, WRONG_STATE, TOO_LITTLE, IN_A_PART = 0x08, 0x0F, 0x10, 0x13, 0x1E
READ_ONLY, BAD_PATH_SIZE, GENERAL = 0x0E, 0x26, 0xFF
NO_PORT, NO_SLOT = 0x0311, 0x0312  # extended statuses of `NO_CONNECTION`
BAD_OFFSET, PAST_THE_END, WRONG_TYPE = 0x2104, 0x2105, 0x2107  # and of `GENERAL`
# CIP defines each of these as a request that did not reach its object, or that the object could not
# or must not perform. Other statuses, such as "too much data", leave open what became of a write.
_NOT_PERFORMED = frozenset(
    {BAD_PATH, UNKNOWN_PATH, BAD_PATH_SIZE}
    | {NO_RESOURCE, NO_SERVICE, READ_ONLY, NO_PRIVILEGE, WRONG_STATE, TOO_LITTLE}
)

STRUCTURE, STRING_HANDLE, STRING_LENGTH = 0xA0, 0x0FCE, 82


class Refusal(Exception):
    """The error status of a request."""

    def __init__(self, status: int, extended: int | None = None) -> None:
        detail = "" if extended is None else f", extended status 0x{extended:04X}"
        super().__init__(f"CIP status 0x{status:02X}{detail}")
        self.status, self.extended = status, extended

    @property
    def had_no_effect(self) -> bool:
        """Whether a write with this status has certainly changed nothing."""
        if self.status == GENERAL:  # Logix defines it, and only with an extended status
            return self.extended in (BAD_OFFSET, PAST_THE_END, WRONG_TYPE)
        return self.status in _NOT_PERFORMED


@dataclass(frozen=True)
class DataType:
    """A type that holds one number."""

    name: str  # as Studio 5000 shows it
    code: int
    layout: str  # for `struct`
    config_type: str

    @property
    def size(self) -> int:
        """The number of its bytes."""
        return struct.calcsize(self.layout)

    @property
    def is_integer(self) -> bool:
        """Whether it is a whole number, whose bits have addresses."""
        return "int" in self.config_type


BOOL = DataType("BOOL", 0xC1, "<?", "bool")
INT = DataType("INT", 0xC3, "<h", "int16")
DINT = DataType("DINT", 0xC4, "<i", "int32")
BOOLS = DataType("BOOL", 0xD3, "<i", "bool")  # Logix keeps a BOOL array in words of 32 bits
DATA_TYPES = {
    kind.code: kind
    for kind in (
        BOOL,
        DataType("SINT", 0xC2, "<b", "int8"),
        INT,
        DINT,
        DataType("LINT", 0xC5, "<q", "int64"),
        DataType("USINT", 0xC6, "<B", "uint8"),
        DataType("UINT", 0xC7, "<H", "uint16"),
        DataType("UDINT", 0xC8, "<I", "uint32"),
        DataType("ULINT", 0xC9, "<Q", "uint64"),
        DataType("REAL", 0xCA, "<f", "float32"),
        DataType("LREAL", 0xCB, "<d", "float64"),
        DataType("BYTE", 0xD1, "<B", "uint8"),
        DataType("WORD", 0xD2, "<H", "uint16"),
        BOOLS,
    )
}
SHORT_STRING = 0xDA  # the STRING of a Micro800


def type_for(config_type: str) -> DataType:
    """Return the usual data type for a `type` of the config."""
    return next(kind for kind in DATA_TYPES.values() if kind.config_type == config_type)


def shortest_real(number: float) -> float:
    """Return the shortest decimal fraction that a REAL stores as `number`, or else `number`."""
    if abs(number) < 2**24:  # a larger REAL is a whole number, which must keep its digits
        for digits in range(1, 10):
            short = float(f"{number:.{digits}g}")
            if struct.unpack("f", struct.pack("f", short))[0] == number:
                return short
    return number
