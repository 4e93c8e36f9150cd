import pytest

from models.analysis.advisor.estimates import horizon
from models.plant.reader import parse_plant
from shopfloor.studies.advice import advise, why_rejected
from tests.support.line_plants import conwip, line, small_cell
from tests.support.planted import CAUSES, planted

EXP = "exponential(2)"
SEED = 700  # no threshold was chosen on these plants; benchmarks/advisor_causes.py tries many


def causes(result):
    return [(cause["cause"], cause["where"]) for cause in result["causes"]]


def briefly(plant, symptom=None):
    return advise(plant, symptom, until=horizon(plant) / 4, replications=6)


@pytest.mark.parametrize("cause", CAUSES)
def test_a_planted_cause_is_named_with_a_change_that_helps(cause):
    plant, station = planted(cause, SEED)
    result = advise(plant, until=horizon(plant) / 3, replications=8)
    assert causes(result) == [(cause, station)]
    gains = [change["gain"] for change in result["changes"]]
    assert gains == sorted(gains, reverse=True)
    assert result["changes"][0]["differences"][result["measure"]]["mean"] < 0


@pytest.mark.parametrize("seed", range(SEED, SEED + 3))
def test_a_healthy_plant_gets_no_cause_and_no_change(seed):
    result = briefly(planted(None, seed)[0])
    assert (result["causes"], result["changes"]) == ([], [])


def test_a_change_is_measured_as_worked_out_by_hand():
    """One card on three steps of 1 gives a third of what three cards do."""
    result = advise(line(1, 1, 1, control=conwip(1)), "output", until=300, replications=2)
    assert causes(result) == [("cards", None)]
    best = result["changes"][0]
    assert best["keys"] == {"control.cards.unit": 4}
    assert best["differences"]["throughput"]["mean"] == pytest.approx(2 / 3, abs=0.01)


def test_the_symptom_decides_what_counts_as_a_cause():
    plant = line(1, 1, control=conwip(20))
    assert causes(briefly(plant)) == []
    assert causes(briefly(plant, "wip")) == [("surplus", None)]
    assert causes(briefly(line(1, 2, control=conwip(20)), "output")) == [("bottleneck", "s2")]


def test_output_that_demand_sets_has_no_cause_on_the_floor():
    result = briefly(line(1, "lognormal(1.5, 4)", every=EXP), "output")
    assert (result["causes"], result["changes"]) == ([], [])


def test_long_repairs_a_shared_worker_and_small_rooms_are_told_from_an_overload():
    failures = {"uptime": "exponential(30)", "repair": "exponential(15)"}
    broken = line(1, 1.2, every=EXP, stations={"s2": {"failures": failures}})
    assert causes(briefly(broken)) == [("breakdowns", "s2")]
    step = {"time": 1.1, "uses": {"fitter": 1}}
    assert causes(briefly(line(step, step, every=EXP, resources={"fitter": {}}))) == [
        ("resources", "fitter")
    ]
    rooms = {f"s{n}": {"room": 0} for n in (1, 2, 3)}
    assert causes(briefly(line(*["exponential(1.2)"] * 3, every=EXP, stations=rooms))) == [
        ("room", None)
    ]


def test_a_stuck_cell_needs_the_admission_rule_and_more_slots_do_not_help():
    result = advise(parse_plant(small_cell(control={"admission": "free"})), "stuck")
    assert causes(result) == [("deadlock", None)]
    assert [change["keys"] for change in result["changes"]] == [{"control.admission": "safe"}]
    assert "still deadlock" in result["rejected"][0]["problem"]
    assert advise(parse_plant(small_cell()), "stuck")["causes"] == []


def test_a_deadlock_under_demand_is_a_cause_and_not_an_error():
    demand = {part: {"every": "exponential(200)"} for part in ("shaft", "flange")}
    plant = parse_plant(small_cell(control={"admission": "free"}, demand=demand))
    result = advise(plant, "late", until=5000, replications=2)
    assert causes(result) == [("deadlock", None)]
    assert result["changes"][0]["keys"] == {"control.admission": "safe"}


def test_two_overloads_in_a_row_are_both_named_and_relieved_together():
    result = advise(line(1.3, 1.3, every="exponential(1)"), until=300, replications=4)
    assert causes(result) == [("overload", "s1"), ("overload", "s2")]
    assert result["changes"][0]["keys"] == {"stations.s1.machines": 2, "stations.s2.machines": 2}


@pytest.mark.parametrize(
    ("inventory", "throughput", "fill_rate", "reason"),
    [
        (28, 0, 0, "The inventory rose by 28%."),
        (0.1, 0, 0, "The inventory changed by less than 1%."),
        (-2, 0, 0, "The inventory fell by only 2.0%."),
        (-40, -1, 0, "The inventory fell by 40%, but the throughput fell by 10%."),
        (
            -40,
            0,
            -0.2,
            "The inventory fell by 40%, but the fill rate fell by 20 percentage points.",
        ),
        (-40, 0, 0, "The inventory fell by 40%, but that may be random variation."),
    ],
)
def test_a_rejected_change_gets_the_reason_that_applies(inventory, throughput, fill_rate, reason):
    def means(**values):
        return {name: {"mean": value} for name, value in values.items()}

    result = {"measure": "inventory", "baseline": means(inventory=100, throughput=10)}
    differences = means(inventory=inventory, throughput=throughput, fill_rate=fill_rate)
    change = {"gain": -inventory / 100, "differences": differences}
    assert why_rejected(change, result).startswith(reason)


def test_raw_material_that_comes_too_slowly_is_named():
    parts = {"bar": {}, "unit": {"needs": {"bar": 1}}}
    plant = line(0.5, every="exponential(1)", parts=parts, supply={"bar": {"every": 2}})
    result = advise(plant, until=200, replications=4)
    assert causes(result) == [("supply", "bar")]
    assert result["causes"][0]["figures"] == {"load": 2}
