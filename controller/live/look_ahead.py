"""Asks a worker process for the look-ahead decisions that the model leaves open.

Each question is answered by its deadline. If the worker fails or is late, the answer is None, and
the model uses its dispatch rules. The answer is an input like any other, so it is journalled, and a
replay needs no worker.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import structlog

from controller.journal.reading import JournalSegment
from controller.kernel.messages import Action, Question

WAIT_SHARE = 0.8  # of the deadline; the rest is for the commit and the write
SEARCH_SHARE = 0.6  # of the deadline; the rest is for the worker's last rollout and its reply

# Gets the journalled run and a time limit in seconds. Returns a plan, or None for the rules.
Worker = Callable[[JournalSegment, float], Awaitable[Any]]

log = structlog.get_logger()


class LookAhead:
    """Passes the model's questions to the `worker`, and reports each answer as an input."""

    def __init__(self, report: Callable[[Action], None]) -> None:
        self.worker: Worker | None = None
        self.asked = self.missed = 0  # since the daemon started
        self._report = report
        self._question: Question | None = None
        self._trusted = True
        self._pending: asyncio.Task[None] | None = None

    def check(self, question: Question | None, segment: JournalSegment, trusted: bool) -> None:
        """Ask the worker if the question is new. Call this after each turn.

        While a device is silent, rollouts cannot be `trusted`, and the dispatch rules decide.
        """
        if self._trusted and not trusted and self._question:
            self._answer(self._question, None)  # or else a machine may wait for the silent device
        self._trusted = trusted
        if question and question != self._question:
            self._question = question
            self.asked += 1
            self.cancel()
            self._pending = asyncio.create_task(self._ask(question, segment))

    def cancel(self) -> None:
        """Stop waiting for the worker's answer."""
        if self._pending:
            self._pending.cancel()

    async def _ask(self, question: Question, segment: JournalSegment) -> None:
        plan = None
        try:
            if self.worker and self._trusted:
                async with asyncio.timeout(question.deadline_s * WAIT_SHARE):
                    plan = await self.worker(segment, question.deadline_s * SEARCH_SHARE)
        except TimeoutError:
            log.debug("look-ahead was late", decision=question.number)
        except Exception as error:
            log.warning("look-ahead failed", decision=question.number, cause=repr(error))
        self.missed += plan is None
        self._answer(question, plan if self._trusted else None)

    def _answer(self, question: Question, plan: Any) -> None:
        self._report(Action("decide", {"decision": question.number, "plan": plan}))
