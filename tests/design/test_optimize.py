"""`shopfloor optimize`, against optima that theory gives."""

import tomllib
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from models.analysis.optimization.annealing import anneal
from models.analysis.optimization.metamodel import Metamodel
from models.analysis.optimization.space import Space
from shopfloor import load_plant
from shopfloor.cli.optimize import show
from shopfloor.studies.design.optimize import EFFORTS, shares
from shopfloor.studies.design.selection import Evidence, prove
from shopfloor.studies.parallel.runs import RunRequest, run_bundle
from tests.support.cases import CASES
from tests.support.command import shopfloor

KANBAN, BASE_STOCK = CASES / "policy-kanban.toml", CASES / "policy-base-stock.toml"
MOST = 7


def exact(cards):
    """The kanban line's fill rate and inventory, from its Markov chain.

    A state has each store's missing units. Those beyond its cards are requisitions that wait.
    """
    k1, k2, k3 = cards
    states = [
        (a, b, c)
        for c in range(k3 + 1)
        for b in range(c + k2 + 1)
        for a in range(min(b, k2) + k1 + 1)
        if b - k2 <= c and a - k1 <= min(b, k2)
    ]
    index = {state: at for at, state in enumerate(states)}
    moves, inventory = [], []
    for a, b, c in states:
        working = min(a, k1), min(b, k2) - max(0, a - k1), c - max(0, b - k2)
        inventory.append(sum(working) + max(0, k1 - a) + max(0, k2 - b) + k3 - c)
        for possible, rate, after in (
            (c < k3, 1.0, (a + (b < k2), b + 1, c + 1)),
            (working[0], 1 / 0.8, (a - 1, b, c)),
            (working[1], 1 / 0.9, (a + (b > k2), b - 1, c)),
            (working[2], 1 / 0.7, (a, b, c - 1)),
        ):
            if possible:
                here = index[a, b, c]
                moves += (rate, index[after], here), (-rate, here, here)
    rates, to, origin = zip(*moves, strict=True)
    balance = sparse.csc_array((rates, (to, origin)))
    shares = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    shares /= shares.sum()
    return shares @ [c < k3 for _, _, c in states], shares @ inventory


@pytest.fixture(scope="module")
def truth():
    assert exact((2, 2, 3)) == pytest.approx((0.765603, 6.206925), abs=1e-5)
    return {cards: exact(cards) for cards in product(range(1, MOST + 1), repeat=3)}


def optimum(truth, target):
    return min(inventory for fill_rate, inventory in truth.values() if fill_rate >= target)


def test_annealing_over_the_metamodel_alone_lands_within_two_percent(truth):
    space = Space(load_plant(KANBAN), "kanban", MOST)
    points = list(dict.fromkeys(space.sample(20, seed=0)))[:120]
    outcomes, _ = run_bundle(
        "compiled", [RunRequest(space.plant(point), 40_000, 500, 0) for point in points]
    )
    figures = [
        (outcome.measures["fill_rate"], outcome.measures["inventory"]) for outcome in outcomes
    ]
    model, rng = Metamodel(MOST, seed=0), np.random.default_rng(0)
    model.fit(np.array(points), np.array(figures))
    targets = np.linspace(0.6, 0.9, 13)
    found = anneal(space, model.predict, np.full((len(targets), 3), 4), targets, rng)
    for target, cards in zip(targets, found.tolist(), strict=True):
        fill_rate, inventory = truth[tuple(cards)]
        assert fill_rate > target - 0.005  # nothing has checked it by simulation
        assert inventory <= 1.02 * optimum(truth, target + 0.005)


@pytest.mark.parametrize(
    ("target", "size", "method"), [(0.85, 100, "metamodel"), (0.8, 343, "enumeration")]
)
def test_the_answer_is_within_two_percent_of_the_true_optimum(truth, target, size, method):
    options = "--policy", "kanban", "--fill-rate", target, "--max", MOST, "--size", size
    result = shopfloor("optimize", KANBAN, *options, "--until", 4000, "--json").json
    fill_rate, inventory = truth[tuple(result["control"]["cards"].values())]
    assert fill_rate >= target
    assert inventory <= 1.02 * optimum(truth, target)
    assert result["fill_rate"]["mean"] - result["fill_rate"]["ci95"] >= target
    found = result["policies"]["kanban"]
    assert (found["method"], found["design_points"]) == (method, size)
    if method == "metamodel":
        assert found["metamodel"]["held_out"] == 20
        assert 0 < found["metamodel"]["error"]["fill_rate"] < 0.02


