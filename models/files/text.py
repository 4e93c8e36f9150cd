"""The one place where a user's file becomes text."""

import codecs
import os
import unicodedata
from pathlib import Path

from controller.errors import BadInput
from models.files import limits
from models.files.names import shown
from models.files.western import first_doubt

FilePath = str | os.PathLike[str]

ZIP = b"PK\x03\x04"
_MARKS = (  # UTF-32's first, since one of them starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def in_folder(folder: Path, written: str) -> Path:
    """A path as a file in `folder` writes it, perhaps on Windows."""
    return folder / written.replace("\\", "/")


def read_bytes(path: FilePath, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        with open(_as_stored(Path(path)), "rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise BadInput(f"{path}: there is no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise BadInput(f"{path}: this is a folder; name a file in it") from None
    except PermissionError:
        raise BadInput(
            f"{path}: permission denied; let this user read it, or close the program that locks it"
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: cannot be read ({cause}); check the name") from None
    check_size(len(data), str(path), limit)
    return data


def _as_stored(path: Path) -> Path:
    """A name read from a file has composed accents; a Mac stores them decomposed."""
    decomposed = Path(unicodedata.normalize("NFD", str(path)))
    for candidate in (path, path.parent / decomposed.name, decomposed):
        if os.path.exists(candidate):
            return candidate
    return path


def check_size(size: int, source: str, limit: int = limits.FILE_BYTES) -> None:
    if size > limit:
        most = f"{limit // limits.MEGABYTE} MB" if limit >= limits.MEGABYTE else f"{limit:,} bytes"
        raise BadInput(
            f"{source}: larger than the limit of {most}; "
            "check that it is the right file, or split it"
        )


def known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise BadInput(
            f"there is no text encoding {shown(name)}; give one such as cp1250 or utf-8"
        ) from None
    return name


def decode(data: bytes, source: str, encoding: str | None = None, *, option: str = "") -> str:
    """Tidy text. A byte-order mark wins over `encoding`, which the user gives with `option`."""
    remedy = "save it as UTF-8"
    if option:
        remedy += f", or name its encoding with {option}, such as cp1252, cp1250 or cp932"
    try:
        known_encoding(encoding or "utf-8")
    except BadInput as error:
        raise BadInput(f"{option}: {error}") from None
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    not_text = BadInput(f"{source}: this is not a text file; check that it is the right one")
    if not known and (b"\0" in data.rstrip(b"\0") or data.startswith((ZIP, b"%PDF"))):
        raise not_text
    try:
        text = data.decode(known) if known else _utf8_or_western(data)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"this is not {known}" if known else "this is not UTF-8, nor surely Windows-1252"
        raise BadInput(f"{source}: line {line}: {cause}; {remedy}") from None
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
        if (at := first_doubt(text)) is not None:
            raise UnicodeDecodeError("cp1252", data, at, at + 1, "not Western European") from None
        return text


def tidy(text: str) -> str:
    """One line end and composed accents, without byte-order marks or an end-of-file mark."""
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return unicodedata.normalize("NFC", text)


def read_text(path: FilePath, limit: int = limits.FILE_BYTES) -> str:
    return decode(read_bytes(path, limit), str(path))
