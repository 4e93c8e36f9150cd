"""Each rule and check, on a case worked out by hand."""

from collections import Counter

import pytest

from controller.errors import BadInput
from models.control.views import DYNAMIC, STATIC, ResourceView
from models.plant.reader import parse_plant
from models.plant.rule_names import JOB_ATTRIBUTES, RESOURCE_ATTRIBUTES
from tests.support.shops import order, part, shop, work
from tests.support.small_plants import loop_cell, simulated

# Job 1 keeps the mill until 15, and leaves it set up for c. Jobs 2 to 5 then wait:
#   job  part  joined  time  setup  work left  steps  due  due - work left
#   2    a     2       3     1      9          3      40   31
#   3    b     1       4     3      5          2      20   15
#   4    c     4       10    5      10         1      60   50
#   5    d     3       1     2      21         2      30   9
PARTS = {
    "a": part(("mill", 3, {"setup": 1}), ("wash", 3), ("wash", 3), size=2),
    "b": part(("mill", 4, {"setup": 3}), ("wash", 1), size=4),
    "c": part(("mill", 10, {"setup": 5}), size=3),
    "d": part(("mill", 1, {"setup": 2}), ("wash", 20)),
}
ORDERS = [
    order("c"), order("a", 2, due=40), order("b", 1, due=20), order("c", 4, due=60),
    order("d", 3, due=30),
]  # fmt: skip


def sequence(text, *orders, at="mill", **options):
    return [job for job, _, _ in work(text, *orders, at=at, **options)]


@pytest.mark.parametrize(
    ("rule", "jobs"),
    [
        ("fifo", [3, 2, 5, 4]),
        ("lifo", [4, 5, 2, 3]),
        ("spt", [5, 2, 3, 4]),
        ("edd", [3, 5, 2, 4]),
        ("lwkr", [3, 2, 4, 5]),
        ("mwkr", [5, 4, 2, 3]),
        ("fewest-steps", [4, 3, 5, 2]),
        (["fewest-steps", "lifo"], [4, 5, 3, 2]),
        ("least-slack", [5, 3, 2, 4]),
        ("least-setup", [4, 2, 5, 3]),
        ("lowest gross_time", [5, 2, 3, 4]),
        ("highest time", [4, 3, 2, 5]),
        ("highest size", [3, 4, 2, 5]),
        ("highest number", [5, 4, 3, 2]),
    ],
)
def test_a_queue_discipline(rule, jobs):
    assert sequence(shop(PARTS, control={"dispatch": rule}), *ORDERS) == [1, *jobs]
    assert sequence(shop(PARTS, {"mill": {"dispatch": rule}}), *ORDERS) == [1, *jobs]


@pytest.mark.parametrize("limit", [{"room": 0}, {"input": {"capacity": 1}}])
def test_the_rule_also_orders_those_that_wait_to_get_in(limit):
    parts = {str(time): part(("mill", time)) for time in (1, 2, 3, 4)}
    text = shop(parts, {"mill": limit}, control={"dispatch": "lowest gross_time"})
    assert sequence(text, "3", "1", "4", "2") == [2, 4, 1, 3]


def test_priority_comes_before_the_rule():
    orders = [*ORDERS[:3], order("c", 4, priority=1), ORDERS[4]]
    for rule in ("spt", "lowest gross_time"):
        assert sequence(shop(PARTS, control={"dispatch": rule}), *orders) == [1, 4, 5, 2, 3]


def test_random_gives_every_sequence_its_share():
    text = shop({"a": part(("mill", 1))}, control={"dispatch": "random"})
    jobs = sequence(text, *(order("a", 10 * n, quantity=3) for n in range(600)))
    counts = Counter(tuple(job % 3 for job in jobs[n : n + 3]) for n in range(0, 1800, 3))
    assert len(counts) == 6
    assert sum((count - 100) ** 2 / 100 for count in counts.values()) < 20.5  # χ², 99.9%


