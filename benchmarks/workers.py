"""Time lbp_global on one worker process and on several, in one run."""

from __future__ import annotations

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyomo.environ as pyo

from benchmarks.measure import peak_megabytes
from pyomo_lbp import read_mibs


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser("python -m benchmarks.workers", description=__doc__)
    parser.add_argument("file", type=Path, help="an instance, solved with its integers")
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 1, 2], help="0 is no executor")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    args = parser.parse_args()
    model = read_mibs(args.file)
    print("| Workers | Status | Objective | LPs | Seconds | Peak MB here |\n|--:|---|--:|--:|--:|--:|")
    for workers in args.workers:
        with ProcessPoolExecutor(workers or 1, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(time.sleep, [1.0] * workers))  # starting a process belongs to no solve
            executor = pool if workers else None
            results = pyo.SolverFactory("lbp_global").solve(
                model, timelimit=args.time_limit, executor=executor
            )
        report, status = results.bilevel, results.solver.termination_condition.value
        cells = f"{status} | {report.leader_objective:.9g} | {report.lps} | {report.seconds:.2f}"
        print(f"| {workers} | {cells} | {peak_megabytes():.0f} |", flush=True)


if __name__ == "__main__":
    main()
