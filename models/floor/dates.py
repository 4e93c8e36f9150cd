"""Keeping dated orders on their dates, when the computer's date is corrected.

A controller's order that has a release or a due time also has `dates`: those two as Unix times,
with None for one that was given as a number. An order that release 0.1.0 took has no `dates`.
"""

from controller.kernel.run import Run
from models.state.floor import Floor, OpenOrder

Change = tuple[OpenOrder, float | None]  # with its new release, if that is a date


def correct_due_times(run: Run, origin: float, unit_s: float) -> list[Change]:
    """`origin` is the date of time 0. Return the dated orders, the earliest release first."""
    floor: Floor = run.state
    changes: list[Change] = []
    doubtful = []
    for order in floor.orders.values():
        if "dates" not in order.attrs:
            if order.due is not None or order.state == "waiting":
                doubtful.append(repr(order.name))
            continue
        release, due = order.attrs["dates"]
        if release is None and due is None:
            continue
        if due is not None:
            order.due = (due - origin) / unit_s
        if release is not None:
            release = max(0.0, (release - origin) / unit_s)
            if release > run.now and order.state != "waiting":
                doubtful.append(repr(order.name))
        changes.append((order, release))
    if doubtful:
        run.note("doubtful dates", orders=doubtful)
    return sorted(changes, key=lambda change: change[1] or 0.0)


def correct_release(run: Run, change: Change) -> None:
    order, release = change
    if release is not None and order.state == "waiting" and (event := order.event):
        order.created = max(run.now, release)
        run.unschedule(order)
        run.schedule(order, order.created - run.now, event[3])
    run.note("times", id=order.name, release=release, due=order.due)
