"""Small plants against their exact answers."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from shopfloor.studies.simulation.intervals import t_quantile
from tests.support.command import shopfloor

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
REPLICATIONS = 10
# A dozen 95% intervals would miss by chance nearly half the time, so they are widened to 99.5%.
WIDENING = t_quantile(REPLICATIONS - 1, 0.995) / t_quantile(REPLICATIONS - 1)


@pytest.mark.parametrize("case", [name for name in EXPECTED if name.startswith("queue-")])
def test_a_queue_agrees_with_its_exact_answers(case):
    times = "--until", 60_000, "--warmup", 1_000, "--replications", REPLICATIONS
    result = shopfloor("simulate", CASES / f"{case}.toml", *times, "--json").json
    for path, exact in EXPECTED[case].items():
        measure = reduce(getitem, path.split("."), result)
        assert measure["ci95"] < 0.06 * exact, f"{path}: too wide to show anything"
        assert abs(measure["mean"] - exact) <= WIDENING * measure["ci95"], path
