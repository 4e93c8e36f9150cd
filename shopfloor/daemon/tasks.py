"""Runs asyncio tasks in the background, and makes sure that they end."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@asynccontextmanager
async def in_background(
    *work: Coroutine[Any, Any, T], repeat_s: float | None = None
) -> AsyncIterator[list[asyncio.Task[T]]]:
    """Run each coroutine as a task, and `cancel` the tasks when the block ends."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        yield tasks
    finally:
        await cancel(*tasks, repeat_s=repeat_s)


async def cancel(*tasks: asyncio.Task[Any], repeat_s: float | None = None) -> None:
    """Cancel the tasks, wait until they have ended, and discard their exceptions.

    With `repeat_s`, a task that still runs after that time is cancelled again.
    """
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=repeat_s)
    await asyncio.gather(*tasks, return_exceptions=True)
