"""Count how often the advisor names a planted cause, and how often it blames a healthy plant.

python benchmarks/advisor_causes.py
"""

import argparse
import sys

from shopfloor.studies.advice import advise
from tests.support.planted import CAUSES, planted


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=10, help="for each cause")
    parser.add_argument("--first", type=int, default=100, help="the first plant's seed")
    args = parser.parse_args()
    missed = 0
    for cause in (*CAUSES, None):
        first = alone = 0
        for seed in range(args.first, args.first + args.plants):
            plant, station = planted(cause, seed)
            named = [(found["cause"], found["where"]) for found in advise(plant)["causes"]]
            wanted = [(cause, station)] if cause else []
            first += named[:1] == wanted
            alone += named == wanted
            if named != wanted:
                print(f"  plant {seed}: {wanted} was planted, and the advisor named {named}")
        right = f"named first in {first} and alone in {alone}" if cause else f"no cause in {alone}"
        print(f"{cause or 'healthy'}: {right} of {args.plants} plants", flush=True)
        missed += args.plants - first
    return missed > 0


if __name__ == "__main__":
    sys.exit(main())
