"""Compare every policy case with its exact answers, in long runs with tight intervals.

python benchmarks/cases.py [--until 40000] [--replications 20]
"""

import argparse
import sys

from tests.support.cases import CONFIDENCE, POLICY_CASES, estimates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--until", type=float, default=40_000)
    parser.add_argument("--replications", type=int, default=20)
    args = parser.parse_args()
    missed, worst = 0, 0.0
    for case in POLICY_CASES:
        for key, exact, mean, width in estimates(case, args.until, args.replications):
            agrees = abs(mean - exact) <= width
            missed, worst = missed + (not agrees), max(worst, abs(mean / exact - 1))
            verdict = "ok" if agrees else "MISSED"
            print(
                f"{case} {key}: {mean:.5f} ± {width:.5f}, exact {exact:.5f} {verdict}", flush=True
            )
    print(f"Answers outside their {CONFIDENCE:.1%} intervals: {missed}; largest error: {worst:.2%}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
