"""Values that several of the config's tables have."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from models.files.names import name_problem

LOOPBACK = "127.0.0.1"


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("this is no path; give one, relative to this file")
    return text


def _host(text: str) -> str:
    if name_problem(text) or re.search(r"[\s/\[\]]", text) or text.count(":") == 1:
        raise ValueError('give a name or an address alone, as "192.168.0.10"; `port` has the port')
    return text


def canonical_host(host: str) -> str:
    """Give one spelling to the names that certainly mean the same host."""
    return LOOPBACK if host.lower() == "localhost" else host.lower()


PathText = Annotated[str, AfterValidator(_path)]
Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Milliseconds = Annotated[float, Field(ge=1, le=60_000)]
Pause = Annotated[float, Field(ge=0, le=60_000)]  # in milliseconds
