"""Work that is done in slices must leave the floor deciding as if one step had done it all."""

import json
from itertools import pairwise

import pytest

from controller.errors import Refused
from controller.kernel.forking import fork
from controller.kernel.messages import CONTINUE, Action, Busy, Done
from controller.kernel.run import Run
from controller.kernel.snapshot import restore, save
from controller.kernel.step import step
from models.build import build_model
from models.plant.reader import parse_plant
from tests.support.random_cells import KINDS, POLICIES, random_plant
from tests.support.small_plants import LINE

SLICE = 2
SUPPLIED = """
time_unit = "s"
stations.mill = {}
parts.blank = {}
parts.housing = { needs = { blank = 1 }, route = [{ station = "mill", time = 10 }] }
supply.blank = {}
"""


def model_of(text):
    return build_model(parse_plant(text, trusted=True))


def orders(count, **more):
    return [{"id": f"O-{number}", "part": "housing"} | more for number in range(count)]


def begin(text, given):
    run = Run(model_of(text), live=True)
    assert not step(run, 0, [Action("orders", {"orders": given}, at_once=SLICE)]).refusals
    return run


def slices(run, gap=0.0):
    outputs = []
    while run.model.has_bulk_work(run):
        outputs.append(step(run, run.now + gap, [Action(CONTINUE, at_once=SLICE)]))
    return outputs


def job_numbers(outputs):
    return [command.args[1] for output in outputs for command in output.commands]


def played(model, script, at_once):
    """The commands and the ends of jobs. The run is saved and restored before some slices."""
    run, outputs, script, count = Run(model), [], list(script), 0
    while (time := min([run.next_time(), *(at for at, _, _ in script[:1])])) < 150:
        actions = [script.pop(0)] if script and script[0][0] == time else []
        outputs.append(
            step(run, time, [Action(*action[1:], at_once=at_once) for action in actions])
        )
        while model.has_bulk_work(run):
            if (count := count + 1) % 7 == 0:
                run = restore(model, json.loads(json.dumps(save(run))), edited=False)
            outputs.append(step(run, time, [Action(CONTINUE, at_once=at_once)]))
    assert count or not at_once
    commands = [(c.time, c.resource, c.op, c.args) for out in outputs for c in out.commands]
    jobs = [(n.time, *n.data.values()) for out in outputs for n in out.notes if n.kind == "job"]
    return sorted(commands), sorted(jobs)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_slices_give_the_commands_of_one_step(seed, kind, policy):
    text, given = random_plant(seed, kind, policy, extras=bool(seed))
    # The odd times meet no other event, which would be decided on before the slices.
    given = [
        order | {"id": f"{order['id']}/{release}", "release": release, "quantity": 4}
        for release in (None, 20.013)
        for order in given
    ]
    script = [
        (0, "orders", {"orders": given}),
        (3.007, "drain", {"on": True}),
        (9.001, "drain", {"on": False}),
        (12.003, "cancel", {"order": given[0]["id"]}),
    ]
    model = model_of(text)
    assert played(model, script, SLICE) == played(model, script, 0)


@pytest.mark.parametrize(
    ("rule", "last", "first_job"),
    [
        ("fifo", {}, 1),
        ("lifo", {}, 1),  # they all came at the same time, so the lowest number wins
        ("fifo", {"priority": 1}, 9),
        ("edd", {"due": 5}, 9),
    ],
)
def test_nothing_starts_before_the_last_slice_though_time_passes(rule, last, first_job):
    given = orders(9, due=100)
    given[-1] |= last
    outputs = slices(begin(f'{LINE}[control]\ndispatch = "{rule}"', given), gap=0.5)
    assert (job_numbers(outputs[:-1]), job_numbers(outputs[-1:])) == ([], [first_job])


def test_older_jobs_go_on_between_the_slices():
    run = begin(LINE, [{"id": "old", "part": "housing", "quantity": 2}])
    step(run, 1, [Action("orders", {"orders": orders(9, priority=5)}, at_once=SLICE)])
    for _ in range(7):  # some of the new jobs have joined a queue
        step(run, 1, [Action(CONTINUE, at_once=SLICE)])
    answer = step(run, 2, [Done(1)])
    assert [(command.resource, command.args[1]) for command in answer.commands] == [
        ("mill.1", 2),
        ("bench.1", 1),
    ]
    assert run.model.has_bulk_work(run)


@pytest.mark.parametrize(
    "given", [orders(20), orders(1, quantity=20), orders(20, release=5), orders(4, quantity=5)]
)
def test_no_step_makes_or_queues_more_jobs_than_a_slice(given):
    run, made, queued = begin(LINE, given), [0], [0]
    while run.model.has_bulk_work(run) or run.upcoming():
        time = run.now if run.model.has_bulk_work(run) else run.next_time()
        step(run, time, [Action(CONTINUE, at_once=SLICE)])
        made.append(len(run.state.jobs))
        queued.append(run.state.stations["mill"].wip.value)
    for counts in (made, queued):
        assert counts[-1] == 20
        assert max(after - before for before, after in pairwise(counts)) <= SLICE


def test_a_large_cancel_withdraws_in_slices_and_starts_none_of_the_jobs():
    run = begin(LINE, orders(1, quantity=20))
    slices(run)
    cancel = step(run, 1, [Action("cancel", {"order": "O-0"}, at_once=SLICE)])
    outputs = [cancel, step(run, 2, [Done(1)]), *slices(run)]
    withdrawn = [sum(note.kind == "job" for note in output.notes) for output in outputs]
    assert (sum(withdrawn), max(withdrawn), job_numbers(outputs)) == (19, SLICE, [1])


def test_a_large_delivery_comes_in_slices():
    run = begin(SUPPLIED, orders(1, quantity=2))
    step(run, 1, [Action("receive", {"part": "blank", "quantity": 9}, at_once=SLICE)])
    assert len(slices(run)) >= 5
    assert (run.state.stores["blank"].stock.value, len(run.tasks)) == (7, 1)


def test_an_action_on_all_jobs_waits_for_the_slices():
    run = begin(LINE, orders(9))
    refusals = step(run, 0, [Action("drain", {"on": True}, at_once=SLICE)]).refusals
    assert (type(refusals[0]), run.state.draining) == (Busy, False)
    assert not run.model.deadlocked(run)
    assert not run.model.finished(run)


@pytest.mark.parametrize("done", range(10))
def test_a_fork_and_an_edit_in_the_middle_lose_no_job(done):
    run = begin(LINE, orders(9))
    for _ in range(done):
        step(run, 0, [Action(CONTINUE, at_once=SLICE)])
    edited = restore(model_of(f'{LINE}[control]\ndispatch = ["spt", "lifo"]'), save(run))
    for twin in (fork(run), fork(edited)):
        twin.advance(1000)
        assert twin.state.stores["housing"].counts.completed == 9


def test_an_edit_cannot_remove_the_part_of_an_order_that_is_not_booked_yet():
    saved = save(begin(LINE, orders(9)))
    with pytest.raises(Refused, match="order 'O-0' needs it"):
        restore(model_of(LINE.replace("housing", "cover")), saved)


def test_an_edit_during_sliced_work_can_remove_an_unused_station_under_look_ahead():
    text = SUPPLIED + 'control.look_ahead = { objective = "makespan" }\n'
    run = begin(text + "stations.spare = {}\n", orders(6))
    assert run.model.has_bulk_work(run)
    run = restore(model_of(text), json.loads(json.dumps(save(run))))
    slices(run)
    assert len(run.state.jobs) == 6
