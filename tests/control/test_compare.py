"""`shopfloor compare`."""

import pytest

from tests.support.command import shopfloor
from tests.support.shops import part, shop

QUEUE = shop({"a": part(("mill", "exponential(0.5)"))}, demand={"a": {"every": "exponential(1)"}})


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.toml").write_text(QUEUE)
    return tmp_path / "plant.toml"


def test_pairing_finds_a_difference_that_separate_intervals_would_hide(plant):
    faster = "parts.a.route[1].time=exponential(0.49)"
    base, variant = shopfloor("compare", plant, "--until", 1500, "--set", faster, "--json").json[
        "variants"
    ]
    assert (base["difference"], variant["name"]) == (None, faster)
    exact = 0.49 / 0.51 - 1  # of the time in an M/M/1 queue
    paired = variant["difference"]["cycle_time"]
    assert abs(paired["mean"] - exact) < 2 * paired["ci95"] < abs(exact) / 2
    assert base["measures"]["cycle_time"]["ci95"] > 5 * paired["ci95"]


def test_the_interval_is_students_of_the_differences(plant):
    def wips(path, replications):
        words = "--until", 50, "--replications", replications, "--json"
        return shopfloor("simulate", path, *words).json["wip"]["mean"] * replications

    other = plant.with_name("other.toml")
    other.write_text(QUEUE.replace("0.5", "0.7"))
    first = wips(other, 1) - wips(plant, 1)
    second = wips(other, 2) - wips(plant, 2) - first
    result = shopfloor("compare", plant, other, "--until", 50, "--replications", 2, "--json").json
    expected = {"mean": (first + second) / 2, "ci95": 12.7062 * abs(first - second) / 2}
    assert result["variants"][1]["difference"]["wip"] == pytest.approx(expected, rel=1e-4)


def test_each_set_is_a_variant_of_one_or_more_changes(plant):
    orders = plant.with_name("orders.csv")
    orders.write_text("id,part,quantity\nA,a,4\n")
    plant.write_text(shop({"a": part(("mill", 3, {"setup": 1}))}))
    kanban = "control.policy=kanban", "control.cards={a=2}"
    words = (
        "--set",
        "stations.mill.machines=2",
        "--set",
        *kanban,
        "--set",
        "parts.a.route[1].setup=",
    )
    variants = shopfloor("compare", plant, "--orders", orders, *words, "--json").json["variants"]
    assert [variant["difference"]["makespan"]["mean"] for variant in variants[1:]] == [-6, -6, -1]
    table = shopfloor("compare", plant, "--orders", orders, *words).out
    assert ["makespan", "(s)", "13", "12", "-1", "*"] in map(str.split, table.splitlines())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (None, "nothing to compare"),
        ("dispatch", "Write KEY=VALUE"),
        ("control.dispach=spt", "Did you mean 'dispatch'"),
        ("control.dispatch=sp", "Did you mean 'spt'"),
        ("parts.a.route[2].time=1", "has no parts.a.route[2]"),
        ("parts.a.route[0].time=1", "has no parts.a.route[0]"),
        ("time_unit.x=1", "has no time_unit.x"),
        ("control.cards={a=", "ends too early"),
        ("control.cards=", "no control.cards to remove"),
        ("stations.nowhere.machines=3", "There is no station 'nowhere'"),
        ("parts.aa.travel=3", "Did you mean 'a'"),
        ("time_unit=h", "Give both plants the same unit"),
    ],
)
def test_a_bad_variant_is_refused(plant, change, cause):
    answer = shopfloor("compare", plant, "--until", 9, *(["--set", change] if change else []))
    assert answer.code == 2
    assert cause in answer.err
