"""The flow of a job from one step to the next, as in `models.floor.jobs`."""

from models.compiled import finished, machines, options, places, queues, stores, transfers
from models.compiled.compiler import Record, inlined
from models.compiled.entities import discard, wait
from models.compiled.records import ASK_FOR_PLACE, END_DELAY, ENTER, NONE, as_step, as_store


@inlined
def go_to_step(run: Record, job: Record) -> None:
    """Take the job towards the queue of its step, as far as it can go now.

    A job goes on from a later stage if it has chosen again, or if it has been granted its place.
    """
    if run.has_options and (job.action != ASK_FOR_PLACE) & (job.action != ENTER):
        options.choose(run, job)
    if run.limited:
        if job.action != ENTER and places.ask(run, job):
            return
        places.vacate(run, job)
    queues.join(run, job)


@inlined
def end_piece(run: Record, job: Record) -> bool:
    """Go on after a piece has been made. Return whether the job is ready for another step."""
    if job.todo > 1:
        machines.next_piece(run, job)
        return False
    step, is_batch = as_step(job.step), job.turn != 0
    machines.end_step(run, job)
    if step.is_counted:
        _count_out(run, job)
    if job.place:
        finished.keep_place(job)
        if step.delay or not step.next:
            places.claim(run, job, NONE)
            places.vacate(run, job)
    job.step = step.next
    if not step.next:
        _finish(run, job, is_batch)
    elif step.delay:
        wait(run, job, step.delay, END_DELAY)
    else:
        return True
    return False


@inlined
def _count_out(run: Record, job: Record) -> None:
    """Tell the options, the job's lot and unlimited demand that the job has finished its step."""
    step, store = as_step(job.step), as_store(job.store)
    if run.has_options:
        options.unbind(run, job)
    is_last_of_lot = not job.turn or transfers.end_turn(run, job)
    if step.at_once:
        store.entering -= is_last_of_lot
        run.orders_dirty = run.unsettled = 1
    if store.lot and not step.next:
        run.lots_dirty |= is_last_of_lot
        run.unsettled = 1


@inlined
def _finish(run: Record, job: Record, is_batch: bool) -> None:
    store, now, pieces = as_store(job.store), run.now, job.pieces
    store.wip -= pieces
    store.wip_moment -= now * pieces
    store.made += pieces
    store.cycle_time += (now - job.created) * pieces
    if not is_batch:  # else `transfers.py` discards it
        discard(run, job)
    stores.deliver(run, store, pieces)
