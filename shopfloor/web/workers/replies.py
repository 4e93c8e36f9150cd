"""A worker's end: it answers one question from the journal, and has no link to any device.

Standard input has the question on one line. Standard output gets the name of an error or an empty
line, and then the text or the answer.
"""

import json
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from controller.errors import BadInput, Refused, ShopfloorError
from shopfloor.daemon.worker_main import become_worker
from shopfloor.web.http import limits

ERRORS = {kind.__name__: kind for kind in (Refused, BadInput, ShopfloorError)}

Question = dict[str, Any]


def failure(error: ShopfloorError) -> bytes:
    name = next(name for name, kind in ERRORS.items() if isinstance(error, kind))
    return f"{name}\n{error}".encode(errors="backslashreplace")


def reply_once(answer: Callable[[Question], bytes]) -> None:
    become_worker()
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_AS, (limits.WORKER_BYTES, limits.WORKER_BYTES))
    if not (line := sys.stdin.readline()).endswith("\n"):
        return  # the daemon was killed as it wrote
    with suppress(BrokenPipeError), open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # a user's rule may print
        replies.write(_reply(answer, json.loads(line)))
    os._exit(0)  # the daemon waits, and tidying up a large run is slow


def _reply(answer: Callable[[Question], bytes], question: Question) -> bytes:
    try:
        return b"\n" + answer(question)
    except ShopfloorError as error:
        return failure(error)
    except MemoryError:
        most_gb = limits.WORKER_BYTES // 2**30
        return failure(ShopfloorError(f"it needs over {most_gb} GB; use the command instead"))