def test_all_policies_are_compared_and_the_answer_pastes_into_the_plant(tmp_path, capsys):
    """With one stage every policy is base stock, whose fill rate is 1 - 0.7 ** stock."""
    text = BASE_STOCK.read_text().replace("p1", '"ø 6"') + 'dispatch = "spt"\n'
    (plant := tmp_path / "plant.toml").write_text(text.replace("policy-base-stock", "$a^$"))
    options = "--fill-rate", "70%", "--max", 5, "--until", 3000, "--plot", tmp_path / "curves.png"
    result = shopfloor("optimize", plant, *options, "--json").json
    assert {
        name: found["control"] for name, found in result["policies"].items() if name != "pac"
    } == {
        "kanban": {"policy": "kanban", "cards": {"ø 6": 4}, "dispatch": ["spt"]},
        "conwip": {"policy": "conwip", "cards": {"ø 6": 4}, "dispatch": ["spt"]},
        "base-stock": {"policy": "base-stock", "stock": {"ø 6": 4}, "dispatch": ["spt"]},
    }
    # One tag keeps the waiting orders from becoming jobs: the stock of theory, and 0.7 in work.
    assert result["control"]["tags"] == {"ø 6": 1}
    assert result["inventory"]["mean"] == pytest.approx(2.2269 + 0.7, rel=0.02)
    curve = [point["fill_rate"]["mean"] for point in result["policies"]["kanban"]["curve"]]
    assert curve == pytest.approx([1 - 0.7**cards for cards in range(2, 6)], abs=0.04)
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    show(result)
    pasted = "[control]\n" + capsys.readouterr().out.rpartition("[control]\n")[2]
    assert tomllib.loads(pasted)["control"] == result["control"]
    plant.write_text(text.partition("[control]")[0] + pasted)
    again = shopfloor(
        "simulate", plant, "--until", 2_000_000, "--engine", "compiled", "--json"
    ).json
    assert again["fill_rate"]["mean"] == pytest.approx(0.7599, abs=0.01)


def test_a_target_out_of_reach_is_said_to_be_so():
    options = "--policy", "base-stock", "--fill-rate", 0.8, "--max", 4, "--json"
    answer = shopfloor("optimize", BASE_STOCK, *options)
    assert (answer.code, answer.json["control"]) == (1, None)
    assert "0.8 is out of reach with --max 4. The highest found is 0.7" in answer.err


def test_a_target_that_is_too_close_to_prove_is_not_called_too_high():
    """A stock of 4 fills 0.7599 of the demands, and these runs cannot tell that from 0.7599."""
    options = "--policy", "base-stock", "--fill-rate", 0.7599, "--max", 4, "--until", 1000
    answer = shopfloor("optimize", BASE_STOCK, *options)
    assert answer.code == 1
    assert "too close to the target to prove" in answer.err


def test_looking_again_and_again_does_not_prove_a_setting_that_falls_short():
    """One look at a 95% interval passes 2.5% of those at the very edge, and five pass 8%."""
    rng = np.random.default_rng(0)

    def replicate(_, numbers):
        return [{"fill_rate": value} for value in rng.normal(0.9 - 1e-9, 0.01, len(numbers))]

    counts = EFFORTS["compiled"].proof
    assert sum(prove(Evidence(replicate), (1,), 0.9, counts) for _ in range(2000)) < 0.04 * 2000


def test_a_policy_with_few_parameters_still_gets_design_points(tmp_path):
    stage = '[parts.p{}]\nneeds = {{ p{} = 1 }}\nroute = [{{ station = "s1", time = 0.01 }}]\n'
    line = "".join(stage.format(number + 1, number) for number in range(1, 45))
    (path := tmp_path / "plant.toml").write_text(
        BASE_STOCK.read_text().replace("[demand.p1]", line + "[demand.p45]")
    )
    spaces = [
        Space(load_plant(path), policy, 20) for policy in ("kanban", "conwip", "base-stock", "pac")
    ]
    found = shares(spaces, 160)
    assert (found["conwip"], sum(found.values())) == (20, 160)


def test_an_overloaded_plant_is_not_saved_by_the_stock_that_it_starts_with(tmp_path):
    (plant := tmp_path / "plant.toml").write_text(BASE_STOCK.read_text().replace("0.7", "1.2"))
    options = "--policy", "base-stock", "--fill-rate", 0.5, "--max", 399, "--until", 1000
    answer = shopfloor("optimize", plant, *options)
    assert (answer.code, "out of reach" in answer.err) == (1, True)


@pytest.mark.parametrize(
    ("plant", "options", "said"),
    [
        (KANBAN, "--fill-rate 95", "such as 0.95, or 95%"),
        (KANBAN, "--fill-rate 0.9 --policy local", "invalid choice"),
        (KANBAN, "--fill-rate 0.9 --size 3", "--size: The value 3 is out of range"),
        (
            KANBAN,
            "--fill-rate 0.9 --engine blocks --workers 9999999999",
            "--workers: The value 9999999999",
        ),
        (KANBAN, "--fill-rate 0.9 --plot curves.txt", "End its name in .png"),
        (KANBAN, "--fill-rate 0.9 --until 10 --warmup 10", "before until"),
        (CASES / "policy-conwip.toml", "--fill-rate 0.9", "needs customers who arrive"),
    ],
)
def test_bad_input_names_its_cause(plant, options, said):
    answer = shopfloor("optimize", plant, *options.split())
    assert answer.code == 2
    assert said in answer.err
