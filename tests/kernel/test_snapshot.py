import json
from collections import deque
from dataclasses import dataclass, field, make_dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.kernel import snapshot
from controller.kernel.codec import stored_as
from controller.kernel.messages import Done, Resolve, Stopped
from controller.kernel.step import step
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
    Refused,
    Release,
    Run,
    exponential,
    fork,
    gamma,
    geometric,
    restore,
    save,
    simulate,
    uniform,
)
from tests.support.blocks import log, mark, model_of, once, through_json, times


def busy_shop():
    """Every block, and every way to wait."""

    def choose(part, run):
        part.attrs["passes"] = int(run.draw("passes", geometric(2)))
        part.attrs["alarm"] = run.duplicate(part, "alarm")
        part.attrs["alarm"].attrs["for"] = part
        run.level("inside", len(run.entities()))

    def give_up(alarm, run):
        if alarm.attrs["for"] in run.waiting("line"):
            run.insert(alarm.attrs["for"], "out")

    def interrupt(crew, run):
        crew.attrs["stopped"] = run.waiting("cut")
        for part in crew.attrs["stopped"]:
            run.pause(part)

    model = Model("shop", resources={"mill": 2, "tool": 3})
    model.subroutine(
        "pass",
        lambda part, run: None if part.params["left"] else "passed",
        QueSeize("tool"),
        Pending(
            "mill",
            "cut",
            takes=exponential(1),
            overdue_after=1,
            on_overdue=mark("late"),
            label="cut",
        ),
        Release("tool"),
        GoSub("pass", left=lambda part, run: part.params["left"] - 1),
        Label("passed"),
    )
    model.flow(
        Create(every=exponential(1)),
        choose,
        QueSeize("mill", "tool", priority=lambda part, run: part.id % 3, label="line"),
        GoSub("pass", left=lambda part, run: part.attrs["passes"]),
        Release("mill", "tool"),
        Pending("washer", "wash", takes=gamma(shape=0.7, scale=1)),
        Hold("truck"),
        Label("out"),
        mark("out"),
        lambda part, run: run.tally("time", run.now - part.created),
    )
    model.flow(Delay(lambda alarm, run: uniform(1, 5), label="alarm"), give_up)
    model.flow(Create(every=4, limit=9), lambda truck, run: run.signal("truck", 3))
    model.flow(
        Create(every=7),
        interrupt,
        Delay(uniform(0, 3)),
        lambda crew, run: [run.resume(part) for part in crew.attrs["stopped"]],
    )
    return model


def outcome(run):
    result = simulate(run, until=50)
    return log(run), result.tallies, result.levels, result.utilization, result.queues


@given(st.integers(0, 999), st.lists(st.tuples(st.floats(0, 50), st.booleans()), max_size=4))
def test_a_run_saved_or_forked_at_any_moments_goes_on_identically(seed, moments):
    run = Run(busy_shop(), seed=seed)
    for time, forked in sorted(moments):
        run.advance(time)
        run = fork(run) if forked else through_json(run, busy_shop())
    straight = outcome(Run(busy_shop(), seed=seed))
    assert outcome(run) == straight
    assert len(straight[0]) > 20


def test_saving_changes_nothing_and_a_restored_run_saves_the_same():
    run = simulate(busy_shop(), until=22).run
    assert save(through_json(run)) == save(run)
    assert outcome(run) == outcome(Run(busy_shop()))


def test_a_fork_shares_nothing_and_a_seed_gives_it_another_future():
    run = simulate(busy_shop(), until=20).run
    before, past = save(run), list(log(run))
    same, other, other_again = (outcome(fork(run, seed=seed)) for seed in (None, 1, 1))
    assert save(run) == before
    assert same != other == other_again
    assert other[0][: len(past)] == past


def test_a_restored_live_run_sends_nothing_again():
    run = Run(model_of([Create(0, limit=2), Pending("m", "cut", takes=1), mark("out")]), live=True)
    step(run, 0)
    step(run, 1, [Stopped(2, "fault", 5)])
    run = through_json(run)
    assert step(run, 2, [Done(1)]).commands == []
    assert [command.task for command in step(run, 3, [Resolve(2, "retry")]).commands] == [3]
    assert log(run) == [(2, "out", 1)]


@dataclass(frozen=True)
class Task:  # the kernel has a Task too
    name: str


def test_plain_data_comes_back_with_what_it_shares():
    run = Run(Model("data", records=[Task]))
    shared, loop = [1], []
    loop.append(loop)
    plain = {1: (2.5, None), (1, "a"): float("inf"), "q": deque([True, 10**30]), "t": uniform(1, 2)}
    run.state = {"plain": plain, "a": shared, "b": shared, "loop": loop}
    run.state["part"] = run.create(times={Task("mill"): shared})
    state = through_json(run).state
    assert state["plain"] == plain
    assert state["a"] is state["b"] is state["part"].attrs["times"][Task("mill")]
    assert state["loop"][0] is state["loop"]


def test_a_long_chain_of_entities_needs_no_recursion():
    run = Run(Model("chain"))
    run.state["last"] = None
    for _ in range(3_000):
        run.state["last"] = run.create(before=run.state["last"])
    assert through_json(run).state["last"].attrs["before"].id == 2_999


