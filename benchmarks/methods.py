"""Time each model with and without the special method that proves it."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.measure import measure, read_model
from pyomo_lbp.algorithms.composite import choice
from pyomo_lbp.algorithms.composite.choice import PORTFOLIOS
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.kinds.integer import tasks as integer_followers
from pyomo_lbp.algorithms.kinds.linear import leader_milp
from pyomo_lbp.algorithms.kinds.priced import tasks as pricing

# The special methods, by their proofs.
SPECIAL: dict[str, tuple[Any, ...]] = {
    "Search over the leader's decisions, with cuts": (decision_search.search_with_cuts,),
    "Duality MILP, solved twice": (decision_search.solve_dual_milp, pricing.solve_relaxation_milp),
    "Value-function MILP, solved twice": (leader_milp.solve_value_function_milp,),
    "Route MILP, solved twice": (pricing.solve_route_milp,),
    "Search over the leader's decisions, with integer followers and cuts": (
        integer_followers.interdict_packing,
    ),
}


def main() -> None:
    """Print a line for each model that a special method proves."""
    parser = argparse.ArgumentParser("python -m benchmarks.methods", description=__doc__)
    parser.add_argument(
        "files", type=Path, nargs="+", help="MPS files, cases, or JSON files of tolls and bidding"
    )
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    args = parser.parse_args()
    for path in args.files:
        usual = measure(model := read_model(path), "lbp_global", args.time_limit)
        if special := SPECIAL.get(usual.get("proof", "")):
            fewer = [
                one._replace(methods=tuple(m for m in one.methods if m not in special)) for one in PORTFOLIOS
            ]
            with patch.object(choice, "PORTFOLIOS", fewer):
                without = measure(model, "lbp_global", args.time_limit)
            cells = (f"{run['seconds']:.2f} s, {run['proof'] or run['status']}" for run in (usual, without))
            print(path.name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
