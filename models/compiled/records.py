"""The compiled engine's state: C structures that refer to each other by address, 0 for none.

Python fills and reads them through ctypes. Compiled code sees the same bytes through `as_store`
and the like, so it passes single pointers around, and counts no references. Records of one kind
form a chain through their field `next`.
"""

from ctypes import Structure, c_double, c_int64, c_uint64
from typing import Any

from models.compiled.compiler import constants, view
from models.plant.load import STATES
from models.plant.rule_names import OPTION_ATTRIBUTES, RANDOM

BATCH = 64  # variates drawn at a time
KEYS = 4  # the most dispatch rules of a station that do not depend on the time
ESTIMATES = (*OPTION_ATTRIBUTES, RANDOM)  # what an option rule can order by

NONE = constants(1)[0]  # the address of no record
OUTSIDE = NONE  # an external customer, where other customers are jobs' addresses

# An entity's next action, or else what it waits for
(
    END_PIECE, ARRIVE, ORDER_MATERIAL, BEGIN, ENTER, ASK_FOR_PLACE, END_DELAY,  # see `loop._act`
    END_SETUP, END_NOTICE, END_TRAVEL, FAIL, END_REPAIR, CHANGE_SHIFT,
    WORK, GIVE_NOTICE, TRAVEL, ASK_AGAIN, AWAIT_DEMAND, WEAR,
    AWAIT_PLACE, AWAIT_MACHINE, AWAIT_REPAIR, AWAIT_OPENING, AWAIT_WORK,
) = constants(24)  # fmt: skip


def _fields(integers: str, floats: str = "", **arrays: int) -> list[tuple[str, Any]]:
    return [
        *((name, c_int64) for name in integers.split()),
        *((name, c_double) for name in floats.split()),
        *((name, c_double * length) for name, length in arrays.items()),
    ]


class Entity(Structure):
    """A job, a requisition, a shipment, a customer, a breakdown, a timer, or the head of a list.

    Lists are rings through `next` and `previous`. While the entity is `paused`, `left` is its
    remaining time. A job has `todo` pieces to make at its step. Its `claim` is the step whose place
    it was granted, and `place` is the station where it still occupies one. See `transfers.py` for
    `turn` and `sibling`, and `options.py` for `links`, `work` and `moved`.
    """

    _fields_ = _fields(
        "next previous action number store step machine customer lacks paused pieces todo lane"
        " claim place turn sibling links",
        "due key created joined left work moved",
    )


class Link(Structure):
    """A job's entry in a further list. `sibling` is the job's next link."""

    _fields_ = _fields("next previous job sibling")


class Turn(Structure):
    """One step of a lot that moves in transfer batches.

    It counts the batches that have not started the step, and those that have not finished it.
    `option` is the step that the lot has taken, and `batches` is the lot's latest job.
    """

    _fields_ = _fields("next number unstarted unfinished option batches")


class Stream(Structure):
    """A random stream: a distribution's kind and parameters, and a buffer of `left` variates."""

    _fields_ = [*_fields("kind left", "a b c mean", variates=BATCH), ("state", c_uint64)]


class Store(Structure):
    """A part's store, its settings and its statistics.

    Each level has a `_moment` for its time average, as the kernel's `Level` has. `next` links the
    stores that make lots, and `waiting` counts the requisitions. See `unlimited.py` for `entering`.
    """

    _fields_ = _fields(
        "next route needs units_needed tags batch delay travel every quantity lose_unmet unlimited"
        " lot transfer starts_at_once cards order_tags surplus requisitions waiting entering"
        " made demanded met_at_once served completed",
        "stock stock_moment wip wip_moment issued issued_moment cycle_time waited",
    )


class Need(Structure):
    """One item in the list of components that a part needs."""

    _fields_ = _fields("next store quantity")


class Item(Structure):
    """One item in a chain of records that are in other chains too."""

    _fields_ = _fields("next record")


class Product(Structure):
    """A part with unlimited demand under "push". `first_steps` are items of steps."""

    _fields_ = _fields("next store first_steps quantity short")


