import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.kernel.messages import Action, Command, Done, Overdue, Resolve, Stopped
from controller.kernel.step import step
from shopfloor import (
    BadInput,
    Create,
    Delay,
    Label,
    ModelError,
    Pending,
    QueSeize,
    Release,
    Run,
    exponential,
    fork,
    simulate,
    uniform,
)
from tests.support.blocks import log, mark, model_of, once, times


def cutting(*, live=True, **options):
    """A run whose entity 1 holds the lathe, and has sent task 1 at time 0."""
    model = model_of(
        [
            once(),
            QueSeize("lathe"),
            Label("clamp"),
            mark("clamped"),
            Pending("lathe", "cut", takes=10, label="cut", **options),
            mark("cut"),
            Release("lathe"),
        ],
        [Label("mend"), lambda part, run: run.tally("code", part.params["fault"])],
        lathe=1,
    )
    run = Run(model, live=live)
    assert step(run, 0).commands == [Command(1, 0, "lathe", 1, "cut", (0, 1, 1))]
    return run


def test_in_control_only_the_device_ends_a_pending():
    run = cutting()
    assert step(run, 500).commands == []
    assert (times(run, "cut"), list(run.tasks), run.next_time()) == ([], [1], math.inf)
    step(run, 600, [Done(1)])
    assert (times(run, "cut"), run.tasks) == ([600], {})


def test_a_timed_event_happens_at_its_own_time_however_late_the_step():
    order = Pending("mill", "cut", takes=1, machine=2, args=lambda part, run: [7, part.id])
    run = Run(model_of([once(1), Delay(2), order]), live=True)
    assert step(run, 50).commands == [Command(1, 3, "mill", 2, "cut", (7, 1))]
    assert (run.now, run.model.devices) == (50, {"mill": 2})


def test_a_stop_leaves_no_event_behind_the_clock_of_a_step():
    run = Run(model_of([Create(every=1, limit=3), mark("born"), lambda _, run: run.stop()]))
    step(run, 10)
    assert (run.now, times(run, "born")) == (10, [1, 2, 3])


def test_a_simulated_create_makes_nothing_in_control():
    model = model_of([Create(every=1, simulated=True), mark("born")])
    run = Run(model, live=True)
    step(run, 2)
    assert log(run) == []
    assert times(simulate(fork(run), until=4).run, "born") == [3, 4]


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("reason", ["fault", "doubt", "cancelled"])
def test_a_stopped_task_waits_for_a_decision(reason, live):
    run = cutting(live=live)
    step(run, 1, [Stopped(1, reason, 7)])
    assert step(run, 99).commands == []
    assert (run.tasks[1].stopped, run.tasks[1].code, times(run, "cut")) == (reason, 7, [])


@pytest.mark.parametrize(("retry_from", "clamped"), [(None, [0]), ("clamp", [0, 2])])
def test_a_retry_is_a_new_task(retry_from, clamped):
    run = cutting(retry_from=retry_from)
    step(run, 1, [Stopped(1, "fault")])
    assert step(run, 2, [Resolve(1, "retry")]).commands == [
        Command(2, 2, "lathe", 1, "cut", (0, 1, 1))
    ]
    assert list(step(run, 3, [Done(1), Done(2)]).refusals) == [0]
    assert (times(run, "clamped"), times(run, "cut")) == (clamped, [3])


@pytest.mark.parametrize(("how", "cut"), [("done", [2]), ("scrap", [])])
def test_done_and_scrap_send_nothing_and_free_the_machine(how, cut):
    run = cutting()
    step(run, 1, [Stopped(1, "doubt")])
    assert step(run, 2, [Resolve(1, how)]).commands == []
    assert (times(run, "cut"), run.tasks, run.resources["lathe"].free) == (cut, {}, 1)


def test_on_fault_handles_a_fault_but_never_a_doubt():
    faulted, doubted = cutting(on_fault="mend"), cutting(on_fault="mend")
    step(faulted, 1, [Stopped(1, "fault", 42)])
    step(doubted, 1, [Stopped(1, "doubt")])
    assert (faulted.tallies["code"].mean, faulted.tasks) == (42, {})
    assert (doubted.tallies, list(doubted.tasks)) == ({}, [1])


def test_an_overdue_task_is_reported_once_and_goes_on():
    run = cutting(overdue_after=4, on_overdue=mark("late"))
    step(run, 4, [Overdue(1)])
    step(run, 5, [Overdue(1)])
    step(run, 12, [Done(1)])
    assert (times(run, "late"), times(run, "cut")) == ([4], [12])


