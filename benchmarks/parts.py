"""Models whose parts only the leader ties together: generated ones, and how the work grows with the parts."""

from __future__ import annotations

import argparse
import math
import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import pyomo.environ as pyo

from benchmarks.measure import measure, peak_megabytes
from testbed.models.generators import interdiction
from testbed.models.tied import FAMILIES, battery, robust_units


def main(arguments: Sequence[str] | None = None) -> None:
    """Print Markdown tables. Each run has a process of its own."""
    parser = argparse.ArgumentParser("python -m benchmarks.parts", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[11, 12], help="of the generated models")
    parser.add_argument("--hours", type=int, nargs="*", default=[10, 100, 1000], help="each a multiple of 10")
    parser.add_argument("--time-limit", type=float, default=10.0, metavar="SECONDS")
    args = parser.parse_args(arguments)
    print("| Model | Status | Seconds | Value | Gap |\n|---|---|--:|--:|--:|")
    for name, make in FAMILIES.items():
        for seed in args.seeds:
            print(
                f"| `{name}_{seed}` |", _apart(_solved, partial(make, seed), args.time_limit), "|", flush=True
            )
    print("\n| Model | Hours | Seconds to the bound | MB added |\n|---|--:|--:|--:|")
    for hours in args.hours:
        cells = _apart(_first_bound, partial(battery, 11, days=hours // 10, hours=10), "MILP solver", 1)
        print(f"| Battery | {hours:,} | {cells} |", flush=True)
    for hours in args.hours:
        cells = _apart(_first_bound, partial(robust_units, 11, hours=hours), "round", 2)
        print(f"| Robust units | {hours:,} | {cells} |", flush=True)


def _apart(function: Callable[..., str], *arguments: Any) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _solved(make: Callable[[], Any], timelimit: float) -> str:
    measure(interdiction(3, 0), "lbp_global", timelimit)
    run = measure(make(), "lbp_global", timelimit)
    gap = abs(run["cost"] - run["bound"]) / abs(run["cost"]) if run["cost"] else math.nan
    return f"{run['status']} | {run['seconds']:.2g} | {abs(run['cost']):.7g} | {gap:.1%}"


def _first_bound(make: Callable[[], Any], step: str, count: int) -> str:
    """Up to a line of the log: that of the LP over the hulls, or of a master with a copy of each period."""
    measure(interdiction(3, 0), "lbp_global", 10)
    before, seen = peak_megabytes(), list[tuple[float, float]]()
    model, started = make(), time.perf_counter()

    def is_reached(line: Any) -> bool:
        if line.step == step:
            seen.append((time.perf_counter() - started, peak_megabytes() - before))
        return len(seen) >= count

    options = {"method": "hulls"} if step == "MILP solver" else {}
    pyo.SolverFactory("lbp_global").solve(model, callback=is_reached, **options)
    return "{:.3g} | {:.0f}".format(*seen[count - 1])


if __name__ == "__main__":
    main()
