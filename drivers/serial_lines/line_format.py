"""The line that both ends write: a start mark, the fields, an asterisk and a checksum.

See docs/connect/devices.md.
"""

from collections.abc import Iterator

REQUEST, REPLY = b">", b"<"
MAX_LINE = 128  # bytes, including the line feed


def checksum(text: bytes) -> bytes:
    """Return the Fletcher-16 checksum. Unlike a plain sum, it detects two exchanged digits."""
    low = high = 0
    for byte in text:
        low = (low + byte) % 255
        high = (high + low) % 255
    return b"%02X%02X" % (high, low)


def line(mark: bytes, *fields: object) -> bytes:
    """Encode the fields as one line that starts with `mark`."""
    text = " ".join(map(str, fields)).encode()
    return mark + text + b"*" + checksum(text) + b"\n"


def intact_lines(mark: bytes, received: bytes) -> Iterator[tuple[int, int, str, list[int]]]:
    """Yield the id, unit, letter and numbers of each intact line that starts with `mark`."""
    for row in received.split(b"\n")[:-1]:
        _, found, rest = row[-MAX_LINE:].rpartition(mark)
        text, _, check = rest.rstrip(b"\r").rpartition(b"*")
        fields = text.split(b" ")
        if not found or check.upper() != checksum(text) or len(fields) < 3:
            continue
        letter = fields.pop(2).decode("latin-1")
        if all(field.isdigit() and int(field) <= 65535 for field in fields):
            number, unit, *numbers = map(int, fields)
            yield number, unit, letter, numbers
