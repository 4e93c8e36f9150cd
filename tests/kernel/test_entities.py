import gc

import pytest

from shopfloor import (
    Create,
    Delay,
    Entity,
    GoSub,
    Hold,
    Label,
    ModelError,
    Pending,
    QueSeize,
    Release,
    Run,
    exponential,
    simulate,
)
from tests.support.blocks import log, mark, model_of, once, times

# Each keeps an entity until time 10 at the earliest.
WAITS = {
    "delay": lambda: Delay(10, label="here"),
    "pending": lambda: Pending("m", "process", takes=10, label="here"),
    "task": lambda: Pending("m", "process", takes=10, overdue_after=99, label="here"),
    "queue": lambda: QueSeize("s", label="here"),
    "hold": lambda: Hold("here"),
}


@pytest.fixture(params=WAITS)
def run(request):
    """At time 3, with entities 2, 3 and 4 waiting at the block 'here'."""
    model = model_of(
        [once(), QueSeize("s"), Delay(10), Release("s")],
        [Create(every=1, limit=3), WAITS[request.param](), mark("through")],
        [Label("aside"), mark("aside")],
        s=1,
    )
    return simulate(model, until=3).run


def finish(run):
    run.advance(10)
    if "here" in run.holds:
        run.signal("here")
    simulate(run)
    assert (run.tasks, run.entities(), run.resources["s"].free) == ({}, [], 1)
    return [(name, number) for _, name, number in log(run)]


def test_list(run):
    assert [entity.id for entity in run.waiting("here")] == [2, 3, 4]
    assert run.waiting("aside") == []


def test_remove(run):
    run.remove(run.waiting("here")[1])
    assert [entity.id for entity in run.waiting("here")] == [2, 4]
    assert finish(run) == [("through", 2), ("through", 4)]


def test_insert_takes_an_entity_from_where_it_waits(run):
    run.insert(run.waiting("here")[0], "aside")
    assert finish(run) == [("aside", 2), ("through", 3), ("through", 4)]
    assert times(run, "aside") == [3]


def test_insert_a_new_entity_and_an_old_one_again(run):
    run.insert(run.create(), "here")
    run.insert(run.waiting("here")[0], "here")
    assert finish(run) == [("through", 3), ("through", 4), ("through", 5), ("through", 2)]


def test_of_two_inserts_in_one_instant_the_last_counts(run):
    first = run.waiting("here")[0]
    run.insert(first, "here")
    run.insert(first, "aside")
    assert finish(run) == [("aside", 2), ("through", 3), ("through", 4)]


def test_nothing_is_removed_twice(run):
    entity = run.remove(run.waiting("here")[0])
    with pytest.raises(ModelError, match="waits at no block"):
        run.remove(entity)


def test_an_entity_inserted_at_a_create_makes_no_others():
    run = Run(model_of([Create(every=10, label="source"), mark("in")]))
    run.insert(run.create(), "source")
    assert times(simulate(run, until=25).run, "in") == [0, 10, 20]


def test_a_finished_entity_can_be_disposed_of_or_sent_round_again():
    def remember(part, run):
        run.state["part"] = part

    run = simulate(model_of([once(), Delay(1, label="work"), remember, mark("out")])).run
    run.dispose(run.state["part"])
    run.insert(run.state["part"], "work")
    assert log(simulate(run).run) == [(1, "out", 1), (2, "out", 1)]


def test_a_twin_returns_by_its_own_stack_and_shares_nothing():
    def split(part, run):
        part.attrs["marks"] = ["made"]
        twin = run.duplicate(part, "twin")
        twin.attrs["marks"].append("twin")
        twin.params["time"] = 5
        assert (twin.held, twin.created) == ({}, 2)

    model = model_of([once(2), GoSub("cut", time=1), mark("back"), Hold("end", idle=True)], s=1)
    delay = Delay(lambda part, run: part.params["time"], label="twin")
    model.subroutine("cut", QueSeize("s"), split, delay)
    run = simulate(model).run
    assert log(run) == [(3, "back", 1), (7, "back", 2)]
    assert [part.attrs["marks"] for part in run.waiting("end")] == [["made"], ["made", "twin"]]


def test_a_paused_entity_keeps_the_time_that_it_has_left():
    def pause(_, run):
        run.pause(run.waiting("work")[0])

    def resume(_, run):
        run.resume(run.waiting("work")[0])

    model = model_of(
        [once(), Pending("m", "process", takes=10, label="work"), mark("out")],
        [once(4), pause, Delay(100), resume],
    )
    assert times(simulate(model).run, "out") == [110]


def test_finished_entities_and_cancelled_timers_are_not_kept():
    def set_alarm(part, run):
        part.attrs["alarm"] = run.duplicate(part, "alarm")

    def alive():
        return sum(type(found) is Entity for found in gc.get_objects())

    model = model_of(
        [
            Create(every=exponential(1)),
            set_alarm,
            QueSeize("s"),
            Pending("m", "process", takes=exponential(0.5), overdue_after=1),
            Release("s"),
            lambda part, run: run.dispose(part.attrs["alarm"]),
        ],
        [Delay(1e9, label="alarm")],
        s=1,
    )
    gc.collect()
    before = alive()
    run = simulate(model, until=5_000).run
    assert run.born > 9_000
    assert alive() - before < 150
    assert len(run.tasks) <= 1
