"""Give `lbp_global` the time that `lbp_local` took, and compare their points."""

from __future__ import annotations

import argparse
import logging
import math
from pathlib import Path

from benchmarks.measure import measure, read_model


def main() -> None:
    """Print a line for each model on which `lbp_global` is behind, and the count."""
    parser = argparse.ArgumentParser("python -m benchmarks.anytime", description=__doc__)
    parser.add_argument(
        "files", type=Path, nargs="+", help="MPS files, cases, or JSON files of tolls and bidding"
    )
    parser.add_argument(
        "--factor", type=float, default=1.0, help="of that time, to allow for a noisy machine"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    compared = behind = 0
    for path in args.files:
        local = measure(model := read_model(path), "lbp_local", 20.0)
        if math.isfinite(cost := local.get("cost", math.nan)):
            found, compared = measure(model, "lbp_global", args.factor * local["seconds"]), compared + 1
            if not found["cost"] <= cost + 1e-6 * max(abs(cost), 1.0):
                print(f"{path.name}: {found['cost']:.9g} against {cost:.9g} after {local['seconds']:.2f} s")
                behind += 1
    print(f"lbp_global is behind on {behind} of {compared}")


if __name__ == "__main__":
    main()
