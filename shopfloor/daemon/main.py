"""A dry run or a control run, from its config to its last commit.

All that can refuse comes first, and none of it writes to the journal or opens a link.
"""

import asyncio
import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from importlib.metadata import version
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
from models.plant.orders import Order
from shopfloor.config.loading import LoadedConfig
from shopfloor.daemon import dry_run, folders, look_ahead, operator_socket
from shopfloor.daemon.logs import EventLog
from shopfloor.daemon.running import Service
from shopfloor.daemon.signals import stop_on_signal
from shopfloor.daemon.systemd import Notifier
from shopfloor.daemon.wiring import Tables, Wiring
from shopfloor.mqtt.link import linked

# Something that runs beside the executive. It is entered before the journal is first written, so
# it may refuse, and it is left after the last commit.
Companion = Callable[[Service], AbstractAsyncContextManager[object]]

SWITCH_S = 0.0005  # that the journal's thread waits for a busy loop, at each of its statements

log = structlog.get_logger()


def companions(setup: LoadedConfig) -> list[Companion]:
    """Those that the config calls for."""
    found: list[Companion] = [operator_socket.listening]
    if setup.plant and setup.plant.control.look_ahead:
        found.append(look_ahead.working)
    if setup.config.http:
        from shopfloor.web.server import serving

        found.append(serving)
    return [*found, *([linked] if setup.config.mqtt else [])]


async def run_service(
    setup: LoadedConfig,
    orders: Sequence[Order] = (),
    *,
    until_done: bool = False,
    extras: Sequence[Companion] = (),
    on_taken: Callable[[Journal], None] = lambda journal: None,
) -> dict[str, Any]:
    """Run until a signal, or until the work is done. Gives `Service.summary`.

    `on_taken` is called once the journal has all of the `orders`.
    """
    beside = [*companions(setup), *extras]  # their imports take time, so before the clock starts
    async with AsyncExitStack() as stack:
        stack.enter_context(folders.claimed(setup.folder, setup.config.mode))
        crash = stack.enter_context(watchdog(setup.config.model_timeout_s, setup.folder))
        service = await _assemble(setup, stack)
        if crash:
            service.executive.hold_for_model(crash)
        committed = stack.enter_context(stop_on_signal(service.executive.stop))
        new = _rehearse(service, list(orders))
        for companion in beside:
            await stack.enter_async_context(companion(service))
        await _serve(service, new, until_done, on_taken)
        committed()  # a companion that is slow to close does not make the stop a failure
        return service.summary()


async def _assemble(setup: LoadedConfig, stack: AsyncExitStack) -> Service:
    config, wiring = setup.config, Wiring(setup)
    emulator = dry_run.emulated_cell(setup) if config.mode == "dry-run" else None
    tables: Tables = await wiring.stand_in(emulator, stack) if emulator else setup.devices
    speed = config.speed if emulator else 1.0
    settings = Settings(version("shopfloor"), speed, config.hold_after_s, config.history_days)
    devices, journal = wiring.devices(tables), Journal(setup.folder)
    executive = Executive(
        setup.model, setup.model_source, setup.build, devices, journal, settings, Clock()
    )
    executive.engine.background = True
    executive.history.listeners.append(EventLog())
    if emulator:
        executive.history.listeners.append(dry_run.hands(setup, emulator))
    return Service(setup, executive, emulator)


@uncollected()
def _rehearse(service: Service, orders: list[Order]) -> list[Order]:
    """The orders that are new. If the desk would refuse them, refuse now."""
    run = service.executive.run
    # A kill in the middle of an intake leaves orders that are taken, and not yet in the table.
    known = _fingerprints(service, orders) | run.model.unbooked_orders(run)
    if not (timed := unknown_orders(service.timed(orders), known)):
        return []
    new = [order for order in orders if order.id not in known]
    if difference := service.executive.engine.difference:
        raise Refused(f"no order can be taken, because the replay differs {difference}")
    run.model.check_orders(run, [order.fields for order in timed])
    return new


def _fingerprints(service: Service, orders: list[Order]) -> dict[str, str]:
    folder = service.setup.folder
    if not orders or not (folder / schema.FILE).exists():
        return {}
    with reading.reading(folder) as database:
        return history.fingerprints(database, [order.id for order in orders])


async def _serve(
    service: Service, orders: list[Order], until_done: bool, on_taken: Callable[[Journal], None]
) -> None:
    executive, notifier = service.executive, Notifier()
    violations = service.emulator and dry_run.ViolationLog(service.emulator)

    def started() -> None:
        if not service.started.is_set():
            service.started.set()
            if not service.setup.config.http:  # an earlier config may have left this alarm
                executive.alarms.set("console", "cell", None)
            notifier.ready()
            _log_start(service)

    def tick() -> None:
        if executive.journal.failure:  # a full disk is an alarm, and no failure to start
            started()
        notifier.feed_watchdog()
        notifier.status(_status_line(service))
        if violations:
            violations.catch_up()
            if violations.count and until_done:  # or it would wait for an operator
                executive.stop()

    sys.setswitchinterval(SWITCH_S)
    tasks = [
        asyncio.create_task(keep_passes_short(lambda: not executive.engine.is_large)),
        asyncio.create_task(service.pauses.watch()),
        asyncio.create_task(_errands(service, orders, until_done, notifier, on_taken)),
    ]
    try:
        await lifecycle.serve(executive, started, tick)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    log.info("stopped", **service.summary())
    gc.freeze()  # or Python takes a large run apart as it exits, and passes the stop's deadline


async def _errands(
    service: Service,
    orders: list[Order],
    until_done: bool,
    notifier: Notifier,
    on_taken: Callable[[Journal], None],
) -> None:
    executive = service.executive
    await service.started.wait()
    try:
        if orders:
            await executive.journal.flush()
            await _add_once_the_model_runs(service, orders, until_done)
        on_taken(executive.journal)
    except Exception as error:
        if not (isinstance(error, ShopfloorError) and executive.stopping.is_set()):
            executive.stop(error)
    if until_done:
        executive.stop_when_done()
    await executive.stopping.wait()
    notifier.stopping()


async def _add_once_the_model_runs(service: Service, orders: list[Order], until_done: bool) -> None:
    """A failing model holds the cell. If the daemon ended, systemd would restart it for ever."""
    while True:
        while service.executive.broken and not until_done:
            await asyncio.sleep(lifecycle.TICK_S)
        try:
            await service.add_orders(orders, operator_socket.user_name(os.geteuid()))
            return
        except ModelError:
            if until_done:
                raise
            log.warning("the model failed on the orders of --orders, so they wait for `resume`")


def _log_start(service: Service) -> None:
    setup, executive = service.setup, service.executive
    log.info(
        "started",
        name=setup.model.name,
        mode=setup.config.mode,
        config=str(setup.path),
        state=str(setup.folder),
        speed=executive.settings.speed,
        held=executive.held,
        replayed=executive.engine.replayed,
    )
    for alarm in executive.alarms.listed.values():  # or it would wait, and not say for what
        if alarm.cleared_at is None:
            facts = {key: getattr(alarm, key) for key in ("kind", "subject", "text", "remedy")}
            log.warning("alarm at start", alarm=alarm.id, **facts)


def _status_line(service: Service) -> str:
    executive = service.executive
    active = sum(alarm.cleared_at is None for alarm in executive.alarms.listed.values())
    return f"{service.setup.config.mode}{', held' * executive.held}, active alarms: {active}"
