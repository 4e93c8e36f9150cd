"""The rules `critical-ratio` and `atcs`, on cases worked out by hand."""

import math

import pytest

from benchmarks import dispatch_rules
from models.control.atcs import atcs
from models.control.views import job_view
from tests.support.shops import order, part, shop, work
from tests.support.small_plants import simulated

PARTS = {
    "short": part(("mill", 2)),
    "long": part(("mill", 8)),
    "far": part(("mill", 2), ("wash", 18)),
    "none": part(("mill", 0)),
}


def sequence(rule, *orders, parts=PARTS):
    return [job for job, _, _ in work(shop(parts, control={"dispatch": rule}), *orders, at="mill")]


def test_critical_ratio_is_taken_again_at_each_decision():
    """The ratios are 9/2, 16/8 and 70/20 at time 0. At time 8, they are 1/2 and 62/20."""
    orders = order("short", due=9), order("long", due=16), order("far", due=70), order("short")
    assert sequence("critical-ratio", *orders) == [2, 1, 3, 4]


def test_a_job_without_work_has_a_critical_ratio():
    orders = order("long", due=8), order("none", due=50), order("none", due=0)
    text = shop(PARTS, control={"dispatch": "critical-ratio"})
    assert [row["job"] for row in simulated(text, *orders)[1]] == [3, 1, 2]


def test_the_index_of_atcs():
    """The mean time is 4, and the mean setup is 1. So k1 * 4 is 8, and k2 * 1 is 0.5."""
    parts = {"a": part(("mill", 2), ("wash", 3)), "b": part(("mill", 6, {"setup": 1}))}
    orders = order("b"), order("a", due=25, late_cost=4), order("b", due=3)
    run, _ = simulated(shop(parts), *orders, until=1)
    indexes = [math.exp(-key) for key in atcs([run.state.jobs[2], run.state.jobs[3]], run)]
    slack = 25 - 1 - 2 - 2 * 3
    assert indexes == pytest.approx([4 / 2 * math.exp(-slack / 8), 1 / 6 * math.exp(-1 / 0.5)])


@pytest.mark.parametrize(
    ("orders", "jobs"),
    [
        # Of overdue orders, the one with the highest cost for its time goes first.
        ([order("long", due=0, late_cost=3), order("short", due=0)], [2, 1]),
        ([order("short", due=0), order("long", due=0, late_cost=5)], [2, 1]),
        # An order needs all its pieces: five short ones take longer than one long one.
        ([order("short", due=0, quantity=5), order("long", due=0)], [6, 1, 2, 3, 4, 5]),
        # A short job waits if it has slack. Later steps use up that slack.
        ([order("short", due=38), order("long", due=8)], [2, 1]),
        ([order("long", due=8), order("far", due=38)], [2, 1]),
        # Both of these indexes are too small for a float, but they differ.
        ([order("short", due=2e9), order("short", due=1e9)], [2, 1]),
        ([order("short"), order("short", due=0, late_cost=0), order("long", due=1e9)], [3, 1, 2]),
    ],
)
def test_what_atcs_prefers(orders, jobs):
    assert sequence("atcs", *orders) == jobs


def test_atcs_takes_a_step_without_time_first():
    text = shop(PARTS, control={"dispatch": "atcs"})
    _, trace = simulated(text, order("short", due=0), order("none", due=0))
    assert [row["job"] for row in trace] == [2, 1]


def test_a_further_rule_sorts_the_jobs_that_have_no_due_time():
    assert sequence(["atcs", "spt"], order("long"), order("short")) == [2, 1]


@pytest.mark.parametrize(("cost", "jobs"), [(2, [1, 3, 2]), (100, [1, 2, 3])])
def test_atcs_pays_a_setup_only_for_a_costly_order(cost, jobs):
    """The setup multiplies the index by exp(-2 / (0.25 * sqrt(2 * 2))), which is 1/55."""
    parts = {name: part(("mill", 2, {"setup": 2})) for name in "ab"}
    orders = order("a"), order("b", 1, due=0, late_cost=cost), order("a", 1, due=0)
    assert sequence("atcs", *orders, parts=parts) == jobs


def test_a_custom_rule_sees_the_family_the_pieces_and_the_late_cost():
    parts = {"a": part(("mill", 2, {"family": "steel"}), lot=5)}
    run, _ = simulated(shop(parts), order("a", quantity=10, due=31, late_cost=2.5), until=1)
    view = job_view(run.state.jobs[max(run.state.jobs)], run)
    assert (view.family, view.pieces, view.late_cost, view.critical_ratio) == ("steel", 5, 2.5, 3)


def test_the_rules_lower_the_weighted_tardiness_of_a_job_shop():
    shops = [dispatch_rules.shop(seed, 80, *dispatch_rules.CASES["no setups"]) for seed in range(3)]
    fifo, ratio, best = (
        dispatch_rules.totals(shops, rule)[0] for rule in ("fifo", "critical-ratio", "atcs")
    )
    assert best < ratio < fifo