class Step(Structure):
    """One option of a step in a part's route.

    `next` is the first option of the following step. `first` is the first option of this step, and
    `other` is its next option. `time`, `setup` and `delay` are streams. A job's sort keys are
    `slopes` times its pieces, plus `offsets`. `lane` is the lane of a job with `lane_pieces`.
    `ahead` are items of stations, as in `models.state.catalog.Step`. `at_once` is above 0 for a
    first step that unlimited demand keeps busy. See `jobs._count_out` for `is_counted`.
    """

    _fields_ = _fields(
        "next first other store station time setup changes family delay lane lane_pieces claims"
        " ahead rules stream at_once is_counted",
        "mean",
        slopes=KEYS,
        offsets=KEYS,
        estimates=len(ESTIMATES),
    )


class Change(Structure):
    """The time of a step's setup on a machine that has a certain family."""

    _fields_ = _fields("next family time")


class Rule(Structure):
    """An option rule. It orders by one of the `ESTIMATES` times `sign`."""

    _fields_ = _fields("next estimate", "sign")


class Lane(Structure):
    """The jobs in a station's queue that the dispatch rules order only by time and job number.

    A lane is `tied` with the next if the rules before the time-based rule do not tell them apart.
    """

    _fields_ = _fields("next tied jobs", keys=KEYS)


class Group(Structure):
    """The jobs that wait for a place for one step, and that have the same claim."""

    _fields_ = _fields("next step claim jobs")


class Station(Structure):
    """A station's machines, queue, places and statistics.

    Besides the chain of all stations, it may be among those that must dispatch (`dirty`), that must
    review their time sheets (`stale`), and that have limited room. A job's time key is its queue
    time times `by_joined`, plus its start time times `by_started`. `split` sort keys precede it.
    """

    _fields_ = _fields(
        "next dirty next_dirty machines count empty changeovers has_rules"
        " lanes queued split skips_lanes only"  # `queues.py`
        " next_limited places room taken steps groups asking full done tickets"  # `places.py`
        " has_sheets stale next_stale hours closed pauses fits"  # `time_sheets.py`, `calendars.py`
        " kept bound bound_jobs wanted_by finished",  # `transfers.py`, `options.py`
        "by_joined by_started wip wip_moment time_spent bound_work mean_repair open_until",
    )


class Machine(Structure):
    """One machine of a station.

    `wear` is its breakdown entity, if only busy time counts towards a failure. `kept` is the turn
    that it waits for. See `finished.py` for `holding` and `ticket`. The fields `worked`, `state`,
    `counted` and `times` are as in `models.floor.time_sheets`. `transfers.py` sets `lacks_place`.
    """

    _fields_ = _fields(
        "next station job family processing down paused wear uptime repair kept holding ticket"
        " state lacks_place",
        "since worked counted",
        times=len(STATES),
    )


class Hours(Structure):
    """A calendar. `period` is the first open period that has not ended."""

    _fields_ = _fields("period", "longest last_date")


class Period(Structure):
    """An open period. One that starts at infinity is the last. Other chains end where unknown."""

    _fields_ = _fields("next", "start end")


class Run(Structure):
    """The clock, the event calendar, the chains of the plant's records, and the spare memory.

    A run is `unsettled` if it must make decisions in this instant, and the other flags say which.
    `checks_safety` is set if the banker's rule could ever refuse a place, and `guards_places` if
    anything could. See `entities.schedule` for `has_far_events`.
    """

    _fields_ = _fields(
        "ready calendar never numbered unsettled first_dirty last_dirty first_stale places_dirty"
        " lots_dirty orders_dirty stations limited lot_stores products has_options has_transfers"
        " checks_safety guards_places has_far_events free free_links free_turns unused end asks",
        "now asks_at rounding week",
    )


as_entity, as_link, as_turn, as_stream = map(view, (Entity, Link, Turn, Stream))
as_store, as_need, as_item, as_product = map(view, (Store, Need, Item, Product))
as_step, as_change, as_rule, as_lane, as_group = map(view, (Step, Change, Rule, Lane, Group))
as_station, as_machine, as_hours, as_period = map(view, (Station, Machine, Hours, Period))
as_run = view(Run)
