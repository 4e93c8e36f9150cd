import pytest

from shopfloor import (
    BadInput,
    Create,
    Delay,
    GoSub,
    Hold,
    Label,
    Model,
    ModelError,
    Pending,
    QueSeize,
    Release,
    ReturnTo,
    Run,
    exponential,
    simulate,
)
from tests.support.blocks import log, mark, model_of, once, times


@pytest.mark.parametrize(
    ("create", "born"),
    [
        (Create(every=3), [3, 6, 9]),
        (Create(every=3, first=1), [1, 4, 7, 10]),
        (Create(every=3, limit=2), [3, 6]),
        (Create(every=0, limit=3), [0, 0, 0]),
        (Create(every=lambda part, run: run.now + 1), [1, 3, 7]),
    ],
)
def test_create(create, born):
    assert times(simulate(model_of([create, mark("born")]), until=10).run, "born") == born


def test_delays_and_pendings_add_up():
    model = model_of(
        [
            Create(every=1, limit=2),
            Delay(lambda part, run: 10 / part.id),
            Pending("lathe", "process", takes=0.5),
            mark("out"),
        ]
    )
    assert log(simulate(model).run) == [(7.5, "out", 2), (11.5, "out", 1)]


def test_events_of_one_instant_keep_the_order_in_which_they_were_scheduled():
    model = model_of([once(1), Delay(4), mark("second")], [once(0), Delay(5), mark("first")])
    assert [name for _, name, _ in log(simulate(model).run)] == ["first", "second"]


def test_a_step_jumps_to_the_label_that_it_returns():
    def again(part, run):
        part.attrs["laps"] = part.attrs.get("laps", 0) + 1
        return "lap" if part.attrs["laps"] < 3 else "out"

    model = model_of([once(), Delay(2, label="lap"), again, mark("no"), Label("out"), mark("out")])
    assert log(simulate(model).run) == [(6, "out", 1)]


def test_a_signal_lets_so_many_go_in_their_order():
    model = model_of(
        [Create(every=1, limit=3), Hold("gate"), mark("through")],
        [
            once(5),
            lambda _, run: run.signal("gate", 2),
            Delay(1),
            lambda _, run: run.signal("gate"),
        ],
    )
    assert log(simulate(model).run) == [(5, "through", 1), (5, "through", 2), (6, "through", 3)]


def test_proceed_lets_a_chosen_one_go():
    model = model_of(
        [Create(every=1, limit=3), Hold("gate", idle=True), mark("through")],
        [once(5), lambda _, run: run.proceed(run.waiting("gate")[1])],
    )
    run = simulate(model).run
    assert log(run) == [(5, "through", 2)]
    assert [part.id for part in run.waiting("gate")] == [1, 3]


def test_many_entities_recurse_in_one_subroutine_at_once():
    model = Model("polishing")
    model.subroutine(
        "polish",
        lambda part, run: "smooth" if part.params["passes"] == 0 else None,
        Delay(2, label="pass"),
        GoSub("polish", passes=lambda part, run: part.params["passes"] - 1),
        Label("smooth"),
        ReturnTo(),
    )
    model.flow(Create(every=1), GoSub("polish", passes=3), mark("done"))
    run = simulate(model, until=10.5).run
    assert log(run) == [(7, "done", 1), (8, "done", 2), (9, "done", 3), (10, "done", 4)]
    inside = {part.id: (len(part.stack), part.params["passes"]) for part in run.waiting("pass")}
    assert inside == {5: (3, 1), 6: (3, 1), 7: (2, 2), 8: (2, 2), 9: (1, 3), 10: (1, 3)}


