"""An asyncio event loop in virtual time, with no selector and no threads.

Timers fire one at a time, the first scheduled first among equals, and only when no callback is
ready. So `call_later(0, f)` runs after everything of this instant that was already scheduled.
"""

import asyncio
import heapq
import itertools
import math


class Stalled(RuntimeError):
    """Nothing can ever run again, or the time limit has passed."""


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self, limit_s=math.inf):
        super().__init__()
        self.limit_s = limit_s
        self._now = 0.0
        self._timers = []
        self._order = itertools.count()
        self._failure = None

    def time(self):
        return self._now

    def call_at(self, when, callback, *args, context=None):
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        heapq.heappush(self._timers, (max(when, self._now), next(self._order), timer))
        return timer

    def run_in_executor(self, executor, func, *args):
        """Call the function at once, since a thread would race with virtual time."""
        future = self.create_future()
        try:
            self.call_soon(_settle, future, future.set_result, func(*args))
        except Exception as error:
            self.call_soon(_settle, future, future.set_exception, error)
        return future

    def call_exception_handler(self, context):
        """An exception in a callback ends the run; asyncio would only log it."""
        if "handle" in context and "exception" in context:
            self._failure = self._failure or context["exception"]
        else:
            super().call_exception_handler(context)

    def _run_once(self):
        ready = self._ready
        if not ready and not self._stopping:
            ready.append(self._next_timer())
        for _ in range(len(ready)):
            handle = ready.popleft()
            if not handle._cancelled:
                handle._run()
        if self._failure:
            failure, self._failure = self._failure, None
            raise failure

    def _next_timer(self):
        timers = self._timers
        while timers and timers[0][2]._cancelled:
            heapq.heappop(timers)
        if not timers or timers[0][0] == math.inf:
            raise self._stalled("nothing can ever run")
        if timers[0][0] > self.limit_s:
            self.limit_s = math.inf  # the tasks may need time to clean up
            raise self._stalled("the time limit has passed")
        self._now, _, timer = heapq.heappop(timers)
        return timer

    def _stalled(self, why):
        waiting = sorted(repr(task.get_coro()) for task in asyncio.all_tasks(self))
        return Stalled("\n  ".join([f"at {self._now:g} s {why}; waiting:", *waiting]))

    def _timer_handle_cancelled(self, handle):
        pass

    def _write_to_self(self):
        pass


def _settle(future, how, value):
    if not future.cancelled():
        how(value)


def run_virtual(coro, limit_s=math.inf):
    """Run a coroutine from time 0. Heartbeats never stall, so give `limit_s` to catch a hang."""
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(limit_s)) as runner:
        return runner.run(coro)
