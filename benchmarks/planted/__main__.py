"""Solve seeded models whose answers are known, and print each that is wrong or unsolved."""

import argparse
import logging
import sys
from collections import Counter

from . import FAMILIES, planted
from .trial import FALSE, RIGHT, trial


def main() -> bool:
    parser = argparse.ArgumentParser("python -m benchmarks.planted", description=__doc__)
    parser.add_argument("family", nargs="?", choices=["all", *FAMILIES], default="all")
    parser.add_argument("seeds", nargs="?", type=int, default=30, help="of each family (30)")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("seeds must be at least 1")
    logging.disable(logging.ERROR)  # Pyomo logs each failure, and each undefined value.
    counts: Counter[str] = Counter()
    for family in FAMILIES if args.family == "all" else [args.family]:
        for seed in range(args.seeds):
            kind, reason = trial(case := planted(family, seed))
            counts[kind] += 1
            if kind != RIGHT:
                print(f"{kind}: {case.name}: {reason}", flush=True)
    print(f"cases {counts.total()}, right {counts[RIGHT]}, false claims {counts[FALSE]}")
    return counts[FALSE] > 0


if __name__ == "__main__":
    sys.exit(main())
