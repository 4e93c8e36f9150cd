"""Interrupts a user's rule or model that does not return.

The model runs on the control loop, so no timer of that loop can stop it. A thread therefore sends
the main thread a signal at short intervals while the model runs. The signal's handler looks at the
stack, and raises an exception there if the same call of a user's function has lasted too long.
The run is then rebuilt from the journal, as after any other error in the model.

Compiled code never runs the handler. Then systemd's watchdog aborts the process, Python writes
the stack to a file, and the next start reads that file, so that it does not hang in the same way.
"""

import faulthandler
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

import structlog

from controller.errors import ModelError

T = TypeVar("T")

CRASH_FILE = "crash.txt"
INTERVAL_S = 0.1
LONGEST_INTERVAL_S = 1.0  # a longer interval means that the process was paused
STEP_LIMIT_S = 20.0  # for a loop through many short calls; systemd's watchdog comes at 30 s
_ROOT = Path(__file__).parents[2]
_OUR_CODE = tuple(f"{_ROOT / package}{os.sep}" for package in ("controller", "models"))
_STACK_LINE = re.compile(r'File "(.*)", line (\d+) in (.*)')

log = structlog.get_logger()


class _Interrupt(BaseException):
    """Not an `Exception`, so that a user's `except Exception` does not catch it."""


@dataclass(slots=True)
class _Watch:
    seen_at_s: float
    total_s: float = 0.0
    call: FrameType | None = None  # the user's function that our code has called
    call_s: float = 0.0
    interrupted: bool = False


_watch: _Watch | None = None


def watched(work: Callable[..., T], *args: Any) -> T:
    """Call `work`, which runs the model. Raise `ModelError` if it has to be interrupted."""
    global _watch
    trace = sys.gettrace()
    try:
        _watch = _Watch(time.monotonic())
        return work(*args)
    except _Interrupt as interrupt:
        _watch = None
        sys.settrace(trace)
        raise ModelError(str(interrupt)) from interrupt
    finally:
        _watch = None


@contextmanager
def watchdog(limit_s: float, folder: Path) -> Iterator[str | None]:
    """Enforce the limit on `watched` calls. If the model ended the last process, yield how."""
    stopping, main = threading.Event(), threading.get_ident()

    def send_signals() -> None:
        while not stopping.wait(INTERVAL_S):
            if _watch:
                signal.pthread_kill(main, signal.SIGUSR1)

    with ExitStack() as stack:
        crash = None
        with suppress(OSError):  # a full disk must not keep the cell from starting
            file = stack.enter_context((folder / CRASH_FILE).open("a+", errors="replace"))
            file.seek(0)
            if last_stack := file.read():
                log.error("the last process crashed", stack=last_stack)
                crash = _explain_crash(last_stack)
            file.truncate(0)
            faulthandler.enable(file, all_threads=False)
            stack.callback(faulthandler.disable)
        former = signal.signal(signal.SIGUSR1, lambda _, frame: _check(frame, limit_s))
        stack.callback(signal.signal, signal.SIGUSR1, former)
        thread = threading.Thread(target=send_signals, name="watchdog", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stopping.set)
        yield crash


def _check(frame: FrameType | None, limit_s: float) -> None:
    if (watch := _watch) is None or not (frames := _frames_of_the_model(frame)):
        return
    now_s = time.monotonic()
    passed_s, watch.seen_at_s = min(now_s - watch.seen_at_s, LONGEST_INTERVAL_S), now_s
    call = next(
        (outer for outer in frames if not outer.f_code.co_filename.startswith(_OUR_CODE)), None
    )
    watch.call_s = watch.call_s + passed_s if call and call is watch.call else 0.0
    watch.call, watch.total_s = call, watch.total_s + passed_s
    if call and watch.call_s > limit_s:
        cause = (
            f"{call.f_code.co_filename}: line {call.f_lineno}: The function {call.f_code.co_name}"
            f" did not return within {limit_s:g} s, so it was interrupted. It may have an endless"
            " loop. If it only needs more time, raise `model_timeout_s` in the config."
        )
    elif watch.total_s > max(STEP_LIMIT_S, limit_s) and (block := _block(frames)):
        cause = (
            f"The model did not catch up with the clock in {watch.total_s:.0f} s, so it was"
            f" interrupted with {block}. It may have a loop with a very short delay. If it only"
            " needs more time, raise `model_timeout_s` in the config."
        )
    else:
        return
    if watch.interrupted:
        _raise_at_next_line(frames, cause)
    watch.interrupted = True
    raise _Interrupt(cause)


def _frames_of_the_model(frame: FrameType | None) -> list[FrameType]:
    """Return the frames below `watched`, outermost first."""
    frames: list[FrameType] = []
    while frame and frame.f_code is not watched.__code__:
        frames.insert(0, frame)
        frame = frame.f_back
    return frames if frame else []


def _block(frames: list[FrameType]) -> str:
    """Name the entity that is moving, if any. Other slow work, such as a restore, will end."""
    for frame in frames:
        names = frame.f_locals
        if frame.f_code.co_qualname == "Run.advance" and (entity := names.get("entity")):
            return f"{entity} near the block {names['self'].program.labels[entity.at]!r}"
    return ""


def _raise_at_next_line(frames: list[FrameType], cause: str) -> None:
    """A bare `except:` has swallowed the interrupt, so raise it again inside that clause."""

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        if event == "line":
            raise _Interrupt(cause)
        return trace

    for frame in frames:
        frame.f_trace = trace
    sys.settrace(lambda *_: None)


def _explain_crash(stack: str) -> str | None:
    """Name the user's function in a crash's stack, which lists the innermost call first."""
    inner, found, _ = stack.partition(f" in {watched.__name__}\n")
    calls = [call for call in _STACK_LINE.findall(inner) if not call[0].startswith(_OUR_CODE)]
    if not (found and calls):
        return None
    file, line, name = calls[-1]
    return (
        f"{file}: line {line}: The function {name} hung or crashed, and that ended the"
        " controller's last process."
    )
