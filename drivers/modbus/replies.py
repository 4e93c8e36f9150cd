"""Checks a Modbus reply, in any framing, and says which of its fields is wrong."""

from functools import lru_cache

from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.errors import Acknowledged

ACKNOWLEDGE, BUSY, NO_PATH, NO_GATEWAY_ANSWER = 5, 6, 10, 11
REFUSALS = (1, 2, 3)
EXCEPTIONS = {
    1: "The device does not support that function.",
    2: (
        "The device has no such registers, or forbids this access. Check `base` or the tag's "
        "address."
    ),
    3: "The device refuses that value or that many registers.",
    4: "The device has an internal failure.",
    ACKNOWLEDGE: "The device has accepted the request, and needs more time for it.",
    BUSY: "The device is busy. If it is busy after every request, set `request_gap_ms`.",
    NO_PATH: "The gateway has no path to that unit. Check `unit`.",
    NO_GATEWAY_ANSWER: (
        "The gateway got no answer from that unit. Check `unit`, and that the PLC is on."
    ),
}
LAST_READ = 4  # functions 1 to 4 read, and 5, 6, 15 and 16 write
KEPT_REPLIES = 1024
_DECODER = DecodePDU(False)


class UncertainException(ExceptionResponse):
    """An exception on a serial line that may be the late reply to an earlier request."""


class UnusableRead(LinkError):
    """The device answered a read without the values. A shorter read may work."""


# Most polls get the same reply as the last, and decoding is the most expensive part of a poll.
@lru_cache(KEPT_REPLIES)
def decode(pdu: bytes) -> ModbusPDU:
    """Turn the bytes of a reply into a message. Raises `LinkError`."""
    try:
        return _DECODER.decode(pdu)
    except ModbusException:
        raise LinkError(f"The reply ({pdu[:16].hex(' ')}) is not a Modbus message.") from None


def reply_size(start: bytes) -> int:
    """Compute the length of a reply's PDU from its first two bytes."""
    return 2 if start[0] & 0x80 else 2 + start[1] if start[0] <= LAST_READ else 5


def byte_count(read: ModbusPDU) -> int:
    """Compute how many bytes of values the reply to this read must have."""
    return (read.count + 7) // 8 if read.function_code <= 2 else 2 * read.count


def describe(request: ModbusPDU) -> str:
    """Name a request's function and address, for use inside a sentence."""
    return f"function {request.function_code} at address {request.address}"


def exception_error(where: str, request: ModbusPDU, reply: ModbusPDU, hint: str) -> LinkError:
    """Make the error for an exception reply. Its class says whether a write may have happened.

    `hint` is appended if the link cannot adapt to the exception by itself.
    """
    code = reply.exception_code
    cause = EXCEPTIONS.get(code, "Look up this code in the device's manual.")
    text = f"{where}: The reply is exception {code} to {describe(request)}. {cause}"
    if isinstance(reply, UncertainException):
        is_refused_read = code in REFUSALS and request.function_code <= LAST_READ
        kind = UnusableRead if is_refused_read else LinkError
        return kind(f"{text} This may be the late reply to an earlier request.")
    if code in (*REFUSALS, BUSY, NO_PATH):
        return NotCarriedOut(text, code, temporary=code not in REFUSALS)
    return Acknowledged(text) if code == ACKNOWLEDGE else LinkError(text + hint)


def check_read(where: str, request: ModbusPDU, reply: ModbusPDU) -> None:
    """Raise unless the reply has as many values as were asked for."""
    if request.function_code > 2:
        got, wanted, noun = len(reply.registers), request.count, "registers"
        if got == wanted:
            return
    else:
        got, wanted, noun = len(reply.bits) // 8, byte_count(request), "bytes of bits"
        if got in (wanted, wanted + wanted % 2):  # some devices fill a whole word
            return
    text = f"{where}: The device answered {describe(request)} with {got} {noun}, not {wanted}."
    if got < wanted:
        raise UnusableRead(
            f"{text} Its data area may end too soon. Check `base` or the tag's address."
        )
    raise LinkError(f"{text} {too_long_hint(request)}")


def too_long_hint(read: ModbusPDU) -> str:
    """Return the advice for a reply that has more values than the read asked for."""
    key = "align_bits" if read.function_code <= 2 else "align_registers"
    return f"If the device only answers with whole blocks, set `{key}`."


def wrong_echo(request: ModbusPDU, reply: ModbusPDU) -> tuple[str, bool] | None:
    """Describe the wrong field in a write's reply, and say whether it is harmless.

    A 0 or swapped bytes are harmless. Another address, value or count may mean that the device has
    written something else. The description is a clause, for use inside a sentence.
    """
    if reply.address != request.address:
        field, got, wanted = "address", reply.address, request.address
    elif request.function_code == 5:
        field, got, wanted = "value", int(reply.bits[0]), int(request.bits[0])
    elif request.function_code == 6:
        field, got, wanted = "value", reply.registers[0], request.registers[0]
    else:
        field, got, wanted = "count", reply.count, request.count
    if got == wanted:
        return None
    harmless = field != "address" and got in (0, swapped(wanted))
    return f"the echo of {describe(request)} has the {field} {got}, not {wanted}", harmless


def swapped(word: int) -> int:
    """Return a 16-bit word with its two bytes exchanged."""
    return (word & 0xFF) << 8 | word >> 8
