"""Reading a user's file, and decoding it to text. Every reader goes through this module."""

import codecs
import os
import unicodedata
from pathlib import Path

from controller.errors import BadInput
from models.files import limits
from models.files.names import shown
from models.files.western import find_non_western

FilePath = str | os.PathLike[str]

ZIP = b"PK\x03\x04"
_MARKS = (  # byte-order marks; UTF-32 comes first, because one of its marks starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def in_folder(folder: Path, written: str) -> Path:
    """Return the path that a file in `folder` names. Backslashes from Windows are accepted."""
    return folder / written.replace("\\", "/")


def read_bytes(path: FilePath, limit: int = limits.FILE_BYTES) -> bytes:
    """Return the content of a file. Raise BadInput if it is unreadable or larger than `limit`."""
    try:
        with open(_as_stored(Path(path)), "rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise BadInput(f"{path}: There is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise BadInput(f"{path}: This path is a folder. Name a file in the folder.") from None
    except PermissionError:
        raise BadInput(
            f"{path}: Permission to read the file was denied. Let this user read it, or close the"
            " program that locks it."
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: The file cannot be read ({cause}). Check its name.") from None
    check_size(len(data), str(path), limit)
    return data


def _as_stored(path: Path) -> Path:
    """Return the path as the disk spells it. `tidy` composes accents, but a Mac decomposes them."""
    decomposed = Path(unicodedata.normalize("NFD", str(path)))
    for candidate in (path, path.parent / decomposed.name, decomposed):
        if os.path.exists(candidate):
            return candidate
    return path


def check_size(size: int, source: str, limit: int = limits.FILE_BYTES) -> None:
    """Raise BadInput if `size` is above `limit`. Both are in bytes."""
    if size > limit:
        most = f"{limit // limits.MEGABYTE} MB" if limit >= limits.MEGABYTE else f"{limit:,} bytes"
        raise BadInput(
            f"{source}: The file is larger than the limit of {most}. "
            "Check that it is the right file, or split it."
        )


def known_encoding(name: str) -> str:
    """Return the name unchanged. Raise BadInput if Python has no such text encoding."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise BadInput(
            f"There is no text encoding {shown(name)}. Give an encoding such as cp1250 or utf-8."
        ) from None
    return name


def decode(data: bytes, source: str, encoding: str | None = None, *, option: str = "") -> str:
    """Return the bytes as text, after `tidy`.

    A byte-order mark decides the encoding. Without a mark, `encoding` decides, which the user
    gives with `option`. Without either, the text must be UTF-16, UTF-8 or Windows-1252.
    """
    remedy = "Save the file as UTF-8"
    if option:
        remedy += f", or name its encoding with {option}, such as cp1252, cp1250 or cp932"
    try:
        known_encoding(encoding or "utf-8")
    except BadInput as error:
        raise BadInput(f"{option}: {error}") from None
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    not_text = BadInput(f"{source}: This is not a text file. Check that it is the right file.")
    if not known and (b"\0" in data.rstrip(b"\0") or data.startswith((ZIP, b"%PDF"))):
        raise not_text
    try:
        text = data.decode(known) if known else _utf8_or_western(data)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"is not valid {known}" if known else "is not UTF-8, and may not be Windows-1252"
        raise BadInput(f"{source}: line {line}: The text {cause}. {remedy}.") from None
    if "\0" in (text := tidy(text)):
        raise not_text
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_or_western(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252")
        if (index := find_non_western(text)) is not None:
            raise UnicodeDecodeError(
                "cp1252", data, index, index + 1, "not Western European"
            ) from None
        return text


def tidy(text: str) -> str:
    """Normalize line ends and accents, and remove byte-order marks and an end-of-file mark."""
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return unicodedata.normalize("NFC", text)


def read_text(path: FilePath, limit: int = limits.FILE_BYTES) -> str:
    """Return the text of a file for which the user cannot name an encoding."""
    return decode(read_bytes(path, limit), str(path))
