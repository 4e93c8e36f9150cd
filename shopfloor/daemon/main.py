"""Runs a cell, in a dry run or in control mode, from its config to its last commit.

`run_daemon` takes these steps:

1. It locks the state folder, so that no second daemon can use the journal.
2. It assembles the devices, the journal and the executive into a `RunningCell`. A dry run also
   starts the emulator. Only the assembly reads the config; other parts get the values they need.
3. It checks the orders of the command line.
4. It enters each service. A service runs beside the executive, on the same event loop. The
   operator socket and the look-ahead worker are built in. The caller passes the web server and the
   MQTT link, so that this package imports neither.
5. It runs the executive. After the first commit it sets `cell.started`, tells systemd that the
   daemon is ready, and adds the orders.
6. On SIGTERM or Ctrl-C, the executive makes its last commit. The services then close in reverse
   order.

Steps 1 to 4 may refuse to start. They do not write to the journal, and open no link to a device.
"""

import asyncio
import gc
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import structlog

from controller.clock import Clock
from controller.errors import ModelError, Refused, ShopfloorError
from controller.journal import reading, schema
from controller.journal.journal import Journal
from controller.live import history, lifecycle
from controller.live.executive import Executive, Settings
from controller.live.garbage import keep_passes_short, uncollected
from controller.live.requests import unknown_orders
from controller.live.watchdog import watchdog
from models.files.documents import refuse
from models.floor.resuming import is_partly_made
from models.plant.orders import Order
from shopfloor.config.loading import LoadedConfig
from shopfloor.config.paths import relative_to
from shopfloor.config.programs import task_problems
from shopfloor.daemon import folders, look_ahead, operator_socket
from shopfloor.daemon.devices import dry_run
from shopfloor.daemon.devices.gauges import connect_gauge
from shopfloor.daemon.devices.operator import end_maintenances
from shopfloor.daemon.devices.people import confirm_tasks
from shopfloor.daemon.devices.servers import EmulatorServers
from shopfloor.daemon.devices.wiring import make_devices
from shopfloor.daemon.local_users import has_accounts, user_name
from shopfloor.daemon.logs import EventLog
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.daemon.signals import stop_on_signal
from shopfloor.daemon.systemd import Notifier
from shopfloor.daemon.tasks import in_background

# A service runs beside the executive. It is entered before the first write to the journal, so it
# may refuse the start. It is left after the last commit.
Service = Callable[[RunningCell], AbstractAsyncContextManager[object]]

SERVICE_SECTIONS = "http", "mqtt"  # of the config; each asks the caller for a service
SWITCH_S = 0.0005  # the longest wait of the journal's thread for the GIL, at each SQL statement

log = structlog.get_logger()


async def run_daemon(
    loaded: LoadedConfig,
    services: Mapping[str, Service],
    orders: Sequence[Order] = (),
    *,
    until_done: bool = False,
    on_taken: Callable[[Journal], None] = lambda journal: None,
) -> dict[str, Any]:
    """Run the cell until a signal comes or the work is done, and return its summary.

    `services` must have a service under the name of each config section that asks for one.
    `on_taken` is called once the journal has all of the `orders`.
    """
    for section in SERVICE_SECTIONS:
        if getattr(loaded.config, section) and section not in services:
            raise ValueError(f"The config has [{section}], but no such service was given.")
    built_in: dict[str, Service] = {"operator socket": operator_socket.listening}
    if loaded.plant and loaded.plant.control.look_ahead:
        built_in["look-ahead"] = look_ahead.running
    services = built_in | dict(services)
    async with AsyncExitStack() as stack:
        stack.enter_context(folders.claimed(loaded.folder, loaded.config.mode))
        crash = stack.enter_context(watchdog(loaded.config.model_timeout_s, loaded.folder))
        cell = await _assemble(loaded, stack)
        if crash:
            cell.executive.hold.for_model_error(crash)
        committed = stack.enter_context(stop_on_signal(cell.executive.stop))
        new_orders = _check_new_orders(cell, list(orders))
        for service in services.values():
            await stack.enter_async_context(service(cell))

        def on_start() -> None:
            if "http" not in services:  # an earlier config may have left this alarm
                cell.executive.alarms.set("console", "cell", None)
            _log_start(cell, loaded.path)

        await _serve(cell, new_orders, until_done, on_start, on_taken)
        committed()  # a service that is slow to close does not make the stop a failure
        return cell.summary()


