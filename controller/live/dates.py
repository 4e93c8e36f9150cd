"""Notices when the computer's date is changed.

Model time runs on the boot clock, so the date of model time 0 changes whenever the computer's date
is set. The model is told of that, and converts the dates of its orders to model times again. A
model that has calendars is also told the date when it first needs it.
"""

import asyncio
from functools import partial

import structlog

from controller.kernel.messages import Action
from controller.kernel.waits import listed
from controller.live.executive import Executive

TOLERANCE_S = 2.0

log = structlog.get_logger()


async def follow_the_date(executive: Executive, tick_s: float) -> None:
    """Compare the clocks once in each tick, and tell the model if the date was changed."""
    while True:
        origin_s, known_s = executive.clock.wall_s(0), executive.date_origin_s
        can_step = not (executive.hold.model_failed or executive.journal.failure)
        if can_step and (known_s is None or abs(origin_s - known_s) > TOLERANCE_S):
            executive.turn(partial(_correct, executive, origin_s))
        elif can_step and executive.run.model.needs_date(executive.run):
            executive.turn(partial(_tell, executive, origin_s))
        await asyncio.sleep(tick_s)


def _tell(executive: Executive, origin_s: float) -> None:
    output = executive.step([Action("date", {"origin": origin_s})])
    executive.history.record_notes(output.notes)


def _correct(executive: Executive, origin_s: float) -> None:
    if executive.engine.has_work.is_set():
        return  # the next tick tries again
    output = executive.step(
        [Action("redate", {"origin": origin_s, "unit_s": executive.clock.unit_s})]
    )
    executive.history.record_notes(output.notes)  # a block model has no orders, and refuses
    if (known_s := executive.date_origin_s) is not None:
        log.warning("the computer's date was changed", by_s=round(origin_s - known_s))
    executive.set_date_origin(origin_s)
    for note in output.notes:
        if note.kind == "doubtful dates":
            executive.alarms.set(
                "date changed",
                "cell",
                "The computer's date was changed. These orders may have been released too early,"
                f" or may have wrong times: {listed(note.data['orders'])}.",
            )
