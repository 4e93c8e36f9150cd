import pytest
from hypothesis import given
from hypothesis import strategies as st

from shopfloor import Create, Delay, Label, Pending, QueSeize, Release, Run, exponential, simulate
from tests.support.blocks import log, mark, model_of, once, times


def user(name, at, wants, keeps, priority=0):
    return [once(at), QueSeize(wants, priority=priority), mark(name), Delay(keeps), Release(wants)]


def starts(model):
    return {name: time for time, name, _ in log(simulate(model).run)}


def test_two_servers_first_come_first_served():
    flow = [Create(every=1, first=0, limit=4), QueSeize("s"), mark("in"), Delay(5), Release("s")]
    result = simulate(model_of(flow, s=2))
    assert log(result.run) == [(0, "in", 1), (1, "in", 2), (5, "in", 3), (6, "in", 4)]
    assert result.utilization["s"] == pytest.approx(20 / 22)
    assert result.queues["s"] == pytest.approx(6 / 11)


def test_several_resources_are_seized_together_or_not_at_all():
    model = model_of(
        user("a", 0, "a", 10), user("both", 1, ["a", "b"], 1), user("b", 2, "b", 9), a=1, b=1
    )
    assert starts(model) == {"a": 0, "b": 2, "both": 11}


def test_freed_units_go_to_the_first_request_that_they_satisfy():
    model = model_of(
        user("long", 0, "p", 10),
        user("short", 0, {"p": 2}, 5),
        user("three", 1, {"p": 3}, 1),
        user("one", 2, "p", 1),
        user("another", 3, "p", 1),
        p=3,
    )
    assert starts(model) == {"long": 0, "short": 0, "one": 5, "another": 5, "three": 10}


def test_the_higher_priority_goes_first_and_equals_keep_their_order():
    priorities = {"first": 0, "plain": 0, "low": -1, "high": 2, "also high": 2, "late": 0}
    flows = (user(name, at, "s", 10, rank) for at, (name, rank) in enumerate(priorities.items()))
    assert list(starts(model_of(*flows, s=1))) == [
        "first", "high", "also high", "plain", "late", "low",
    ]  # fmt: skip


def test_resource_and_priority_may_be_functions():
    def side(part, run):
        return "ab"[part.id % 2]

    seize = QueSeize(side, priority=lambda part, run: part.id)
    flow = [Create(every=0, limit=6), seize, mark("in"), Delay(1), Release(side)]
    run = simulate(model_of(flow, a=1, b=1)).run
    assert {number: time for time, _, number in log(run)} == {1: 0, 2: 0, 5: 1, 6: 1, 3: 2, 4: 2}


def test_the_end_of_a_flow_releases_what_is_held():
    flow = [Create(every=0, limit=2), QueSeize("s"), QueSeize("s"), mark("in"), Delay(3)]
    assert times(simulate(model_of(flow, s=2)).run, "in") == [0, 3]


@pytest.mark.parametrize("wants", ["a", ["a", "b"]])
def test_an_abandoned_request_leaks_nothing(wants):
    model = model_of(
        user("holder", 0, "a", 10),
        [once(1), QueSeize(wants, label="line"), mark("never")],
        [once(4), lambda _, run: run.dispose(run.waiting("line")[0])],
        user("next", 5, ["a", "b"], 2),
        a=1,
        b=1,
    )
    result = simulate(model)
    assert [(time, name) for time, name, _ in log(result.run)] == [(0, "holder"), (10, "next")]
    assert result.queues["a"] == pytest.approx((3 + 5) / 12)
    assert [resource.free for resource in result.run.resources.values()] == [1, 1]


def test_a_request_abandoned_in_the_instant_of_its_grant_leaks_nothing():
    def choose(part, run):
        part.attrs["heir"] = run.waiting("line")[0]

    def send_away(part, run):
        run.dispose(part.attrs["heir"])

    model = model_of(
        [once(), QueSeize("s"), Delay(5), choose, Release("s"), send_away],
        [Create(every=1, limit=2), QueSeize("s", label="line"), mark("in")],
        s=1,
    )
    run = simulate(model).run
    assert (log(run), run.resources["s"].free) == ([(5, "in", 3)], 1)


WANTS = st.dictionaries(st.sampled_from("abc"), st.integers(1, 2), min_size=1)


@given(st.lists(st.tuples(WANTS, st.integers(-1, 1)), min_size=1, max_size=4), st.integers(0, 999))
def test_units_are_conserved_and_nobody_waits_for_what_is_free(requests, seed):
    def evict(_, run):
        if everyone := run.entities():
            run.dispose(everyone[int(run.draw("whom", exponential(9))) % len(everyone)])

    flows = [
        [
            Create(every=exponential(1), limit=12),
            QueSeize(wants, priority=priority),
            Pending("m", "process", takes=exponential(2)),
            Release(wants),
            Label(f"end {number}"),
        ]
        for number, (wants, priority) in enumerate(requests)
    ]
    run = Run(model_of(*flows, [Create(every=2, limit=6), evict], a=2, b=2, c=3), seed=seed)
    while run.upcoming():
        run.advance(run.next_time())
        for name, resource in run.resources.items():
            held = sum(entity.held.get(name, 0) for entity in run.entities())
            assert 0 <= resource.free == resource.capacity - held
            assert resource.waiting.value == len(resource.queue)
        for entity in run.parked():
            assert any(units > run.resources[name].free for name, units in entity.wait[2])
    assert not run.entities()
