"""Text lines, as both ends write them: a mark, fields, a star and a checksum.

See docs/connect/devices.md.
"""

from collections.abc import Iterator

REQUEST, REPLY = b">", b"<"
MAX_LINE = 128  # bytes, with its end


def checksum(text: bytes) -> bytes:
    """Fletcher-16. Unlike a plain sum, it notices two digits that changed places."""
    low = high = 0
    for byte in text:
        low = (low + byte) % 255
        high = (high + low) % 255
    return b"%02X%02X" % (high, low)


def line(mark: bytes, *fields: object) -> bytes:
    text = " ".join(map(str, fields)).encode()
    return mark + text + b"*" + checksum(text) + b"\n"


def intact_lines(mark: bytes, heard: bytes) -> Iterator[tuple[int, int, str, list[int]]]:
    """The id, unit, letter and numbers of each whole line with this mark. The rest is noise."""
    for row in heard.split(b"\n")[:-1]:
        _, found, rest = row[-MAX_LINE:].rpartition(mark)
        text, _, check = rest.rstrip(b"\r").rpartition(b"*")
        fields = text.split(b" ")
        if not found or check.upper() != checksum(text) or len(fields) < 3:
            continue
        letter = fields.pop(2).decode("latin-1")
        if all(field.isdigit() and int(field) <= 65535 for field in fields):
            number, unit, *numbers = map(int, fields)
            yield number, unit, letter, numbers
