"""Compare the policy cases with their exact answers, for the tests and for benchmarks/cases.py."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

from shopfloor import simulate_plant
from shopfloor.studies.simulation.intervals import t_quantile

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
POLICY_CASES = [name for name in EXPECTED if name.startswith("policy-")]
CONFIDENCE = 0.998  # for each answer, so that all 25 answers together hold at 95%
ROUNDING = 1e-6  # of the exact answers


def estimates(case, until, replications):
    """Yield each answer's path, exact value, simulated mean, and half-width at CONFIDENCE."""
    path = CASES / f"{case}.toml"
    result = simulate_plant(path, until=until + 200, warmup=200, replications=replications)
    widening = t_quantile(replications - 1, CONFIDENCE) / t_quantile(replications - 1)
    for key, exact in EXPECTED[case].items():
        measure = reduce(getitem, key.split("."), result)
        yield key, exact, measure["mean"], measure["ci95"] * widening + ROUNDING
