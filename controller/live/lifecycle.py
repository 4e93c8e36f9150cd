"""Running an executive: its tasks, its housekeeping, and its clean stop."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial

import structlog

from controller.errors import ShopfloorError
from controller.journal.disk import FREE_SPACE
from controller.live import dates, device_reports, sliced_work, startup
from controller.live.channel import Host
from controller.live.executive import Executive
from controller.live.history import Event

TICK_S = 0.25
ALIVE_S = 10.0  # at most, between the journal's notes that the daemon was running
LAST_COMMIT_S = 3.0

log = structlog.get_logger()


async def serve(
    executive: Executive,
    on_ready: Callable[[], None] = lambda: None,
    on_tick: Callable[[], None] = lambda: None,
    tick_s: float = TICK_S,
) -> None:
    """Run until `executive.stop`. Cancelling this is a crash: nothing more is written.

    `on_tick` is called from the executive's own loop, for as long as all of its tasks run.
    """
    journal = executive.journal
    tasks: list[asyncio.Task[None]] = []
    polls: list[asyncio.Task[None]] = []
    try:
        if executive.engine.difference:
            await _stand_still(executive, on_ready, on_tick)
            return
        journal.on_failure = partial(_journal_changed, executive, polls)
        startup.begin(executive)
        executive.stalls.watch(tick_s)
        for kind in ("journal", "replay differs"):
            executive.alarms.set(kind, "cell", None)
        journal.then(on_ready)
        tasks.append(_watched(executive, journal.serve()))
        host = Host(
            on_reading=partial(device_reports.on_reading, executive),
            check_for_stall=executive.hold.check_for_stall,
            is_paused=lambda: executive.paused,
        )
        polls += [
            _watched(executive, channel.serve(host)) for channel in executive.channels.values()
        ]
        tasks += polls
        tasks.append(_watched(executive, _keep_house(executive, on_tick, tick_s)))
        tasks.append(_watched(executive, sliced_work.work_in_slices(executive)))
        tasks.append(_watched(executive, sliced_work.keep_snapshots(executive, tick_s)))
        tasks.append(_watched(executive, dates.follow_the_date(executive, tick_s)))
        await executive.stopping.wait()
        await _cancel(tasks[1:])
        await _finish_devices(executive)
        await _finish(executive)
    finally:
        executive.stop()
        executive.look_ahead.cancel()
        journal.abandon()
        await _cancel(tasks)
        devices = (channel.device for channel in executive.channels.values())
        await asyncio.gather(*(device.close() for device in devices), return_exceptions=True)
        await journal.close()
    if executive.error:
        raise executive.error


async def _stand_still(
    executive: Executive, on_ready: Callable[[], None], on_tick: Callable[[], None]
) -> None:
    """After a replay that differs: touch neither a PLC nor the journal, and say why."""
    difference = str(executive.engine.difference)
    executive.journal.abandon()
    executive.hold.active = True
    executive.alarms.set("replay differs", "cell", difference)
    on_ready()
    while not executive.stopping.is_set():
        if executive.until_done:
            raise ShopfloorError(f"the replay differs: {difference}")
        on_tick()
        await asyncio.sleep(TICK_S)


async def _keep_house(executive: Executive, on_tick: Callable[[], None], tick_s: float) -> None:
    alive_s = min(ALIVE_S, executive.settings.hold_after_s / 4)
    while True:
        executive.hold.check_for_stall()
        on_tick()
        if not executive.journal.failure:
            executive.journal.check_files()
            if executive.clock.clock.boot_s() - executive.alive_at_s >= alive_s:
                executive.note_alive()
            executive.set_timer()  # the boot clock runs on while the machine sleeps
        await asyncio.sleep(tick_s)


async def _finish_devices(executive: Executive) -> None:
    if executive.journal.lost:
        return
    channels = [channel for channel in executive.channels.values() if not channel.unconfirmed]
    await asyncio.gather(*(channel.device.finish() for channel in channels))
    for channel in channels:
        executive.wake(channel)  # so that the last turn journals its memory


async def _finish(executive: Executive) -> None:
    journal = executive.journal
    if not journal.abandoned:
        executive.turn()  # the last outcomes; the commands that follow from them stay unsent
    if journal.abandoned:
        return
    await sliced_work.last_snapshot(executive)
    executive.note_alive()
    try:
        await asyncio.wait_for(journal.flush(), LAST_COMMIT_S)
    except (TimeoutError, ShopfloorError):
        log.error("the last changes were not journalled", cause=journal.failure)


def _journal_changed(executive: Executive, polls: list[asyncio.Task[None]]) -> None:
    if executive.journal.lost:  # another daemon may take the folder, and with it the devices
        for poll in polls:
            poll.cancel()
        for channel in executive.channels.values():
            channel.reading, channel.error = None, "it is left alone, since the journal is lost"
    failure, remedy = executive.journal.failure, executive.journal.remedy
    executive.alarms.set("journal", "cell", None)  # the cause may be another now
    if failure:  # this one cannot wait for the disk
        own = f"{remedy[0].upper()}{remedy[1:]}. No command leaves until then."
        text = f"it cannot be written: {failure}"
        executive.alarms.set("journal", "cell", text, None if remedy == FREE_SPACE else own)
        alarm = executive.alarms.listed["journal", "cell"]
        executive.history.tell(Event("alarm", executive.clock.now(), alarm.data()))
    executive.wake()


def _watched(executive: Executive, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
    def ended(task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            executive.journal.abandon()
            executive.stop(task.exception())

    task = asyncio.create_task(work)
    task.add_done_callback(ended)
    return task


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