async def _assemble(loaded: LoadedConfig, stack: AsyncExitStack) -> RunningCell:
    config, plan, emulator = loaded.config, loaded.device_plan, None
    if config.mode == "dry-run":
        emulator = dry_run.emulated_cell(loaded.model, plan, config.speed)
        plan = await EmulatorServers(emulator, plan, config.faults, stack).stand_in()
    speed = config.speed if emulator else 1.0
    settings = Settings(
        version("shopfloor"),
        speed,
        config.hold_after_s,
        config.history_days,
        serial_pattern=config.serial_pattern,
        trace_days=config.trace_days,
        reasons=config.reasons.lists(),
        alarms=loaded.alarm_policy,
    )
    devices, journal = make_devices(plan), Journal(loaded.folder)
    if emulator:
        for place, plc in emulator.plcs.items():
            connect_gauge(devices.get(place), plc)
    executive = Executive(
        loaded.model, loaded.model_source, loaded.build, devices, journal, settings, Clock()
    )
    if loaded.plant:
        tasks = executive.run.tasks.values()
        refuse(str(loaded.path), task_problems(loaded.devices, loaded.plant, tasks))
    executive.engine.background = True
    executive.history.listeners.append(EventLog())
    if emulator:
        executive.history.listeners += dry_run.manual_work(emulator, loaded.model, plan)
        emulator.accept_partly_made(lambda job: is_partly_made(executive.run, job))
    return RunningCell(
        executive,
        emulator,
        mode=config.mode,
        model=loaded.model,
        model_source=loaded.model_source,
        model_path=relative_to(loaded.path, config.plant),
        folder=loaded.folder,
        drivers={name: section.driver for name, section in config.devices.items()},
        order_format=config.orders.order_format(),
        shifts=config.shifts,
    )


@uncollected()
def _check_new_orders(cell: RunningCell, orders: list[Order]) -> list[Order]:
    """Return the orders that are new. Raise at once if the cell would refuse them later."""
    run = cell.executive.run
    # After a kill during an intake, the run may have orders that the journal's table lacks.
    known = _fingerprints(cell, orders) | run.model.deferred_orders(run)
    if not (unknown := unknown_orders(cell.to_model_time(orders), known)):
        return []
    new = [order for order in orders if order.id not in known]
    if difference := cell.executive.engine.difference:
        raise Refused(f"The cell cannot take orders, because the replay differs {difference}.")
    run.model.check_orders(run, [order.fields for order in unknown])
    return new


def _fingerprints(cell: RunningCell, orders: list[Order]) -> dict[str, str]:
    folder = cell.folder
    if not orders or not (folder / schema.FILE).exists():
        return {}
    with reading.reading(folder) as database:
        return history.fingerprints(database, [order.id for order in orders])


async def _serve(
    cell: RunningCell,
    orders: list[Order],
    until_done: bool,
    on_start: Callable[[], None],
    on_taken: Callable[[Journal], None],
) -> None:
    executive, notifier = cell.executive, Notifier()
    violations = cell.emulator and dry_run.ViolationLog(cell.emulator)

    def started() -> None:
        if not cell.started.is_set():
            cell.started.set()
            notifier.ready()
            on_start()

    def tick() -> None:
        if executive.journal.failure:  # a full disk is an alarm, and no failure to start
            started()
        notifier.feed_watchdog()
        notifier.status(_status_line(cell))
        if violations:
            violations.catch_up()
            if violations.count and until_done:  # the run would otherwise wait for an operator
                executive.stop()

    sys.setswitchinterval(SWITCH_S)
    async with in_background(
        keep_passes_short(lambda: not executive.engine.is_large),
        cell.pauses.watch(),
        _start_up_tasks(cell, orders, until_done, notifier, on_taken),
    ):
        await lifecycle.serve(executive, started, tick)
    log.info("stopped", **cell.summary())
    gc.freeze()  # freeing a large run at exit would take longer than the stop's deadline


async def _start_up_tasks(
    cell: RunningCell,
    orders: list[Order],
    until_done: bool,
    notifier: Notifier,
    on_taken: Callable[[Journal], None],
) -> None:
    """Add the first orders, be the operator of a dry run, and tell systemd about the stop."""
    executive = cell.executive
    await cell.started.wait()
    try:
        if orders:
            await executive.journal.flush()
            await _add_once_the_model_runs(cell, orders, until_done)
        on_taken(executive.journal)
    except Exception as error:
        if not (isinstance(error, ShopfloorError) and executive.stopping.is_set()):
            executive.stop(error)
    if until_done:
        executive.stop_when_done()
    people = [end_maintenances(executive)] if cell.emulator else []
    if cell.emulator and until_done:  # such a run must end without a person
        people.append(confirm_tasks(executive))
    async with in_background(*people):
        await executive.stopping.wait()
    notifier.stopping()


async def _add_once_the_model_runs(
    cell: RunningCell, orders: list[Order], until_done: bool
) -> None:
    """Add the orders, and try again after each `resume` if the model fails on them.

    A failing model holds the cell. If the daemon ended instead, systemd would restart it for ever.
    """
    while True:
        while cell.executive.hold.model_failed and not until_done:
            await asyncio.sleep(lifecycle.TICK_S)
        try:
            await cell.add_orders(orders, user_name(os.geteuid(), marked=has_accounts(cell.state)))
            return
        except ModelError:
            if until_done:
                raise
            log.warning("the model failed on the orders of --orders, so they wait for `resume`")


def _log_start(cell: RunningCell, config_path: Path) -> None:
    executive = cell.executive
    log.info(
        "started",
        name=cell.model.name,
        mode=cell.mode,
        config=str(config_path),
        state=str(cell.folder),
        speed=executive.settings.speed,
        held=executive.hold.active,
        replayed=executive.engine.replayed,
    )
    for alarm in executive.alarms.shown():  # these may explain why the cell waits
        if alarm.cleared_at is None:
            log.warning("alarm at start", **alarm.log_fields())


def _status_line(cell: RunningCell) -> str:
    held = ", held" if cell.executive.hold.active else ""
    return f"{cell.mode}{held}, active alarms: {cell.active_alarms}"
