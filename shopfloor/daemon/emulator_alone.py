"""The emulator as a process of its own, for any client."""

import asyncio
import json
from contextlib import AsyncExitStack, suppress
from dataclasses import asdict
from typing import Any, TextIO

import structlog

from controller.errors import BadInput
from emulator.cell import Cell
from emulator.plcs.mailbox import Task
from shopfloor.config.devices import ModbusTcp, Mqtt, Serial
from shopfloor.config.loading import LoadedConfig
from shopfloor.daemon.dry_run import ViolationLog, emulated_cell
from shopfloor.daemon.signals import stop_on_signal
from shopfloor.daemon.systemd import Notifier
from shopfloor.daemon.wiring import Tables, Wiring

TICK_S = 0.1

log = structlog.get_logger()


class _TaskLog:
    """Sees each task once, though the cell keeps only the latest, and records it as it ends."""

    def __init__(self, cell: Cell, record: TextIO | None) -> None:
        self._cell, self._record = cell, record
        self._latest: Task | None = None
        self._running: list[Task] = []
        self.count = 0

    def catch_up(self, *, last: bool = False) -> None:
        tasks = self._cell.tasks
        first_new = len(tasks)
        while first_new and tasks[first_new - 1] is not self._latest:
            first_new -= 1
        self._latest = tasks[-1] if tasks else None
        self.count += len(tasks) - first_new
        watched = self._running + tasks[first_new:]
        self._running = [task for task in watched if task.end is None]
        for task in watched:
            if last or task.end is not None:
                self._write(task)

    def _write(self, task: Task) -> None:
        fields = asdict(task)
        del fields["by_hand"]
        log.debug("task", **fields)
        if self._record:
            print(json.dumps(fields), file=self._record, flush=True)


async def emulate(setup: LoadedConfig, host: str | None, record: str | None) -> dict[str, Any]:
    """Serve until a signal."""
    cell, stopping, notifier = emulated_cell(setup), asyncio.Event(), Notifier()
    async with AsyncExitStack() as stack:
        stack.enter_context(stop_on_signal(stopping.set))
        wiring = Wiring(setup)
        served = await _serve(setup, wiring, cell, stack, host)
        tasks = _TaskLog(cell, stack.enter_context(_create(record)) if record else None)
        violations = ViolationLog(cell)
        _log_start(setup, served)
        notifier.ready()
        while not stopping.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), TICK_S)
            notifier.feed_watchdog()
            tasks.catch_up(last=stopping.is_set())
            violations.catch_up()
        notifier.stopping()
    result = {"tasks": tasks.count, "violations": violations.count, "causes": cell.violations}
    return result | ({"faults": counts} if (counts := wiring.fault_counts()) else {})


async def _serve(
    setup: LoadedConfig, wiring: Wiring, cell: Cell, stack: AsyncExitStack, host: str | None
) -> Tables:
    try:
        served = await wiring.emulate(cell, stack, host)
    except BadInput as error:
        raise BadInput(f"{setup.path}: {error}") from None
    if not served:
        raise BadInput(
            f"{setup.path}: there is no device to emulate; add a table such as [devices."
            f"{next(iter(setup.model.devices), 'NAME')}], with its driver, host and port"
        )
    return served


def _create(path: str) -> TextIO:
    try:
        return open(path, "x", encoding="utf-8")
    except OSError as error:
        raise BadInput(f"--record: {path}: {error.strerror}; name a new file") from None


def _log_start(setup: LoadedConfig, served: Tables) -> None:
    for name in setup.model.devices:
        table, named = served.get(name), setup.devices.get(name)
        if table is None:
            if not (named and named.driver == "timed"):
                log.warning("not emulated, as the config gives it no link", device=name)
            continue
        address = table.model_dump(include={"driver", "host", "port", "unit", "base", "topic"})
        log.info("serving", device=name, **address)
        if isinstance(named, ModbusTcp | Mqtt) and named.host not in (address["host"], "localhost"):
            log.warning("a control run of this config goes to its `host`, not here", device=name)
        elif isinstance(named, Serial) and named.port != address["port"]:
            log.warning("a control run of this config goes to its `port`, not here", device=name)
        elif isinstance(named, Mqtt) and named.tls and table is not named:
            log.warning("a control run of this config wants TLS, and there is none", device=name)
    log.info("started", name=setup.model.name, speed=setup.config.speed)
