"""How much longer `lbp_global` takes for the best few decisions than for the best one."""

from __future__ import annotations

import argparse
from pathlib import Path

import pyomo.environ as pyo

from benchmarks.measure import read_model


def main() -> None:
    """Print a line for each model."""
    parser = argparse.ArgumentParser("python -m benchmarks.runners_up", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="MPS files or cases, with an integer leader")
    parser.add_argument("--solutions", type=int, default=10)
    parser.add_argument("--time-limit", type=float, default=120.0, metavar="SECONDS")
    args = parser.parse_args()
    for path in args.files:
        options = {"solutions": args.solutions, "timelimit": args.time_limit}
        report = pyo.SolverFactory("lbp_global").solve(read_model(path), **options).bilevel
        steps = report.iterations
        first = steps["seconds"][steps["step"] == "end"].sum() or report.seconds
        times = f"{first:.2f} s, then {report.seconds:.2f} s in all, {report.seconds / first:.1f}x"
        print(
            path.name,
            report.status,
            f"{report.solutions['proved'].sum()} proved",
            times,
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
