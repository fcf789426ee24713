"""Time this checkout against another one of the package, such as a release, in one run.

Each checkout has a process of its own, and the two take turns on every instance, on one core.
"""

from __future__ import annotations

import argparse
import gc
import gzip
import json
import logging
import math
import multiprocessing
import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

# A quick solve is repeated until this much time has gone into it, and its median taken.
_SECONDS_EACH = 0.6
_MODELS: dict[Path, Any] = {}


class _Run(NamedTuple):
    status: str
    value: float
    lps: int
    seconds: float


def _solve(checkout: Path, path: Path, relax: bool, solver: str, options: dict[str, Any]) -> _Run:
    # Imported here, so that each process takes the package from its own checkout. The first release
    # has only the reader of MPS files.
    if str(checkout) not in sys.path[:1]:
        sys.path.insert(0, str(checkout))
    import pyomo.environ as pyo

    from pyomo_lbp import read_mibs

    logging.disable(logging.WARNING)
    if path not in _MODELS:
        _MODELS.clear()
        if path.name.endswith(".json.gz"):
            from testbed.cases import build

            _MODELS[path] = build(json.loads(gzip.decompress(path.read_bytes())))
        elif path.suffix == ".json":
            from testbed.models.pricing import read_pricing

            _MODELS[path] = read_pricing(path)
        else:
            _MODELS[path] = read_mibs(path, relax_integrality=relax)
    gc.collect()
    started = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(_MODELS[path], **options)
    seconds, report = time.perf_counter() - started, results.bilevel
    value = math.nan if report.leader_objective is None else report.leader_objective
    return _Run(results.solver.termination_condition.value, value, report.lps, seconds)


def main() -> None:
    """Print a line for each instance and solver, and the geometric mean of the ratios."""
    parser = argparse.ArgumentParser("python -m benchmarks.versus", description=__doc__)
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    parser.add_argument(
        "files", type=Path, nargs="+", help="MPS files, cases, or JSON files of tolls and bidding"
    )
    parser.add_argument("--integers", action="store_true", help="keep the files' integrality")
    parser.add_argument("--solvers", nargs="+", default=["lbp_local", "lbp_global"])
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    parser.add_argument(
        "--node-limit", type=int, help="for lbp_global, so that the LP counts can be compared"
    )
    parser.add_argument("--repeats", type=int, default=21, help="the most for one quick solve")
    args = parser.parse_args()
    checkouts = (args.other.resolve(), Path(__file__).resolve().parents[1])
    if hasattr(os, "sched_setaffinity"):  # the cores of a shared machine differ in speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as theirs, ProcessPoolExecutor(1, context) as ours:
        for solver in args.solvers:
            options = {"timelimit": args.time_limit}
            options |= {"node_limit": args.node_limit} if solver == "lbp_global" else {}
            ratios, same = [], 0
            for path in args.files:
                turns: list[list[_Run]] = []
                while len(turns) < args.repeats and sum(turn[1].seconds for turn in turns) < _SECONDS_EACH:
                    workers = zip((theirs, ours), checkouts, strict=True)
                    turns.append(
                        [
                            w.submit(_solve, root, path, not args.integers, solver, options).result()
                            for w, root in workers
                        ]
                    )
                old, new = (
                    runs[-1]._replace(seconds=statistics.median(run.seconds for run in runs))
                    for runs in zip(*turns, strict=True)
                )
                ratios.append(new.seconds / old.seconds)
                same += old[:3] == new[:3]
                cells = (
                    f"{r.status:<15}{r.value:>15.9g}{r.lps:>7} LPs{r.seconds:>8.3f} s" for r in (old, new)
                )
                print(f"{path.name[:26]:<27}{' | '.join(cells)} | {ratios[-1]:.2f}", flush=True)
            print(
                f"{solver}: {statistics.geometric_mean(ratios):.3f} times the other's time; "
                f"the same status, value and LP count on {same} of {len(ratios)}\n"
            )


if __name__ == "__main__":
    main()
