"""Joining instructions into chains changes neither their order nor the place of an error."""

import pytest

from controller.kernel.repeat import Repeat
from shopfloor import Create, Delay, Hold, Label, ModelError, QueSeize, exponential, simulate
from tests.support.blocks import log, mark, model_of, once, through_json, times


def test_each_step_of_a_very_long_flow_runs_once_and_in_order():
    run = simulate(model_of([once(), *(mark(number) for number in range(100))])).run
    assert [name for _, name, _ in log(run)] == list(range(100))


@pytest.mark.parametrize("place", [0, 1, 30, 31, 32, 33, 70])
def test_an_error_names_its_own_step(place):
    def wrong(entity, run):
        raise KeyError("x")

    model = model_of([once(), *(mark(number) for number in range(place)), wrong, mark("after")])
    with pytest.raises(ModelError, match="entity 1 at 'flow 1: wrong': KeyError"):
        simulate(model)


@pytest.mark.parametrize("result", [-1, 0, 1, 99, True, False, ["out"]])
def test_a_result_that_is_no_text_is_ignored(result):
    model = model_of([once(), lambda entity, run: result, mark("next"), Label("out")])
    assert times(simulate(model).run, "next") == [0]


def test_a_label_is_never_read_as_code():
    label = "{at}'\"\n1 / 0"
    run = simulate(model_of([once(), mark("in"), Hold(label, idle=True)])).run
    assert [entity.id for entity in run.waiting(label)] == [1]


def test_the_end_of_a_chain_releases_what_the_entity_holds():
    flow = [Create(every=1, limit=2), QueSeize("crane"), Delay(5), mark("out")]
    assert times(simulate(model_of(flow, crane=1)).run, "out") == [6, 11]


def test_repeat_continues_a_run_that_was_saved_with_create():
    every = exponential(1)
    old = model_of([Create(every, simulated=True, label="demand"), mark("asked")])
    new = model_of([Repeat(every, mark("asked"), label="demand")])
    whole = simulate(old, until=50).run
    continued = simulate(through_json(simulate(old, until=20).run, new), until=50).run
    assert times(continued, "asked") == times(whole, "asked")
    assert continued.born == whole.born > 30
