"""Time lbp_global on prices over discrete choices, beside the MILP that the literature on each uses."""

from __future__ import annotations

import argparse
import itertools
import random
import statistics
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import measure
from testbed.cases import build
from testbed.models.choices import GENERATORS, security_game
from testbed.peers.solvers import in_highs


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the runs, and write them to a CSV file."""
    parser = argparse.ArgumentParser("python -m benchmarks.choices", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", default="", metavar="PREFIX", help="run the families whose names start so")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results/choices.csv"), metavar="CSV")
    args = parser.parse_args(arguments)
    measure(
        build(security_game(random.Random(0), 4, 2)[0]), "lbp_global", 10
    )  # first calls belong to no instance
    rows = []
    for name, seed in itertools.product(
        [name for name in GENERATORS if name.startswith(args.only)], args.seeds
    ):
        case, written = GENERATORS[name](random.Random(seed))
        ours, milp = measure(build(case), "lbp_global", args.time_limit), written.built()
        peer = in_highs(milp, len(milp.cost), args.time_limit)
        theirs = {
            "status": peer.status,
            "seconds": peer.seconds,
            "cost": np.nan if peer.point is None else milp.cost @ peer.point,
        }
        row = {"instance": f"{name}_{seed}", **{key: ours.get(key) for key in (*theirs, "bound", "nodes")}}
        rows.append(row | {f"milp_{key}": value for key, value in theirs.items()})
    runs = pd.DataFrame(rows).round({"seconds": 3, "milp_seconds": 3})
    args.output.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(args.output, index=False, float_format="%.10g")
    print(runs.to_string(index=False))
    print(
        f"lbp_global is {statistics.geometric_mean(runs['milp_seconds'] / runs['seconds']):.1f} times as "
        "fast."
    )


if __name__ == "__main__":
    main()
