"""The rule `same-family` saves setups, and starves no job."""

import random

import pytest

from tests.support.rig import Rig, virtual
from tests.support.shops import order, part, shop, work
from tests.support.small_plants import simulated

PARTS = {name: part(("mill", 2, {"setup": 3})) for name in "abc"}


def plant(rule="same-family", parts=PARTS, **mill):
    return shop(parts, {"mill": mill}, control={"dispatch": rule})


def made(text, *orders):
    """Return the jobs of each machine, in their order."""
    jobs = {}
    for row in simulated(text, *orders)[1]:
        if row["kind"] == "process":
            jobs.setdefault(row["resource"], []).append(row["job"])
    return [jobs[name] for name in sorted(jobs)]


def test_a_campaign_has_the_jobs_that_came_until_its_setup_ended():
    """Job 4 comes during the first setup. Job 5 comes later, and so waits for b and c."""
    orders = order("a"), order("b"), order("a"), order("a", 3), order("a", 4), order("c", 1)
    assert made(plant(), *orders, order("b", 10)) == [[1, 3, 4, 2, 7, 6, 5]]


def test_a_further_rule_sorts_a_campaign():
    orders = order("a"), order("b", 1, due=1), order("a", due=9), order("a", due=5)
    assert made(plant(["same-family", "edd"]), *orders) == [[4, 3, 1, 2]]


def test_of_equal_waits_the_shortest_setup_goes_first():
    mill = {"set_up_for": "c", "setups": {"c": {"b": 1}}}
    assert made(plant(**mill), order("a", 5), order("b", 5), order("c", 5)) == [[3, 2, 1]]


def test_a_station_without_setups_takes_the_longest_wait():
    parts = {name: part(("mill", 2)) for name in "ab"}
    assert made(plant(parts=parts), order("a"), order("b"), order("a")) == [[1, 2, 3]]


def test_two_machines_keep_one_family_each():
    orders = [order(name, time) for time in range(0, 40, 2) for name in "ab"]
    assert made(plant(machines=2), *orders) == [list(range(1, 41, 2)), list(range(2, 41, 2))]


def test_a_new_family_does_not_take_the_machine_that_another_job_needs():
    orders = order("a"), order("b"), order("c", 10), order("a", 10)
    assert made(plant(machines=2), *orders) == [[1, 4], [2, 3]]


def test_a_second_machine_helps_a_family_that_has_much_more_work():
    """Nine jobs of a take 18, which is more than the job of b and two setups."""
    first, second = made(plant(machines=2), order("a", quantity=10), order("b"))
    assert (first[0], second[0]) == (1, 2)
    assert made(plant(machines=2), order("a", quantity=2), order("b")) == [[1, 2], [3]]


def start_of_the_other_family(text, stream):
    """Return when a job of b starts, which comes at time 5 among a stream of jobs of a and c."""
    return next(start for job, start, _ in work(text, order("b", 5), *stream) if job == 1)


@pytest.mark.parametrize("seed", range(30))
def test_a_job_starts_although_other_work_keeps_every_machine_busy(seed):
    """The mill has a backlog and a load of 100%. Its machines often end at the same instant."""
    rng = random.Random(seed)
    lots = rng.choice([{}, {"lot": 2}, {"lot": 2, "transfer": 1}])
    ahead = [("saw", 2)] * rng.randint(0, 1)
    parts = PARTS | {name: part(*ahead, ("mill", 2, {"setup": 2}), **lots) for name in "ac"}
    machines = rng.randint(1, 3)
    mill = {"machines": machines, **rng.choice([{}, {}, {"room": 3}])}
    stations = {"mill": mill, "saw": {"machines": 2 * machines}}
    text = shop(parts, stations, control={"dispatch": "same-family"})
    families, times = rng.choice(["a", "ac"]), [0, *range(0, 120, 4)] * machines
    stream = [order(rng.choice(families), time, quantity=2) for time in times]
    assert start_of_the_other_family(text, stream) < 80


def test_a_late_transfer_batch_does_not_lengthen_a_campaign():
    """Each lot's last piece comes with the next lot's first piece. The first lot ends at 10."""
    parts = PARTS | {"a": part(("saw", 4), ("mill", 2), lot=2, transfer=1)}
    text = shop(parts, {"saw": {"machines": 2}}, control={"dispatch": "same-family"})
    stream = [order("a", time, quantity=2) for time in range(0, 40, 4)]
    assert start_of_the_other_family(text, stream) == 10 + 3


def test_least_setup_starves_that_job():
    stream = [order("a", time) for time in range(100)]
    assert start_of_the_other_family(plant("least-setup"), stream) == 3 + 200 + 3
    # Jobs of a came at 0 to 3 for the first campaign, and at 4 and 5 before the job of b.
    assert start_of_the_other_family(plant(), stream) == 3 + 2 * 12 + 3


@virtual
async def test_a_campaign_survives_a_kill(tmp_path):
    rig = await Rig(tmp_path, plant()).started()
    await rig.order(("1", "a"), ("2", "b"), ("3", "a"), ("4", "a", 1, 4.5))
    await rig.until(lambda: len(rig.ran("mill")) == 2)
    await rig.kill()
    await rig.started()
    await rig.finish()
    assert [job for _, job in rig.ran("mill")] == [1, 1, 3, 2, 2, 4, 4]  # a setup is a task, too