@pytest.mark.parametrize(("limit", "late"), [(4, [4]), (10, []), (11, [])])
def test_a_simulated_task_is_overdue_too(limit, late):
    run = simulate(cutting(live=False, overdue_after=limit, on_overdue=mark("late"))).run
    assert (times(run, "late"), times(run, "cut")) == (late, [10])


def test_an_input_that_does_not_fit_is_refused_and_changes_nothing():
    run = cutting()
    misfits = [Done(9), Resolve(1, "retry"), Action("hold"), Stopped(9, "fault"), Overdue(9)]
    output = step(run, 1, misfits)
    assert (sorted(output.refusals), output.commands) == ([0, 1, 2, 3, 4], [])
    assert list(step(run, 2, [Done(1), Done(1)]).refusals) == [1]
    assert times(run, "cut") == [2]


def test_a_removed_entitys_machine_is_left_to_finish():
    run = cutting()
    run.dispose(run.waiting("cut")[0])
    assert list(run.tasks) == [1]
    assert step(run, 5, [Done(1)]).refusals == {}
    assert (run.tasks, times(run, "cut")) == ({}, [])


def test_an_entity_removed_in_the_instant_of_its_answer_leaves_no_task():
    model = model_of(
        [once(), Delay(5), lambda _, run: run.dispose(run.waiting("cut")[0])],
        [once(), Pending("lathe", "cut", takes=5, label="cut")],
    )
    run = Run(model, live=True)
    step(run, 0)
    step(run, 5, [Done(1)])
    assert run.tasks == {}


def test_a_command_that_no_plc_could_take_is_never_sent():
    run = Run(model_of([once(), Pending("m", "cut", takes=1, args=lambda *_: [-1])]), live=True)
    with pytest.raises(ModelError, match="whole numbers from 0 to 65535"):
        step(run, 0)


def test_a_live_run_is_simulated_only_as_a_fork():
    run = cutting()
    step(run, 4)
    with pytest.raises(BadInput, match="fork"):
        simulate(run)
    assert times(simulate(fork(run)).run, "cut") == [10]
    assert (times(run, "cut"), list(run.tasks)) == ([], [1])


def test_a_fork_draws_the_rest_of_a_task_given_how_long_it_has_run():
    run = Run(model_of([once(), Pending("m", "cut", takes=uniform(0, 10))]), live=True)
    step(run, 8)
    ends = [simulate(fork(run, seed=seed)).time for seed in range(100)]
    assert 8 <= min(ends) < max(ends) <= 10
    assert sum(ends) / 100 == pytest.approx(9, abs=0.2)


@given(st.lists(st.tuples(*[st.integers(1, 4)] * 3), min_size=1, max_size=3), st.randoms())
def test_control_gives_the_commands_of_the_simulation(flows, chance):
    """Whole times make many ties, and devices report theirs in any order."""
    takes = {f"op{number}": time for number, (_, time, _) in enumerate(flows)} | {"wash": 2}
    model = model_of(
        *(
            [
                Create(every=every, limit=4),
                QueSeize("s"),
                Pending("mill", f"op{number}", takes=time),
                Release("s"),
                Delay(rest),
                QueSeize("s"),
                Pending("washer", "wash", takes=2),
            ]
            for number, (every, time, rest) in enumerate(flows)
        ),
        s=2,
    )
    run, sent, ends = Run(model, live=True), [], {}
    while (now := min([run.next_time(), *ends.values()])) < math.inf:
        done = [Done(task) for task, end in ends.items() if end == now]
        chance.shuffle(done)
        commands = step(run, now, done).commands
        ends = {task: end for task, end in ends.items() if end > now}
        ends |= {command.task: command.time + takes[command.op] for command in commands}
        sent += commands
    assert len(sent) == 8 * len(flows)
    assert sent == step(Run(model), 1_000).commands


def test_listening_to_the_commands_changes_no_result():
    cut = Pending("m", "cut", takes=exponential(0.8))
    wash = Pending("w", "wash", takes=lambda part, run: uniform(0, part.id))
    model = model_of([Create(exponential(1)), QueSeize("s"), cut, wash, mark("out")], s=20)
    heard = Run(model)
    step(heard, 100)
    assert log(heard) == log(simulate(model, until=100).run) != []
