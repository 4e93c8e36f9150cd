"""Keep dated orders on their dates when the computer's date is corrected.

In a controller, an order with a release or a due time also has the attribute `dates`. It holds both
as Unix times, or None for a time that was given as a number. An order that was accepted by release
0.1.0 has no `dates`.
"""

from models.state.floor import FloorRun, OpenOrder

Change = tuple[OpenOrder, float | None]  # with its new release, if that is a date


def correct_due_times(run: FloorRun, origin: float, unit_s: float) -> list[Change]:
    """Recompute the due times, given `origin` as the date of time 0.

    Return the dated orders, the earliest release first. Each still needs `correct_release`.
    """
    floor = run.state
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


def correct_release(run: FloorRun, change: Change) -> None:
    """Move the release of a waiting order to its new time, and report the order's times."""
    order, release = change
    if release is not None and order.state == "waiting" and (event := order.event):
        order.created = max(run.now, release)
        run.unschedule(order)
        run.schedule(order, order.created - run.now, event[3])
    run.note("times", id=order.name, release=release, due=order.due)