def test_next_idle_passes_over_a_job_whose_next_machine_is_busy():
    parts = {
        "long": part(("wash", 50)),
        "a": part(("mill", 1), ("wash", 1)),
        "b": part(("mill", 1), ("paint", 1)),
    }
    text = shop(parts, control={"dispatch": "next-idle"})
    assert sequence(text, "long", order("a", 1), order("b", 1)) == [3, 2]


# Resources. Three take jobs of 1, 9 and 5 at 0; the first takes two more of 1, at 2 and 3.5. At 20:
#   number  idle since  jobs  busy
#   1       4.5         3     3
#   2       9           1     9
#   3       5           1     5
def taken(kind, rule, times=(1, 9, 5), releases=(2, 3.5, 20)):
    uses = {"uses": {"fitter": 1}} if kind == "use" else {}
    parts = {str(time): part(("mill", time, uses)) for time in (1, *times)}
    text = shop(
        parts,
        {"mill": {"machines": 3, "choose": rule}},
        resources={"fitter": {"count": 3, "choose": rule}},
    )
    _, trace = simulated(text, *map(str, times), *(order("1", at) for at in releases))
    rows = sorted((row for row in trace if row["kind"] == kind), key=lambda row: row["job"])
    return [int(row["resource"][-1]) for row in rows]


@pytest.mark.parametrize("kind", ["process", "use"])
@pytest.mark.parametrize(
    ("rule", "later"),
    [
        ("lowest-number", [1, 1, 1, 1]),
        ("longest-idle", [1, 3, 2, 1]),
        ("fewest-jobs", [2, 3, 2, 3]),
        ("least-used", [1, 1, 1, 3]),
    ],
)
def test_a_resource_rule(kind, rule, later):
    assert taken(kind, rule, releases=(2, 3.5, 20, 22, 24, 26)) == [1, 2, 3, 1, 1, *later]


def test_a_random_resource_gets_its_share():
    counts = Counter(taken("process", "random", (), range(0, 600, 2)))
    assert sum((counts[number] - 100) ** 2 / 100 for number in (1, 2, 3)) < 13.8  # χ², 99.9%


def trips(*names, time=5):
    return {a: {b: time for b in names if b != a} for a in names}


@pytest.mark.parametrize(
    ("rule", "vehicle"),
    [
        ("nearest", 1),
        ("lowest-number", 1),
        ("longest-idle", 2),
        ("fewest-jobs", 2),
        ("least-used", 2),
    ],
)
def test_a_vehicle_rule(rule, vehicle):
    """Vehicle 1 has brought the job to the mill, and is still there when it is done."""
    transport = {"vehicles": 2, "home": "store", "times": trips("store", "mill", "wash")}
    parts = {"a": part(("mill", 1), ("wash", 1))}
    text = shop(parts, {"store": {}}, transport=transport, control={"vehicle": rule})
    carried = [row["resource"] for row in simulated(text, "a")[1] if row["kind"] == "carry"]
    assert carried == ["vehicle.1", f"vehicle.{vehicle}"]


LINE = {"a": part(("mill", 1), ("wash", 10), size=2), "b": part(("mill", 1), ("wash", 10), size=3)}


@pytest.mark.parametrize(
    ("entry", "output", "starts"),
    [
        ({}, {}, [0, 1, 2, 3, 4]),
        ({"capacity": 1}, {}, [0, 1, 2, 3, 4]),
        ({"capacity": 1}, {"capacity": 0}, [0, 1, 2, 11, 21]),
        ({"capacity": 1}, {"capacity": 1}, [0, 1, 2, 3, 11]),
        ({"size": 4}, {"capacity": 0}, [0, 1, 2, 3, 21]),
        ({"size": 7}, {"capacity": 0}, [0, 1, 2, 3, 4]),
        ({"parts": {"a": 1, "b": 9}}, {"capacity": 0}, [0, 1, 2, 11, 12]),
        ({"capacity": 1}, {"size": 4}, [0, 1, 2, 3, 11]),
        ({"capacity": 1}, {"parts": {"a": 9}}, [0, 1, 2, 3, 21]),
    ],
)
def test_a_job_that_no_queue_takes_blocks_its_machine(entry, output, starts):
    """The wash takes the jobs at 1, 11, 21 and 31."""
    text = shop(LINE, {"mill": {"output": output}, "wash": {"input": entry}})
    assert [start for _, start, _ in work(text, *"aaaba", at="mill")] == starts