@pytest.mark.parametrize("value", [{1}, len, Task("unlisted"), object()])
def test_what_is_not_plain_data_is_refused_by_name(value):
    run = Run(Model("data"))
    run.state["odd"] = value
    with pytest.raises(ModelError, match=f"cannot be saved with a {type(value).__name__}"):
        save(run)


def test_a_record_must_declare_its_fields():
    with pytest.raises(BadInput, match="Records are dataclasses"):
        Model("data", records=[type("Plain", (), {})])


def test_a_field_added_to_a_record_takes_its_default():
    run = Run(Model("data", records=[Task]))
    run.state["task"] = Task("mill")
    grown = make_dataclass("Task", ["name", ("tries", int, field(default=3))])
    assert through_json(run, Model("data", records=[grown])).state["task"] == grown("mill", 3)


def test_a_renamed_record_is_read_and_written_under_its_stored_names():
    before = make_dataclass("Tray", ["fill", "lid"])
    after = stored_as("Tray", level="fill")(make_dataclass("Pallet", ["level", "lid"]))
    run = Run(Model("trays", records=[before]))
    run.state = before(3, "open")
    saved = snapshot.save(run)
    restored = snapshot.restore(Model("trays", records=[after]), saved)
    assert restored.state == after(level=3, lid="open")
    assert snapshot.save(restored) == saved


def test_a_record_keeps_its_name_when_the_kernel_gains_one_like_it(monkeypatch):
    own = make_dataclass("Beta", ["name"])
    run = Run(Model("data", records=[own]))
    run.state["beta"] = own("mine")
    saved = save(run)
    monkeypatch.setattr(snapshot, "RECORDS", (*snapshot.RECORDS, make_dataclass("Beta", ["name"])))
    assert restore(run.model, saved).state["beta"] == own("mine")


def test_a_run_of_an_older_format_is_upgraded(monkeypatch):
    run = Run(Model("data"))
    saved = save(run)
    monkeypatch.setattr(snapshot, "FORMAT", saved["format"] + 1)
    monkeypatch.setitem(snapshot.UPGRADES, saved["format"], lambda old: old | {"seed": 7})
    assert restore(run.model, saved).streams.seed == 7


def test_an_entity_that_was_sent_to_a_function_outlives_its_renaming():
    def model(step):
        built = Model("sent")
        built.flow(Delay(1), Label("here"), step, mark("out"))
        return built

    def first_name(entity, run):
        pass

    run = Run(model(first_name))
    run.insert(run.create(), "here")
    run = through_json(run, model(lambda entity, run: None))
    assert times(simulate(run).run, "out") == [0]


def line(*, before=(), work=None, after=(), servers=1):
    model = Model("line", resources={"s": servers} if servers else {})
    seize = [QueSeize("s", label="line")] if servers else [Delay(0, label="line")]
    model.subroutine("work", *before, *seize, work or Delay(10), *after)
    model.flow(Create(every=0, limit=2), *before, GoSub("work"), mark("out"), name="parts")
    return model


@pytest.mark.parametrize(
    ("edit", "out"),
    [
        ({}, [10, 20]),
        ({"before": [mark("new"), Pending("m", "x", takes=1)]}, [10, 20]),
        ({"work": Delay(1)}, [10, 11]),
        ({"after": [Pending("m", "wash", takes=2)]}, [12, 24]),
        ({"servers": 2}, [10, 14]),
    ],
)
def test_a_saved_run_outlives_an_edit_of_the_model(edit, out):
    run = through_json(simulate(line(), until=4).run, line(**edit))
    assert times(simulate(run).run, "out") == out


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"work": Hold("other")}, "Delay block 'work: Delay', which is gone"),
        ({"before": [Delay(1)]}, "give its successor label='work: Delay'"),
        ({"servers": 0}, "QueSeize block 'line'"),
    ],
)
def test_an_edit_that_strands_an_entity_is_refused(edit, message):
    with pytest.raises(Refused, match=message):
        through_json(simulate(line(), until=4).run, line(**edit))


def test_the_label_that_a_refusal_asks_for_settles_it():
    edited = line(before=[Delay(1)], work=Delay(10, label="work: Delay"))
    run = through_json(simulate(line(), until=4).run, edited)
    assert times(simulate(run).run, "out") == [10, 20]


def test_capacity_in_use_cannot_be_taken_away():
    with pytest.raises(Refused, match="needs 2 of 's', and the model has 1"):
        through_json(simulate(line(servers=2), until=4).run, line())


def test_a_finished_create_that_is_renamed_does_not_make_its_parts_again():
    run = simulate(model_of([once(), mark("made")])).run
    with pytest.raises(Refused, match="would start from the beginning"):
        through_json(run, model_of([Create(0, limit=1, label="renamed"), mark("made")]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(format=2), "Upgrade Shopfloor"),
        (lambda saved: saved.pop("format"), "not a saved run"),
        (lambda saved: saved["run"].pop("calendar"), "damaged"),
        (lambda saved: saved["records"].pop(), "damaged"),
        (lambda saved: saved["records"].append(["Popen"]), "Popen, which the model does not"),
    ],
)
def test_damaged_data_is_refused(damage, message):
    saved = json.loads(json.dumps(save(simulate(line(), until=4).run)))
    damage(saved)
    with pytest.raises(Refused, match=message):
        restore(line(), saved)
