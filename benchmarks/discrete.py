"""Run lbp_global on integer followers beside continuous decisions, pessimistic ties or an adversary."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.measure import measure
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from testbed.models.discrete import GENERATORS, delayed_jobs


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the runs, and write them to a CSV file."""
    parser = argparse.ArgumentParser("python -m benchmarks.discrete", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", default="", metavar="PREFIX", help="run the families whose names start so")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results/discrete.csv"), metavar="CSV")
    args = parser.parse_args(arguments)
    if not (names := [name for name in GENERATORS if name.startswith(args.only)]):
        parser.error("there is no model to run")
    measure(delayed_jobs(2, 0), "lbp_global", 10)  # first calls belong to no instance
    rows = []
    for name, seed in itertools.product(names, args.seeds):
        run = measure(GENERATORS[name](seed), "lbp_global", args.time_limit)
        row = {key: run[key] for key in ("status", "seconds", "cost", "bound", "nodes")}
        rows.append({"instance": f"{name}_{seed}", **row, "gap": relative_gap(run["cost"], run["bound"])})
    runs = pd.DataFrame(rows).round({"seconds": 3, "gap": 5})
    args.output.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(args.output, index=False, float_format="%.10g")
    print(runs.to_string(index=False))


if __name__ == "__main__":
    main()