def test_the_callers_params_come_back():
    """The Towers of Hanoi need theirs after each call, and take 2^n - 1 moves."""

    def fewer(part, run):
        return part.params["discs"] - 1

    model = Model("Hanoi")
    model.subroutine(
        "move",
        lambda part, run: None if part.params["discs"] else "moved",
        GoSub("move", discs=fewer),
        Delay(1),
        lambda part, run: part.attrs.setdefault("moves", []).append(part.params["discs"]),
        GoSub("move", discs=fewer),
        Label("moved"),
    )
    model.flow(Create(every=0.25, first=0, limit=4), GoSub("move", discs=3), Hold("end", idle=True))
    result = simulate(model)
    assert result.time == 7.75
    assert [
        (part.attrs["moves"], part.params, part.stack) for part in result.run.waiting("end")
    ] == [([1, 2, 1, 3, 1, 2, 1], {}, [])] * 4


def test_a_call_cannot_change_the_list_that_the_model_gave_it():
    model = Model("lists")
    model.subroutine("eat", lambda part, run: run.tally("eaten", part.params["food"].pop()))
    model.flow(Create(every=1, limit=3), GoSub("eat", food=[1, 2]))
    assert simulate(model).tallies["eaten"].mean == 2


def test_stop_ends_the_run_after_its_instant():
    model = model_of([once(3), lambda _, run: run.stop()], [Create(every=1), mark("born")])
    result = simulate(model, until=100)
    assert (result.time, times(result.run, "born")) == (3, [1, 2, 3])


def waits_like_simpy(part, run):
    yield 1


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda: [Delay(-1)], "A time must be a number from 0 up"),
        (lambda: [Delay("3")], "A time must be a number from 0 up"),
        (lambda: [Delay], "lacks its brackets"),
        (lambda: ["text"], "neither a block nor a function"),
        (lambda: [waits_like_simpy], "waits_like_simpy cannot yield"),
        (lambda: [Delay(1), Create(every=1)], "Create must come first"),
        (lambda: [Create(every=0)], "would never let time pass"),
        (lambda: [Create(every=1, limit=0)], "whole number from 1"),
        (lambda: [Label("a"), Delay(1, label="a")], "'a' names two places"),
        (lambda: [QueSeize("sever")], "Did you mean 'server'"),
        (lambda: [QueSeize({"server": 2})], "Ask for 1 to 1"),
        (lambda: [Release()], "needs the name of a resource"),
        (lambda: [GoSub("nowhere")], "no subroutine 'nowhere'"),
        (lambda: [Pending("a", "b", takes=1, on_fault="gone")], "no label 'gone'"),
        (lambda: [Pending("a", "b", takes=1, args=[70_000])], "from 0 to 65535"),
        (lambda: [Pending("a", "b", takes=1, machine=0)], "number must be a whole number from 1"),
    ],
)
def test_a_bad_model_is_refused_before_it_runs(steps, message):
    with pytest.raises(BadInput, match=message):
        Run(model_of(steps(), server=1))


def test_a_model_that_has_run_cannot_change():
    model = model_of([once()])
    simulate(model)
    with pytest.raises(BadInput, match="cannot change"):
        model.flow(once())


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda part, run: 1 / 0, "at time 2, entity 1 at 'flow 1: <lambda>': ZeroDivisionError"),
        (lambda part, run: "strat", "no label 'strat'. Did you mean 'start'"),
        (lambda part, run: run.signal("start"), "no Hold 'start'"),
        (lambda part, run: run.remove(part), "return a label"),
        (Delay(lambda part, run: -1), "A time must be a number from 0 up"),
        (Delay(lambda part, run: float("nan")), "A time must be a number from 0 up"),
        (ReturnTo(), "no GoSub to return to"),
        (Release("server"), "releases 1 of 'server' but holds 0"),
    ],
)
def test_a_mistake_in_a_run_says_when_and_where(step, message):
    with pytest.raises(ModelError, match=message):
        simulate(model_of([once(2), Label("start"), step], server=1))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({}, "makes entities for ever"),
        ({"until": -1}, "finite time from 0"),
        ({"until": float("nan")}, "finite time from 0"),
        ({"until": 5, "warmup": 5}, "between 0 and until"),
    ],
)
def test_times_that_make_no_run(times, message):
    with pytest.raises(BadInput, match=message):
        simulate(model_of([Create(every=exponential(1))]), **times)
