"""Time a solver on other backends against the default, in one run."""

from __future__ import annotations

import argparse
import logging
import statistics
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from benchmarks.measure import read_model


def _median_run(model: Any, solver: str, backend: str, limit: float) -> Any:
    """The report of the median run among up to five, of which a slow one is not repeated."""
    reports: list[Any] = []
    while len(reports) < 5 and sum(report.seconds for report in reports) < 0.3:
        reports.append(pyo.SolverFactory(solver).solve(model, backend=backend, timelimit=limit).bilevel)
    return sorted(reports, key=lambda report: report.seconds)[(len(reports) - 1) // 2]


def main() -> None:
    """Print each backend's time as a multiple of the default's. Runs that end in an error are left out."""
    parser = argparse.ArgumentParser("python -m benchmarks.backends", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="MPS files, which are relaxed, or cases")
    parser.add_argument("--backends", nargs="+", default=["appsi_highs"])
    parser.add_argument("--solver", default="lbp_local")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    ratios: dict[str, list[float]] = {backend: [] for backend in args.backends}
    for path in args.files:
        model = read_model(path, relax=True)
        usual = _median_run(model, args.solver, "highs", args.time_limit)
        cells = [f"{path.name[:26]:<27}{usual.seconds:7.3f} s {usual.lps:>6} LPs"]
        for backend in args.backends:
            report = _median_run(model, args.solver, backend, args.time_limit)
            cells.append(f"{report.seconds / usual.seconds:6.1f}x {report.lps:>6} LPs {report.status[:7]:<7}")
            if report.status != "error":
                ratios[backend].append(report.seconds / usual.seconds)
        print(*cells, sep=" | ", flush=True)
    for backend, own in ratios.items():
        print(
            f"{backend}: {statistics.geometric_mean(own):.2f} times the default's time, on {len(own)} models"
        )


if __name__ == "__main__":
    main()
