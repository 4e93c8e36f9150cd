"""Reading a layout from the file of another tool. The file's content decides its format.

`lif.py` and `opentcs.py` each read one format into a `Draft`, which does what both have in common.
"""

import re

from controller.errors import BadInput
from models.files.text import FilePath, decode, read_bytes
from models.plant.layouts.formats.draft import Draft
from models.plant.layouts.formats.lif import read_lif
from models.plant.layouts.formats.opentcs import read_opentcs
from models.plant.layouts.keys import Layout

_READERS = {"{": read_lif, "<": read_opentcs}  # by the first character
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!utf)([\w.-]{1,40})""", re.I)


def read_layout(path: FilePath, vehicle_type: str | None = None) -> Layout:
    """Return the layout in a VDMA LIF file or an openTCS model, and warn of what is left out."""
    data, source = read_bytes(path), str(path)
    declared = _DECLARED.match(data[:200])
    encoding = declared[1].decode() if declared else None
    text = decode(data, source, encoding, option=f"{source}: encoding" if declared else "").lstrip()
    if (reader := _READERS.get(text[:1])) is None:
        raise BadInput(
            f"{source}: This file is not a layout. Give a VDMA LIF file, which is JSON, or an"
            " openTCS model, which is XML."
        )
    draft = Draft(source)
    reader(text, draft, vehicle_type)
    return draft.finish()


def is_layout_file(path: FilePath) -> bool:
    """Return whether the file begins as JSON or XML does. No TOML file begins so."""
    head = read_bytes(path)[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return head[:1].decode("latin-1") in _READERS
