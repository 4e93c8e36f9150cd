from statistics import mean

import pytest

from controller.kernel.step import step
from shopfloor import Create, Delay, Model, Pending, Run, exponential, fork, simulate, uniform

SEEDS = range(600)


def one_wait(block):
    model = Model("one wait")
    model.flow(Create(every=1, first=0, limit=1), block)
    return model


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    "block", [Delay(uniform(10, 20)), Pending("mill", "process", takes=uniform(10, 20))]
)
def test_a_wait_under_way_gets_an_end_that_fits_how_long_it_has_lasted(block, live):
    runs = (Run(one_wait(block), seed=seed, live=live) for seed in SEEDS)
    run = next(run for run in runs if step(run, 16) and run.entities())
    ends = [simulate(fork(run, seed=seed)).time for seed in SEEDS]
    assert 16 <= min(ends) < 16.1
    assert mean(ends) == pytest.approx(18, abs=4 * (4 / 12**0.5) / len(SEEDS) ** 0.5)


def test_forks_of_runs_that_differ_only_in_their_future_are_alike():
    model = one_wait(Delay(uniform(10, 20)))
    one, other = (simulate(model, until=5, seed=seed).run for seed in (1, 2))
    assert simulate(fork(one)).time != simulate(fork(other)).time
    assert simulate(fork(one, seed=9)).time == pytest.approx(simulate(fork(other, seed=9)).time)


def test_the_next_arrival_and_a_paused_clock_are_drawn_again_too():
    model = Model("arrivals")
    model.flow(Create(every=exponential(50), limit=2), Delay(uniform(100, 200), label="wait"))
    run = Run(model)
    run.advance(run.next_time())
    run.pause(run.waiting("wait")[0])
    forks = [fork(run, seed=seed) for seed in SEEDS]
    waits = [twin.next_time() - run.now for twin in forks]
    assert mean(waits) == pytest.approx(50, abs=4 * 50 / len(SEEDS) ** 0.5)
    assert len({left for twin in forks for left, _ in twin.paused.values()}) == len(SEEDS)


def test_a_fork_of_a_live_run_makes_no_command_and_leaves_the_run_alone():
    run = Run(one_wait(Pending("mill", "process", takes=5)), live=True)
    step(run, 2)
    twin = fork(run)
    assert (simulate(twin).time, twin.commands) == (5, None)
    assert (list(run.tasks), run.now, run.upcoming()) == ([1], 2, 0)