@pytest.mark.parametrize("checked", [{"mill": "output"}, {"wash": "input"}])
def test_order_complete_keeps_an_order_together(checked):
    stations = {at: {side: {"remove": "order-complete"}} for at, side in checked.items()}
    text = shop({"a": part(("mill", 3), ("wash", 1))}, stations)
    expected = [(1, 6, 7), (2, 7, 8), (3, 9, 10)]
    assert work(text, order("a", quantity=2), "a", at="wash") == expected


@pytest.mark.parametrize("limit", [{"room": 0}, {"input": {"capacity": 1}}])
def test_an_output_queue_selects_who_gets_into_the_next_station(limit):
    text = shop(LINE, {"mill": {"output": {"select": "lifo"}}, "wash": limit})
    expected = [1, 4, 3, 2] if "room" in limit else [1, 2, 4, 3]
    assert sequence(text, *"aaaa", at="wash") == expected


@pytest.mark.parametrize(
    ("rule", "jobs"),
    [("fifo", [2, 3, 4]), ("lifo", [2, 4, 3]), ("spt", [2, 4, 3]), ("next-idle", [2, 4, 3])],
)
def test_an_output_queue_selects_who_gets_the_vehicle(rule, jobs):
    parts = {
        "long": part(("mill", 1), ("wash", 90)),
        "a": part(("mill", 1), ("wash", 5)),
        "b": part(("mill", 1), ("paint", 2)),
    }
    transport = {"home": "mill", "times": trips("mill", "wash", "paint")}
    text = shop(parts, {"mill": {"output": {"select": rule}}}, transport=transport)
    orders = "long", order("a", 30), order("a", 30), order("b", 30)
    assert sequence(text, *orders, kind="carry", at="vehicle") == [1, *jobs]


@pytest.mark.parametrize(
    ("station", "cause"),
    [
        ({"dispatch": "sptt"}, "dispatch: There is no dispatch rule 'sptt'. Did you mean 'spt'"),
        ({"dispatch": "lowest dew"}, "There is no attribute 'dew'"),
        ({"dispatch": "rules.py"}, "names a file but no function"),
        ({"choose": "spt"}, "choose: There is no resource rule"),
        ({"input": {"add": "capacity"}}, "separate keys"),
        ({"input": {"size": 2.5}}, "input.size: A job of 'b' does not fit"),
        ({"input": {"parts": {"a": 1}}}, "input.parts: A job of 'b' does not fit"),
        ({"input": {"capacity": 0}}, "No job could ever enter"),
        ({"room": 1, "output": {"capacity": 1}}, "deadlock the floor"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(station, cause):
    with pytest.raises(BadInput, match=cause):
        parse_plant(shop(LINE, {"wash": station}))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[stations.mill.input]\nremove = "order-complete"', "deadlock the floor"),
        ("[stations.mill.batch]\nsize = 2", "A carousel loads a machine with one job"),
        ("capacity = 2", "On a track, a vehicle carries one job"),
    ],
)
def test_what_a_track_cannot_do_safely_is_refused(more, cause):
    with pytest.raises(BadInput, match=cause):
        parse_plant(loop_cell(more=more))


def test_each_attribute_that_a_plant_may_name_has_a_value():
    assert tuple(STATIC | DYNAMIC) == JOB_ATTRIBUTES
    assert ResourceView._fields[1:] == RESOURCE_ATTRIBUTES
