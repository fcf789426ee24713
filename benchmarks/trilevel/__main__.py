"""Run lbp_global, and the loop over the duality MILP, on models with three levels."""

from __future__ import annotations

import argparse
import math
import random
import statistics
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from benchmarks.trilevel.measure import measure
from testbed.trilevel.cases import read
from testbed.trilevel.generators import GENERATORS


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the runs, and write them to a CSV file."""
    parser = argparse.ArgumentParser("python -m benchmarks.trilevel", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="gzipped cases (default: generated)")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the generated models")
    parser.add_argument("--only", default="", metavar="PREFIX", help="run the models whose names start so")
    parser.add_argument("--time-limit", type=float, default=30.0, metavar="SECONDS")
    parser.add_argument(
        "--expert-m", nargs="+", default=[], metavar="PREFIX=M", help="run the loop with this M"
    )
    parser.add_argument("--workers", type=int, default=1, help="models to run at once")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results/trilevel.csv"), metavar="CSV")
    args = parser.parse_args(arguments)
    if args.folder:
        cases = {
            path.name.removesuffix(".json.gz"): read(path) for path in sorted(args.folder.glob("*.json.gz"))
        }
    else:
        cases = {
            f"{name}_{seed}": make(random.Random(seed))
            for name, make in GENERATORS.items()
            for seed in args.seeds
        }
    if not (cases := {name: case for name, case in cases.items() if name.startswith(args.only)}):
        parser.error("there is no model to run")
    with ProcessPoolExecutor(args.workers, get_context("spawn")) as pool:
        measured = pool.map(partial(measure, args.time_limit, args.expert_m), cases, cases.values())
        runs = pd.DataFrame([row for rows in measured for row in rows]).round({"seconds": 3})
    args.output.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(args.output, index=False, float_format="%.10g")
    print(runs.to_string(index=False))
    counted = runs.assign(seconds=runs["seconds"].where(runs["status"] == "optimal", args.time_limit))
    times = counted.pivot(index="instance", columns="solver", values="seconds")
    if "duality_loop" in times:
        ratios = [ratio for ratio in times["duality_loop"] / times["lbp_global"] if not math.isnan(ratio)]
        print(
            f"lbp_global is {statistics.geometric_mean(ratios):.1f} times as fast, on {len(ratios)} models."
        )


if __name__ == "__main__":
    main()
