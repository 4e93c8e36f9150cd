"""The replies of the forecast and download workers: a result, or an error to raise.

The first line of a reply is the name of the error's class, or is empty. The rest is the error's
text, or the result.
"""

import resource
from collections.abc import Callable
from contextlib import suppress

from controller.errors import BadInput, Refused, ShopfloorError
from shopfloor.daemon.worker_main import Question, questions, serving_daemon
from shopfloor.web.http import limits

ERRORS = {kind.__name__: kind for kind in (Refused, BadInput, ShopfloorError)}


def encode_error(error: ShopfloorError) -> bytes:
    """Return the reply for which `decode_reply` raises this error."""
    name = next(name for name, kind in ERRORS.items() if isinstance(error, kind))
    return f"{name}\n{error}".encode(errors="backslashreplace")


def decode_reply(reply: bytes) -> bytes:
    """Return the reply's result, or raise the reply's error."""
    error, _, body = reply.partition(b"\n")
    if error:
        raise ERRORS[error.decode()](body.decode())
    return body


def run_worker(answer: Callable[[Question], bytes]) -> None:
    """Run this process as a worker with limited memory, whose results come from `answer`."""
    with serving_daemon() as reply:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (limits.WORKER_BYTES, limits.WORKER_BYTES))
        for question in questions():
            reply(_reply_to(question, answer))


def _reply_to(question: Question, answer: Callable[[Question], bytes]) -> bytes:
    try:
        return b"\n" + answer(question)
    except ShopfloorError as error:
        return encode_error(error)
    except MemoryError:
        text = (
            f"The request needs over {limits.WORKER_BYTES // 2**30} GB of memory. Use the command"
            " line instead, which has no such limit."
        )
        return encode_error(ShopfloorError(text))
