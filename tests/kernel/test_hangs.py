"""A run that cannot go on, or would never end, says why."""

import pytest

from controller.kernel import limits
from shopfloor import Create, Deadlock, Delay, GoSub, Hold, Label, ModelError, QueSeize, simulate
from tests.support.blocks import mark, model_of, once, times


def crossed():
    return (
        [once(), QueSeize("robot"), Delay(1), QueSeize("lathe", label="load")],
        [once(), QueSeize("lathe"), Delay(2), QueSeize("robot", label="unload")],
    )


def test_a_deadlock_says_who_waits_for_what():
    with pytest.raises(Deadlock) as raised:
        simulate(model_of(*crossed(), robot=1, lathe=1))
    assert raised.value.time == 2
    assert raised.value.waits == [
        "entity 1 waits at 'load' for lathe, held by entity 2",
        "entity 2 waits at 'unload' for robot, held by entity 1",
    ]


def test_a_deadlock_is_found_while_others_keep_the_calendar_busy():
    model = model_of(*crossed(), [Create(every=1), QueSeize("robot")], robot=1, lathe=1)
    with pytest.raises(Deadlock) as raised:
        simulate(model, until=100)
    assert "for lathe, held by entity 2" in str(raised.value)
    assert str(raised.value).endswith("and 82 more")


def test_a_long_queue_is_no_deadlock():
    flow = [Create(every=1), QueSeize("a"), QueSeize("b"), Delay(10)]
    assert simulate(model_of(flow, a=2, b=1), until=100).queues["a"] > 10


def test_a_hold_that_nobody_signals_is_a_deadlock_unless_it_is_idle():
    with pytest.raises(Deadlock, match="entity 1 waits at 'dock' for truck 1"):
        simulate(model_of([once(), Hold("dock", why=lambda part, run: f"truck {part.id}")]))
    assert simulate(model_of([once(3), Hold("dock", idle=True)])).time == 3


def test_endless_recursion_is_an_error():
    model = model_of([once(), GoSub("again")])
    model.subroutine("again", GoSub("again"))
    with pytest.raises(ModelError, match="More than 10,000 calls are open"):
        simulate(model)


def test_recursion_up_to_the_limit_is_not():
    model = model_of([once(), GoSub("down", depth=1), mark("back")])
    model.subroutine(
        "down",
        lambda part, run: "bottom" if part.params["depth"] == limits.GOSUB_DEPTH else None,
        GoSub("down", depth=lambda part, run: part.params["depth"] + 1),
        Label("bottom"),
    )
    assert times(simulate(model).run, "back") == [0]


@pytest.mark.parametrize(
    "flow",
    [
        [once(), Label("top"), lambda part, run: "top"],
        [once(), Delay(0, label="top"), lambda part, run: "top"],
        [once(), Label("top"), lambda part, run: run.duplicate(part, "top")],
        [Create(every=lambda part, run: 0)],
    ],
)
def test_a_loop_in_which_no_time_passes_is_an_error(flow, monkeypatch):
    monkeypatch.setattr(limits, "JUMPS_PER_INSTANT", 1_000)
    with pytest.raises(ModelError, match="1,000 jumps while no time passed"):
        simulate(model_of(flow), until=1)


def test_a_loop_that_takes_time_may_go_on_for_ever(monkeypatch):
    monkeypatch.setattr(limits, "JUMPS_PER_INSTANT", 10)
    model = model_of([once(), Delay(1, label="top"), lambda part, run: "top"])
    assert simulate(model, until=100).time == 100
