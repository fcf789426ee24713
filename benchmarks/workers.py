"""Time lbp_global on one core and on several, in one run."""

from __future__ import annotations

import argparse
import logging
import statistics
import time
from pathlib import Path

import pyomo.environ as pyo

from benchmarks.measure import read_model
from pyomo_lbp.engines.pool import local_pool
from pyomo_lbp.examples import e3
from pyomo_lbp.formats.solution import as_text_cell


def main() -> None:
    """Print a Markdown table, and the mean gain on the solves that take long on one core."""
    parser = argparse.ArgumentParser("python -m benchmarks.workers", description=__doc__)
    parser.add_argument(
        "files", type=Path, nargs="+", help="MPS files, cases, or JSON files of tolls and bidding"
    )
    parser.add_argument("--relax", action="store_true", help="relax the integers of MPS files")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    parser.add_argument(
        "--long", type=float, default=5.0, metavar="SECONDS", help="from which a solve is long"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    solver, gains, losses = pyo.SolverFactory("lbp_global"), [], []
    # Starting the processes belongs to no solve.
    solver.solve(e3(), workers=args.workers)
    if pool := local_pool(args.workers - 1):
        list(pool.map(time.sleep, [1.0] * (args.workers - 1)))
    print(f"| Model | Method | Seconds on 1 | Seconds on {args.workers} | Gain |\n|---|---|--:|--:|--:|")
    for path in args.files:
        model = read_model(path, args.relax)
        one, many = (
            solver.solve(model, timelimit=args.time_limit, workers=n).bilevel for n in (1, args.workers)
        )
        losses.append(many.seconds - one.seconds)
        if one.seconds > args.long:
            gains.append(one.seconds / many.seconds)
        seconds = (f"{run.seconds:.2f}" + ("" if run.proof else " (no proof)") for run in (one, many))
        name = as_text_cell(path.name.partition(".")[0])
        print("| " + name, one.method, *seconds, f"{one.seconds / many.seconds:.2f} |", sep=" | ", flush=True)
    if gains:
        mean = statistics.geometric_mean(gains)
        print(f"The gain is {mean:.2f} in the geometric mean of {len(gains)} long solves.")
    print(f"The largest loss is {max(losses):.2f} s.")


if __name__ == "__main__":
    main()
