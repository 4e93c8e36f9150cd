"""Decisions that the model leaves to a worker. Each is answered by its deadline, come what may.

The answer is an input like any other, so it is journalled, and a replay needs no worker.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import structlog

from controller.journal.reading import JournalSegment
from controller.kernel.messages import Action, Question

WAITED = 0.8  # of the deadline; the rest is for the commit and the write
THOUGHT = 0.6  # of the deadline; the rest is for the worker's last future and its reply

# Gets the journalled run and the seconds that it has. Gives a plan, or None for the plain rules.
Worker = Callable[[JournalSegment, float], Awaitable[Any]]

log = structlog.get_logger()


class LookAhead:
    def __init__(self, report: Callable[[Action], None]) -> None:
        self.worker: Worker | None = None
        self.asked = self.missed = 0  # since the daemon started
        self._report = report
        self._question: Question | None = None
        self._trusted = True
        self._pending: asyncio.Task[None] | None = None

    def check(self, question: Question | None, segment: JournalSegment, trusted: bool) -> None:
        """After each turn. While a device is silent, futures cannot be `trusted`."""
        if self._trusted and not trusted and self._question:
            self._answer(self._question, None)  # or a machine might wait for the silent one
        self._trusted = trusted
        if question and question != self._question:
            self._question = question
            self.asked += 1
            self.cancel()
            self._pending = asyncio.create_task(self._ask(question, segment))

    def cancel(self) -> None:
        if self._pending:
            self._pending.cancel()

    async def _ask(self, question: Question, segment: JournalSegment) -> None:
        plan = None
        try:
            if self.worker and self._trusted:
                async with asyncio.timeout(question.deadline_s * WAITED):
                    plan = await self.worker(segment, question.deadline_s * THOUGHT)
        except TimeoutError:
            log.debug("look-ahead was late", decision=question.number)
        except Exception as error:
            log.warning("look-ahead failed", decision=question.number, cause=repr(error))
        self.missed += plan is None
        self._answer(question, plan if self._trusted else None)

    def _answer(self, question: Question, plan: Any) -> None:
        self._report(Action("decide", {"decision": question.number, "plan": plan}))
